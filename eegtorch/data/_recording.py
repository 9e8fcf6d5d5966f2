"""A continuous recording in memory."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core.arrays import as_signal
from eegtorch.core.channels import match_channels
from eegtorch.core.checks import check_positive, check_signal
from eegtorch.errors import InputError
from eegtorch.filters import Resample

R = TypeVar("R")


class Event(NamedTuple):
    """A marker or a labelled span in a recording.

    Attributes:
        onset: Seconds from the recording's first sample.
        duration: Length in seconds; 0 for a marker.
        label: What happened, such as ``"left"``.
    """

    onset: float
    duration: float
    label: str


class Label(str):
    """An event's label that also answers to ``others``, such as a BIDS row's ``value``.

    ``columns`` are the further cells of its row in a table of events.
    """

    others: tuple[str, ...] = ()
    columns: Mapping[str, str] = MappingProxyType({})


def under_label(event: Event, name: str) -> Event:
    """Return the event under another label, with its columns."""
    if columns := getattr(event.label, "columns", None):
        name = Label(name)
        name.columns = columns
    return event._replace(label=name)


def columns_of(events: Sequence[Event]) -> dict[str, list[str]]:
    """Return the further columns of their tables, with ``n/a`` where an event has none."""
    rows = [getattr(event.label, "columns", {}) for event in events]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, "n/a") for row in rows] for name in names}


@dataclass(frozen=True, eq=False)
class Recording:
    """Continuous EEG in memory, with its events.

    Attributes:
        signal: Volts, ``(channel, time)``. A NumPy array is converted to a tensor.
        sfreq: Sampling rate in hertz.
        channels: Distinct channel names, one for each row of ``signal``.
        events: Its markers and labelled spans, in order of onset.
        name: What messages call the recording, such as its file's path.
        left_out: The file's other channels, each with the reason why it was not taken.
        positions: The ``(x, y, z)`` of each channel whose place the file gives, by name, in metres
            in the head frame.

    Example:
        >>> import torch
        >>> from eegtorch import data
        >>> cue = data.Event(onset=2.0, duration=4.0, label="left")
        >>> recording = data.Recording(torch.zeros(3, 2500), 250.0, ["C3", "Cz", "C4"], [cue])
        >>> recording.duration
        10.0
        >>> smaller = recording.pick(["C4", "C3"]).resample(100.0)
        >>> smaller.signal.shape, smaller.events[0].onset
        (torch.Size([2, 1000]), 2.0)
    """

    signal: Tensor
    sfreq: float
    channels: list[str]
    events: list[Event] = field(default_factory=list)
    name: str = "the recording"
    left_out: dict[str, str] = field(default_factory=dict)
    positions: Mapping[str, Sequence[float]] = field(default_factory=dict)
    # Opens the file for named channels. ``replace`` drops it, as the samples may then be others.
    _reopen: Callable[..., Any] | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        """Check that the parts fit together."""
        object.__setattr__(self, "signal", as_signal("signal", self.signal))
        check_signal(self.signal, axes=("channel", "time"))
        check_positive("sfreq", self.sfreq)
        if self.signal.shape[:-1] != (len(self.channels),):
            raise InputError(
                f"signal has shape {tuple(self.signal.shape)} for {len(self.channels)} channel "
                "names; give (channel, time) and one name for each row"
            )

    @property
    def n_samples(self) -> int:
        """Length in samples."""
        return self.signal.shape[-1]

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return self.signal.shape[-1] / self.sfreq

    def pick(self, channels: Sequence[str]) -> "Recording":
        """Choose channels.

        Args:
            channels: The names to take. They are found by :func:`match_channels`, so case, padding
                and old names do not matter.

        Returns:
            A recording of these channels, in this order and under these names.
        """
        rows = find_rows(self.name, channels, self.channels)
        unchanged = rows == list(range(len(self.channels)))
        signal = self.signal if unchanged else self.signal[rows]
        return replace(self, signal=signal, channels=list(channels))

    def resample(self, sfreq: float) -> "Recording":
        """Change the sampling rate.

        Args:
            sfreq: The new rate in hertz.

        Returns:
            The recording at that rate. Events keep their times, and gaps stay NaN.
        """
        if sfreq == self.sfreq:
            return self
        resampler = Resample(self.sfreq, sfreq)
        signal = resample_around_gaps(resampler, self.signal)
        return reopening(replace(self, signal=signal, sfreq=resampler.new_sfreq), self._reopen)

    def check_finite(self) -> None:
        """Raise an error that says where the first NaN or infinite sample is, if there is one."""
        refuse_gaps(self.name, self.channels, self.signal, self.sfreq)


def reopening(recording: R, reopen: Callable[..., Any] | None) -> R:
    """The recording, told how to open its file for other channels."""
    object.__setattr__(recording, "_reopen", reopen)
    return recording


def resample_around_gaps(resampler: Resample, signal: Tensor) -> Tensor:
    """Gaps are bridged by their nearest samples for the filter, and are NaN again afterward."""
    if signal.sum().isfinite():
        return resampler(signal)
    known, n = signal.isfinite(), signal.shape[-1]
    places = torch.arange(n, device=signal.device).expand_as(signal)
    before = places.masked_fill(~known, -2 * n).cummax(-1).values
    after = places.masked_fill(~known, 3 * n).flip(-1).cummin(-1).values.flip(-1)
    nearest = torch.where(places - before <= after - places, before, after).clamp(0, n - 1)
    resampled = resampler(signal.gather(-1, nearest).nan_to_num(0, 0, 0))
    # Each new sample answers for the old ones from its own time to the next one's.
    edges = torch.arange(resampled.shape[-1] + 1, device=signal.device) * resampler._down
    first, end = edges[:-1] // resampler._up, -(-edges[1:] // resampler._up)
    missing = F.pad((~known).cumsum(-1), (1, 0))
    return resampled.masked_fill(missing[:, end.clamp(max=n)] > missing[:, first], torch.nan)


def find_rows(name: str, wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """:func:`match_channels`, with the recording's name in its errors."""
    try:
        return match_channels(wanted, available)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def refuse_gaps(
    name: str, channels: Sequence[str], signal: Tensor, sfreq: float, start: int = 0
) -> None:
    """Name the first NaN or infinite sample of a stretch that begins at sample ``start``."""
    if signal.sum().isfinite():
        return
    for channel, row in zip(channels, signal, strict=True):
        bad = ~torch.isfinite(row)
        if bad.any():
            raise InputError(
                f"{name}: channel {channel} has {int(bad.sum())} NaN or infinite samples, the "
                f"first at {(start + int(bad.nonzero()[0])) / sfreq:g} s; repair the recording "
                "or leave it out"
            )


def match_label(label: str, wanted: Sequence[str]) -> str | None:
    """The wanted name that an event's label stands for, if any.

    Spaces do not count, and the marker type that BrainVision puts first may be left off: ``S1``
    finds ``Stimulus/S  1``. Case counts, because paradigms do use ``a`` and ``A`` as two markers.
    """
    if label in wanted:
        return label
    key = _label_key(label)
    keys = (key, without_marker_type(key), *map(_label_key, getattr(label, "others", ())))
    return next((name for one in keys for name in wanted if _label_key(name) == one), None)


def without_marker_type(label: str) -> str:
    """The label without the type of marker that BrainVision puts first."""
    return re.sub(r"^(Stimulus|Response|Comment)/", "", label)


def _label_key(label: str) -> str:
    return "".join(label.split())
