"""A recording that stays in its file."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import torch
from torch import Tensor

from eegtorch._runtime.capacity import check_memory
from eegtorch.core.channels import channel_key
from eegtorch.data._recording import (
    Event,
    Recording,
    find_rows,
    refuse_gaps,
    reopening,
    resample_around_gaps,
)
from eegtorch.errors import InputError
from eegtorch.filters import Resample

GAP = "BAD_gap"
SKIP = "BAD_ACQ_SKIP"  # MNE's name for time that was not recorded, and that a file fills with zeros
_LONG_GAPS = 3600.0  # seconds in all
_MOST_FILLED = 2**28  # bytes of NaN for such gaps
_MOST_UPSAMPLING = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class LazyRecording:
    """A recording whose samples stay in their file until they are asked for.

    Get one from :func:`open_recording`. Picking channels and resampling read nothing. :meth:`read`
    gives a stretch of samples, and :meth:`load` the whole :class:`Recording`.

    Attributes:
        sfreq: Sampling rate in hertz.
        channels: Distinct channel names, one for each row that :meth:`read` gives.
        n_samples: Length in samples.
        events: Its markers and labelled spans, in order of onset.
        name: What messages call the recording, such as its file's path.
        start: The date and time of the first sample, if the file states them.
        left_out: The file's other channels, each with the reason why it was not taken.
    """

    _read: Callable[[list[int], int, int], Tensor]  # rows, first sample, end
    sfreq: float
    channels: list[str]
    n_samples: int
    events: list[Event] = field(default_factory=list)
    name: str = "the recording"
    start: datetime | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    _bad: Sequence[str] = ()  # the channels that the file marks so
    _positions: Mapping[str, Sequence[float]] = field(default_factory=dict)  # the file's own
    _past_joins: Callable[[Sequence[Event]], list[Event]] = list  # for times from another file
    _reopen: Callable[..., "LazyRecording"] | None = field(default=None, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its reader is a closure, which the plain pickle of a loader's workers cannot take."""
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(vars(self)),)

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return self.n_samples / self.sfreq

    def read(self, start: int, stop: int, *, allow_gaps: bool = False) -> Tensor:
        """Read a stretch of samples.

        Args:
            start: Index of the first sample.
            stop: Index after the last sample.
            allow_gaps: Return NaN for time that was not recorded. Otherwise a NaN or infinite
                sample is an error.

        Returns:
            Volts, ``(channel, stop - start)``.
        """
        if not 0 <= start < stop <= self.n_samples:
            raise InputError(
                f"samples {start} to {stop} do not lie within the {self.n_samples} of {self.name}"
            )
        n_bytes = 4.0 * len(self.channels) * (stop - start)
        if n_bytes > 2**30:
            check_memory(
                n_bytes,
                torch.device("cpu"),
                f"reading {self.name}",
                "read parts of it, with open_recording",
            )
        signal = self._read(list(range(len(self.channels))), start, stop)
        if not allow_gaps:
            refuse_gaps(self.name, self.channels, signal, self.sfreq, start)
        return signal

    def load(self) -> Recording:
        """Read all samples into memory.

        Returns:
            The whole recording, with NaN in its gaps.
        """
        missing = sum(event.duration for event in long_gaps(self))
        if 4 * missing * self.sfreq * len(self.channels) > _MOST_FILLED:
            raise InputError(
                f"{self.name} has {missing / 3600:,.1f} hours of gaps around "
                f"{self.duration - missing:,.0f} s of samples, which is too much to fill with NaN; "
                "read its parts with open_recording, or split the file"
            )
        signal = self.read(0, self.n_samples, allow_gaps=True)
        whole = Recording(
            signal,
            self.sfreq,
            self.channels,
            self.events,
            self.name,
            self.left_out,
            self._positions,
        )
        return reopening(whole, self._reopen)

    def pick(self, channels: Sequence[str]) -> "LazyRecording":
        """Choose channels, without reading them.

        Args:
            channels: The names to take. They are found by :func:`match_channels`, so case, padding
                and old names do not matter.

        Returns:
            A recording of these channels, in this order and under these names.
        """
        found = find_rows(self.name, channels, self.channels)

        def read(rows: list[int], start: int, stop: int) -> Tensor:
            return self._read([found[row] for row in rows], start, stop)

        return replace(self, _read=read, channels=list(channels))

    def resample(self, sfreq: float) -> "LazyRecording":
        """Change the sampling rate, without reading any samples.

        Args:
            sfreq: The new rate in hertz, at most 100 times the present one.

        Returns:
            The recording at that rate. Any stretch read from it equals that stretch of the whole
            recording, resampled.
        """
        if sfreq > _MOST_UPSAMPLING * self.sfreq:
            raise InputError(
                f"{self.name} has {self.sfreq:g} Hz, which is under 1/{_MOST_UPSAMPLING} of the "
                f"{sfreq:g} Hz that are needed; check its rate"
            )
        return reopening(self._resampled(Resample(self.sfreq, sfreq)), self._reopen)

    def _resampled(self, resampler: Resample) -> "LazyRecording":
        up, down, margin = resampler._up, resampler._down, resampler._reach
        if up == down:
            return self

        def read(rows: list[int], start: int, stop: int) -> Tensor:
            period = max(0, start * down // up - margin) // down  # where the two grids meet
            end = min(self.n_samples, stop * down // up + margin + 1)
            source = self._read(rows, period * down, end)
            return resample_around_gaps(resampler, source)[
                :, start - period * up : stop - period * up
            ]

        length = -(-self.n_samples * up // down)
        return replace(self, _read=read, sfreq=resampler.new_sfreq, n_samples=length)


def _unpickled(content: bytes) -> LazyRecording:
    recording = object.__new__(LazyRecording)
    vars(recording).update(pickle.loads(content))
    return recording


def lazy_view(recording: Recording) -> LazyRecording:
    """Wrap a recording that is in memory, so that it can be read in parts."""
    lazy = LazyRecording(
        _read=lambda rows, start, stop: recording.signal[rows, start:stop],
        sfreq=recording.sfreq,
        channels=recording.channels,
        n_samples=recording.n_samples,
        events=recording.events,
        name=recording.name,
        left_out=recording.left_out,
        _positions=recording.positions,
    )
    return reopening(lazy, recording._reopen)


def long_gaps(recording: Recording | LazyRecording) -> list[Event]:
    """Its gaps, if they come to over an hour and outlast its samples. Work then skips them."""
    gaps = [event for event in recording.events if event.label == GAP]
    missing = sum(gap.duration for gap in gaps)
    return gaps if missing > max(_LONG_GAPS, recording.duration - missing) else []


def with_channels(recording: LazyRecording, channels: Sequence[str]) -> LazyRecording:
    """The recording, opened anew for ``channels`` if it left some of them out."""
    present = set(map(channel_key, recording.channels))
    if recording._reopen is None or present.issuperset(map(channel_key, channels)):
        return recording
    return replace(recording._reopen(channels).resample(recording.sfreq), events=recording.events)
