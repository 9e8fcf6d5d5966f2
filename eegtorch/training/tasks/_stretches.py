"""Held-out frames joined into unbroken stretches of time: their events, and their pictures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eegtorch.data import Event, Trials
from eegtorch.data.internal import Index, numbered
from eegtorch.plots.internal import EventRow, event_raster, excerpt, predicted_over_time

_SHOWN, _MOST_CHANNELS, _MOST_SECONDS = 3, 8, 30.0


class Stretch(NamedTuple):
    """The middles of consecutive windows. ``y`` and ``answers`` have a row for each frame."""

    rows: Index
    start: float
    y: np.ndarray
    answers: np.ndarray

    @property
    def known(self) -> np.ndarray:
        """Which frames have a label."""
        return self.y >= 0 if self.y.ndim == 1 else np.isfinite(self.y).any(1)


def stretches(trials: Trials, index: Index, answers: np.ndarray) -> list[Stretch]:
    """Join some trials, given the answers for their middles, ``(trial, class, frame)``."""
    framing = trials.windowing._framing(trials.sfreq)
    runs, onsets = numbered(trials.subject[index], trials.run[index]), trials.onset[index]
    order = np.lexsort((onsets, runs))
    steps = (np.diff(onsets[order]) * trials.sfreq).round()
    parts = np.split(
        order, 1 + np.flatnonzero((steps != framing.hop) | (np.diff(runs[order]) != 0))
    )

    def in_time(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])

    y, delay = trials.y.numpy()[..., framing.middle], framing.margin / trials.sfreq
    return [
        Stretch(index[own], onsets[own[0]] + delay, in_time(y[index[own]]), in_time(answers[own]))
        for own in parts
    ]


def _longest(trials: Trials, parts: Sequence[Stretch]) -> list[int]:
    """Choose what to draw without looking at the answers: the longest stretch of a few people."""
    order = sorted(range(len(parts)), key=lambda k: len(parts[k].y))
    return sorted({trials.subject[parts[k].rows[0]]: k for k in order}.values())[:_SHOWN]


def event_figures(
    trials: Trials, parts: Sequence[Stretch], events: Sequence[tuple[list[Event], list[Event]]]
) -> list[tuple[Any, str]]:
    """Draw the true and the found events along whole stretches, and above a piece of their EEG."""
    framing, figures = trials.windowing._framing(trials.sfreq), []
    step = framing.hop / trials.sfreq
    for k in _longest(trials, parts):
        part, (true, _) = parts[k], events[k]
        rows = [
            EventRow(
                f"{name}, {kind}",
                colour,
                part.start + np.array([(a, a + d) for a, d, n in own if n == name]).reshape(-1, 2),
            )
            for name in trials.classes[trials.background :]
            for kind, colour, own in zip(("true", "found"), ("C2", "C3"), events[k], strict=True)
        ]
        run, length = trials.run[part.rows[0]], len(part.rows) * step
        figures.append((event_raster(rows, part.start + length), f"{run}, held out."))
        time = true[len(true) // 2].onset if true else 0.0
        row = part.rows[min(int(time / step), len(part.rows) - 1)]
        size = min(framing.size, round(_MOST_SECONDS * trials.sfreq))
        middle = round((part.start + time - trials.onset[row]) * trials.sfreq)
        first = min(max(0, middle - size // 2), framing.size - size)
        x = trials.read(np.array([row]))[0, :_MOST_CHANNELS, first : first + size].double().numpy()
        x, start = x - x.mean(1, keepdims=True), trials.onset[row] + first / trials.sfreq
        end = start + size / trials.sfreq
        figure = excerpt(
            x,
            trials.sfreq,
            trials.channels[:_MOST_CHANNELS],
            start=start,
            spacing=float(f"{4 * x.std():.0e}") or 1e-5,
            events=[
                r._replace(spans=r.spans[(r.spans[:, 1] > start) & (r.spans[:, 0] < end)])
                for r in rows
            ],
            doubtful=np.zeros(len(x), bool),
        )
        figures.append((figure, f"{run}, around the middle one of its true events."))
    return figures


def quantity_figures(trials: Trials, parts: Sequence[Stretch]) -> list[tuple[Any, str]]:
    """Draw the true and the predicted quantities over the first minute of a few stretches."""
    frame, figures = float(trials.windowing.frame or 0), []
    for part in map(parts.__getitem__, _longest(trials, parts)):
        count = min(len(part.y), max(100, round(60 / frame)))
        times = part.start + frame * np.arange(count)
        figure = predicted_over_time(times, part.y[:count], part.answers[:count], trials.classes)
        figures.append((figure, f"{trials.run[part.rows[0]]}, held out."))
    return figures
