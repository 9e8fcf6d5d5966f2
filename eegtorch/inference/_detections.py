"""One recording's events: as a table, as EDF+ annotations, and as a picture."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegtorch._runtime.files import atomic, write_text
from eegtorch._runtime.tables import table
from eegtorch.core.events import Span
from eegtorch.data import LazyRecording
from eegtorch.epilepsy import EventRule, find_events
from eegtorch.errors import InputError

_SZCORE = "onset duration eventType confidence channels dateTime recordingDuration"


class Detection(NamedTuple):
    """An event. Its ``confidence`` is the mean probability within it."""

    onset: float
    duration: float
    label: str
    confidence: float
    channels: Sequence[str] = ()

    @property
    def span(self) -> Span:
        """Its start and its end."""
        return self.onset, self.onset + self.duration


class Answers(NamedTuple):
    """The probabilities, ``(row, class)``, of windows or frames along one recording."""

    p: np.ndarray
    onset: np.ndarray
    window: float
    classes: Sequence[str]

    @classmethod
    def read(cls, path: Path) -> "Answers":
        """Read a table of predictions, as ``predict`` wrote it."""
        try:
            with path.open(encoding="utf-8") as file:
                header = file.readline().rstrip("\n").split("\t")
                if header[:3] != ["onset", "duration", "label"] or len(header) < 5:
                    raise ValueError("it has other columns")
                lines = (line.replace("\tn/a", "\tnan") for line in file)
                columns = 0, 1, *range(3, len(header))
                x = np.loadtxt(lines, delimiter="\t", usecols=columns, ndmin=2, comments=None)
            return cls(x[:, 2:], x[:, 0], float(x[0, 1]), header[3:])
        except (ValueError, IndexError) as error:
            raise InputError(
                f"{path} is not a table of probabilities as predict writes it ({error}); delete "
                "it, and repeat the scan"
            ) from error

    def detections(self, rule: EventRule, are_seizures: bool) -> list[Detection]:
        """Find the last class's events if they are seizures, or else each class's but the first."""
        found = []
        for k, label in [(-1, "sz")] if are_seizures else list(enumerate(self.classes))[1:]:
            for start, end in find_events(self.p[:, k], self.onset, self.window, rule):
                within = self.onset.searchsorted([start - 1e-6, end - self.window + 1e-6])
                confidence = round(float(np.nanmean(self.p[slice(*within), k], dtype=float)), 5)
                found.append(Detection(round(start, 6), round(end - start, 6), label, confidence))
        return sorted(found)


def write_szcore(
    path: Path, events: Sequence[Detection], examined: Sequence[Span], recording: LazyRecording
) -> None:
    """Write SzCORE's table. Without a seizure it has a row for each stretch that was examined."""
    rows: list[tuple[float, float, str, str | None, str | None]] = [
        (*e[:3], f"{e.confidence:.2f}", ",".join(e.channels) or None) for e in events
    ]
    rows = rows or [(a, b - a, "bckg", None, None) for a, b in examined]
    common = recording.start and f"{recording.start:%Y-%m-%d %H:%M:%S}", f"{recording.duration:.2f}"
    lines = [(f"{a:.2f}", f"{length:.2f}", *rest, *common) for a, length, *rest in rows]
    write_text(path, table(_SZCORE.split(), lines))


def write_annotations(path: Path, events: Sequence[Detection], start: datetime | None) -> None:
    """Write an EDF+ file without signals, which begins when the recording does."""
    import edfio

    notes = [edfio.EdfAnnotation(*event[:3]) for event in events]
    date = start.date() if start and 1985 <= start.year <= 2084 else None  # all that EDF holds
    edf = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=date, equipment_code="eegtorch"),
        starttime=start.time() if start else None,
        annotations=notes or [edfio.EdfAnnotation(0, None, "")],  # edfio refuses an empty list
    )
    with atomic(path) as scratch:
        edf.write(scratch)


def write_picture(
    path: Path,
    answers: Answers,
    events: Sequence[Detection],
    reference: list[Span] | None,
    threshold: float,
    channels: Sequence[str],
    title: str,
) -> None:
    """Draw the last class's probability, with a row for each channel that drove an event."""
    from eegtorch.plots import probability_timeline
    from eegtorch.plots.internal import png

    driving = {name: [e.span for e in events if name in e.channels] for name in channels}
    figure = probability_timeline(
        answers.p[:, -1],
        answers.onset,
        answers.window,
        events=[event.span for event in events],
        reference=reference,
        threshold=threshold,
        channels={name: spans for name, spans in driving.items() if spans},
        title=title,
    )
    with atomic(path) as scratch:
        scratch.write_bytes(png(figure, 110))
