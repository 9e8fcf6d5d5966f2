"""Classify a Lab Streaming Layer stream as it runs."""

import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch

from eegtorch._runtime.notices import notify
from eegtorch._runtime.threads import threads
from eegtorch.core.channels import match_channels
from eegtorch.core.checks import check_non_negative, check_positive
from eegtorch.data.internal import ReadOptions, match_label
from eegtorch.errors import InputError
from eegtorch.inference._prediction import check_options
from eegtorch.inference._stream import CuedStream, Stream
from eegtorch.inference._timing import SampleClock
from eegtorch.models import Model

if TYPE_CHECKING:
    from eegtorch.inference._lsl import Inlet

_CUED_STEP = 0.25  # seconds, for a model that has no step of its own
_POLL = 0.05  # seconds
_TO_JUDGE = 0.25  # seconds of signal from which an unstated unit is told


class Decision(NamedTuple):
    """The answer for one window of a live stream.

    Attributes:
        time: When the window's last sample was taken, in seconds on the local LSL clock.
        latency: Seconds from ``time`` until the answer was published.
        label: The most probable class; None if the window touches a gap or is flat.
        probabilities: The probability of each class, in the model's order; NaN for a window that
            touches a gap or is flat.
    """

    time: float
    latency: float
    label: str | None
    probabilities: list[float]


def stream_lsl(
    model: Model,
    source: str,
    *,
    name: str | None = "eegtorch",
    step: float | None = None,
    markers: str | None = None,
    cues: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    jitter: float | None = None,
    timeout: float = 30.0,
    duration: float | None = None,
    allow_lookahead: bool = False,
) -> Iterator[Decision]:
    """Classify a Lab Streaming Layer (LSL) stream as it runs. It needs the ``lsl`` extra.

    The stream is matched to the model's channels, sampling rate and unit. Lost samples become a
    gap. If the source goes away, the iterator waits for it, and matches it anew when it returns.

    Args:
        model: A causal model: one with no stage that looks ahead, such as a zero-phase filter.
        source: The name of the LSL stream that carries the EEG.
        name: The name under which the probabilities are published as an LSL stream. If None, they
            are not published.
        step: Seconds between decisions. If None, the model's own step, or 0.25 for a model that was
            trained on cues.
        markers: The name of an LSL marker stream. If given, one window is classified at each of its
            cues, in place of sliding windows.
        cues: The markers that count as cues, in place of the model's own cues.
        channels: Names of all the source's channels, in order, in place of those that it gives.
        unit: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, for a source that does not state its unit. By
            default volts or microvolts, whichever gives a plausible amplitude.
        jitter: Seconds by which time stamps may jump ahead before samples count as lost. If None,
            twice their largest recent jump back.
        timeout: Seconds to look for the streams at the start.
        duration: Seconds after the first sample at which to stop; never if None.
        allow_lookahead: Accept a model that is not causal. Its filters then work on padding at each
            window's newest samples.

    Returns:
        An iterator that gives a :class:`Decision` for each window as soon as the window is whole.
    """
    check_options(cues, step, 1)
    check_positive("timeout", timeout)
    check_non_negative("jitter", jitter or 0)
    seconds = math.inf if duration is None else check_positive("duration", duration)
    cues = model.windowing.cues if cues is None and markers else cues
    if (markers is None) != (cues is None) or (markers and step):
        raise InputError("markers need cues, or a model trained on them, and go with no step")
    if name in (source, markers) and name is not None:
        raise InputError(f"name={name} is that of an input stream; publish under another")
    step = step or model.windowing.step or (_CUED_STEP if model.windowing.cues else None)
    options: dict[str, Any] = {"step": step, "allow_lookahead": allow_lookahead}
    # This refuses what cannot stream before any waiting, and spares the first window the planning.
    size = round(model.windowing.duration * model.sfreq)
    noise = torch.randn(len(model.channels), size, generator=torch.Generator().manual_seed(0))
    Stream(model, **options).push((model.amplitude or 1e-5) * noise)
    reading = ReadOptions(unit=unit)

    from eegtorch.inference import _lsl

    def decisions() -> Iterator[Decision]:
        eeg, cueing = _lsl.Inlet(source), _lsl.Markers(markers) if markers else None
        outlet = None if name is None else _lsl.probability_outlet(name, model.classes)
        deadline, end, session = _lsl.clock() + timeout, math.inf, None
        while cueing is not None and not cueing.connect():
            if _lsl.clock() > deadline:
                raise cueing.missing(timeout)
            sleep(_POLL)
        while _lsl.clock() < end:
            if cueing is not None:
                cueing.connect()
            if eeg.connect():
                session = _Session(model, eeg, channels, reading, jitter, cues, options)
                deadline = math.inf
            elif _lsl.clock() > deadline:
                raise eeg.missing(timeout)
            samples, stamps = eeg.pull(_POLL)
            if session is not None and eeg.info is None:
                notify(f"{source} is gone; waiting for it to return")
                session = None
            if session is None or not len(stamps):
                continue
            end = min(end, _lsl.clock() + seconds)
            if cueing is not None:
                session.note(cueing.pull())
            for time, label, probabilities in session.push(samples, stamps):
                if outlet is not None:
                    outlet.push_sample(probabilities, time)
                yield Decision(time, _lsl.clock() - time, label, probabilities)

    return decisions()


