"""Cut a recording into cued epochs or sliding windows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import torch
from torch import Tensor

from eegtorch._runtime.capacity import check_memory
from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.reflection import reflected
from eegtorch.data._lazy import LazyRecording, long_gaps
from eegtorch.data._recording import Event, Recording, match_label, refuse_gaps, under_label
from eegtorch.data.io._accepting import as_lazy, as_recording
from eegtorch.errors import InputError
from eegtorch.models import Windowing


@dataclass(frozen=True, eq=False)
class Windows:
    """Equally long stretches of one recording. Their samples are copied only when read.

    Get them from :func:`cued_epochs` or :func:`sliding_windows`.

    Attributes:
        recording: The recording that the windows lie in.
        starts: The index of each window's first sample, ``(window,)``.
        n_samples: The length of a window in samples.
        events: Each window's cue. For a sliding window it is the window's own span, with an empty
            label.
        outside: The cues that got no window, because it would not lie wholly within the recording.
    """

    recording: Recording | LazyRecording
    starts: Tensor
    n_samples: int
    events: list[Event]
    outside: list[Event]

    def __len__(self) -> int:
        """The number of windows."""
        return len(self.starts)

    def read(
        self, index: slice | Tensor | Sequence[int] = slice(None), *, allow_gaps: bool = False
    ) -> Tensor:
        """Copy the samples of all windows, or of some.

        Args:
            index: Which windows, as indices or a slice; all by default.
            allow_gaps: Return NaN for time that was not recorded. Otherwise a NaN or infinite
                sample is an error.

        Returns:
            Volts, ``(window, channel, time)``.
        """
        recording, starts, size = as_lazy(self.recording), self.starts[index], self.n_samples
        if len(starts) == 0:
            return torch.empty(0, len(recording.channels), size)
        if (n_bytes := 8.0 * len(starts) * len(recording.channels) * size) > 2**30:
            check_memory(
                n_bytes,
                torch.device("cpu"),
                f"{len(starts):,} windows",
                "lengthen the step, or read fewer at once",
            )
        ordered, order = starts.sort(stable=True)
        # Windows that lie close together are cut from one read.
        groups = ordered.tensor_split((ordered.diff() > 3 * size).nonzero()[:, 0] + 1)
        parts = []
        for group in groups:
            signal = recording.read(int(group[0]), int(group[-1]) + size, allow_gaps=True)
            parts.append(
                signal.unfold(-1, size, 1).transpose(0, 1).index_select(0, group - group[0])
            )
        joined = parts[0] if len(parts) == 1 else torch.cat(parts)
        if not allow_gaps and not joined.sum().isfinite():
            for start, window in zip(ordered.tolist(), joined, strict=True):
                refuse_gaps(recording.name, recording.channels, window, recording.sfreq, start)
        return joined if ordered.equal(starts) else joined[order.argsort()]

    def touch_gaps(self) -> Tensor:
        """Find the windows that hold a NaN or an infinite sample, reading a few at a time.

        Returns:
            True for each such window, ``(window,)``.
        """
        size = max(1, 2**22 // (len(self.recording.channels) * self.n_samples))
        parts = (self.read(part, allow_gaps=True) for part in torch.arange(len(self)).split(size))
        return torch.cat([~x.isfinite().all(2).all(1) for x in parts])


def cued_epochs(
    recording: Recording | LazyRecording, cues: Sequence[str], tmin: float, tmax: float
) -> Windows:
    """A window from ``tmin`` up to, but not including, ``tmax`` seconds after each cue.

    Args:
        recording: The recording to cut, which may be an MNE ``Raw``.
        cues: Labels of the events to use. Each window's event carries the label as given here.
        tmin: Start in seconds after the cue; negative for before it.
        tmax: End in seconds after the cue.

    Returns:
        The windows, not yet read. Cues whose window runs past the recording are in ``outside``.
    """
    recording = as_recording(recording)
    n_samples = _length(cued(cues, tmin, tmax).duration, recording.sfreq)
    starts, inside, outside = [], [], []
    for event in recording.events:
        if (label := match_label(event.label, cues)) is None:
            continue
        start = round(event.onset * recording.sfreq) + round(tmin * recording.sfreq)
        if 0 <= start <= recording.n_samples - n_samples:
            starts.append(start)
            inside.append(under_label(event, label))
        else:
            outside.append(under_label(event, label))
    return Windows(recording, torch.tensor(starts, dtype=torch.long), n_samples, inside, outside)


def sliding_windows(
    recording: Recording | LazyRecording, duration: float, step: float | None = None
) -> Windows:
    """Whole windows of ``duration`` seconds, one every ``step`` seconds from the start.

    Each start is rounded to a sample on its own, so the windows do not drift. They also cover the
    recording's gaps, unless the gaps add up to over an hour and to more than the recorded time.

    Args:
        recording: The recording to cut, which may be an MNE ``Raw``.
        duration: Length of a window in seconds.
        step: Seconds between the starts of windows; ``duration`` if None.

    Returns:
        The windows, not yet read.
    """
    recording = as_recording(recording)
    sfreq = recording.sfreq
    n_samples, hop = window_grid(duration, step, sfreq)
    (starts,) = grids(recording, n_samples, hop, [(0, recording.n_samples)])
    events = [Event(start / sfreq, n_samples / sfreq, "") for start in starts.tolist()]
    return Windows(recording, starts, n_samples, events, [])


def grids(
    recording: Recording | LazyRecording, size: int, hop: float, spans: Sequence[tuple[int, int]]
) -> list[Tensor]:
    """For each span of samples, the starts of the windows that slide from its first to its end."""
    sfreq = recording.sfreq
    gaps = [
        (round(g.onset * sfreq), round((g.onset + g.duration) * sfreq))
        for g in long_gaps(recording)
    ]
    ends = [*(first for first, _ in gaps), recording.n_samples]
    stretches = list(zip([0, *(end for _, end in gaps)], ends, strict=True))
    limits = [[(max(a, i), min(b, j) - size) for a, b in stretches] for i, j in spans]
    count = sum(max(0, b - a) for own in limits for a, b in own) / hop
    check_memory(400 * count, torch.device("cpu"), f"{count:,.0f} windows", "lengthen the step")

    def within(origin: int, a: int, b: int) -> Tensor:
        first, last = int((a - origin) / hop), int((max(a, b) - origin) / hop)
        starts = origin + (torch.arange(first, last + 2, dtype=torch.float64) * hop).round().long()
        return starts[(starts >= a) & (starts <= b)]

    pairs = zip(spans, limits, strict=True)
    return [torch.cat([within(origin, a, b) for a, b in own]) for (origin, _), own in pairs]


def filling_a_window(recording: LazyRecording, windowing: Windowing) -> LazyRecording:
    """Mirrored at its end, if it is shorter than the window but not than ``shortest``."""
    size, own = round(windowing.duration * recording.sfreq), recording.n_samples
    if windowing.shortest is None or not max(2, int(windowing.shortest * recording.sfreq)) <= own:
        return recording
    if own >= size:
        return recording

    def read(rows: list[int], start: int, stop: int) -> Tensor:
        places = reflected(torch.arange(start, stop), own)
        return recording._read(rows, 0, own)[:, places]

    return replace(recording, _read=read, n_samples=size)


def window_grid(duration: float, step: float | None, sfreq: float) -> tuple[int, float]:
    """The samples in a sliding window, and from one's start to the next."""
    n_samples = _length(check_positive("duration", duration), sfreq)
    hop = n_samples if step is None else check_positive("step", step) * sfreq
    if hop < 1:
        raise InputError(f"step={step:g} s is under one sample at {sfreq:g} Hz; lengthen it")
    return n_samples, hop


def cued(cues: Sequence[str], tmin: float, tmax: float) -> Windowing:
    """The windowing from ``tmin`` to ``tmax`` seconds after each cue."""
    if not (isinstance(tmin, Real) and isinstance(tmax, Real) and tmin < tmax):
        raise InputError(f"tmin={tmin!r} and tmax={tmax!r} must be seconds, with tmax the later")
    return Windowing(tmax - tmin, cues, tmin)


def cued_or_sliding(
    cues: Sequence[str], tmin: float, tmax: float, window: float | None, step: float | None
) -> Windowing:
    """Sliding windows if ``window`` is given, and otherwise :func:`cued`."""
    if window is None and step is not None:
        raise InputError(f"step={step} is for sliding windows; give window as well")
    return cued(cues, tmin, tmax) if window is None else Windowing(window, step=step)


def _length(seconds: float, sfreq: float) -> int:
    if round(seconds * sfreq) < 1:
        raise InputError(f"a window of {seconds:g} s holds no sample at {sfreq:g} Hz; lengthen it")
    return round(seconds * sfreq)