class _Session:
    """One connection to the source."""

    def __init__(
        self,
        model: Model,
        inlet: "Inlet",
        channels: Sequence[str] | None,
        reading: ReadOptions,
        jitter: float | None,
        cues: Sequence[str] | None,
        options: dict[str, Any],
    ) -> None:
        sfreq, self._name = inlet.info.nominal_srate(), inlet.name
        if inlet.holds_text or not sfreq > 0:
            raise InputError(
                f"{inlet.name} has no regular samples; give the EEG's stream as source"
            )
        names = _channel_names(model, inlet, channels)
        kind = Stream if cues is None else CuedStream
        self._stream = kind(model, channels=names, sfreq=sfreq, **options)
        self._rows = match_channels(self._stream._classifier.channels, names)
        self._units, self._reading, self._cues = inlet.column("unit"), reading, cues
        memory = model.windowing.duration + abs(model.windowing.offset) + CuedStream.MEMORY + 5
        self._clock = SampleClock(sfreq, math.ceil(memory * sfreq), jitter)
        self._sfreq, self._model_sfreq = sfreq, model.sfreq
        self._scales: np.ndarray | None = None
        self._held = np.empty((len(names), 0))
        self._marks: list[float] = []
        self._said_lost = -math.inf
        notify(f"Reading {inlet.name}: {len(self._rows)} of {len(names)} channels, at {sfreq:g} Hz")

    def note(self, markers: Sequence[tuple[float, str]]) -> None:
        """Keep those that are cues."""
        self._marks += [stamp for stamp, label in markers if match_label(label, self._cues or ())]
        self._marks.sort()

    def push(self, samples: Any, stamps: np.ndarray) -> list[tuple[float, str | None, list[float]]]:
        """The time, label and probabilities of each window that these samples complete."""
        lost, x = self._clock.n_lost, self._clock.filled(np.array(samples, float).T, stamps)
        if self._clock.n_lost > lost and stamps[-1] > self._said_lost + 5:
            notify(f"{self._name}: {self._clock.n_lost} samples lost so far")
            self._said_lost = stamps[-1]
        if self._scales is None:
            x = self._held = np.concatenate([self._held, x], 1)
            if x.shape[1] < _TO_JUDGE * self._sfreq:
                return []
            scales, units = np.zeros((len(x), 1)), [self._units[k] for k in self._rows]
            scales[self._rows, 0] = self._reading.scales(Path(self._name), units, x[self._rows])
            if np.nan_to_num(np.ptp(x[self._rows], axis=1)).any():  # a flat signal tells nothing
                self._scales = scales
            self._held = self._held[:, :0]
        self._place_cues()
        with threads(1):
            found = self._stream.push(
                (x * (scales if self._scales is None else self._scales)).astype(np.float32)
            )
        ends = np.add(found.onset, found.duration) - 1 / self._model_sfreq
        times = map(self._clock.time_at, ends)
        return list(zip(times, found.labels, found.probabilities.tolist(), strict=True))

    def _place_cues(self) -> None:
        while self._marks and (time := self._clock.seconds_at(self._marks[0])) is not None:
            assert isinstance(self._stream, CuedStream)
            if time < 0 or not self._stream.cue(time):
                notify(f"A cue at {self._marks[0]:.3f} is passed over, as its window is not held")
            del self._marks[0]


def _channel_names(model: Model, inlet: "Inlet", given: Sequence[str] | None) -> list[str]:
    stated = inlet.column("label")
    if given is not None and len(given) != len(stated):
        raise InputError(
            f"channels has {len(given)} names, but {inlet.name} has {len(stated)} channels; name "
            "them all, in order"
        )
    if given is not None or any(stated):
        return [name or f"ch{k + 1}" for k, name in enumerate(given or stated)]
    if len(stated) != len(model.channels):
        raise InputError(f"{inlet.name} does not name its channels; give them with channels=[...]")
    warnings.warn(
        f"{inlet.name} does not name its channels, so they are taken for the model's, in order; "
        "give them with channels=[...]",
        stacklevel=2,
    )
    return list(model.channels)
