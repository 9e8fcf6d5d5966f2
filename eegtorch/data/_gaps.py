"""Time that was not recorded. It keeps its place, and reads as NaN."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from eegtorch.data._lazy import GAP, LazyRecording
from eegtorch.data._recording import Event
from eegtorch.errors import InputError

_LONGEST = 31 * 86_400  # seconds, of all gaps together


def with_gaps(recording: LazyRecording, breaks: Sequence[tuple[int, int]]) -> LazyRecording:
    """Put so many missing samples before each of these stored ones. Events are not moved."""
    if not breaks:
        return recording
    sfreq, total = recording.sfreq, sum(size for _, size in breaks)
    if total > _LONGEST * sfreq:
        raise InputError(
            f"its clock jumps by {total / sfreq / 86_400:.0f} days, and the limit is 31; mend its "
            "times, or split the file"
        )
    firsts, sizes = np.array([(0, 0), *sorted(breaks)]).T
    ends, shifts = np.r_[firsts[1:], recording.n_samples], sizes.cumsum()
    opens, closes = firsts + shifts, ends + shifts

    def read(rows: list[int], start: int, stop: int) -> Tensor:
        signal = torch.full((len(rows), stop - start), torch.nan, dtype=torch.float32)
        for k in range(np.searchsorted(closes, start, "right"), np.searchsorted(opens, stop)):
            a, b, shift = max(start, int(opens[k])), min(stop, int(closes[k])), int(shifts[k])
            if a < b:
                signal[:, a - start : b - start] = recording._read(rows, a - shift, b - shift)
        return signal

    spans = zip(closes[:-1].tolist(), sizes[1:].tolist(), strict=True)
    events = sorted([*recording.events, *(Event(a / sfreq, n / sfreq, GAP) for a, n in spans)])
    return replace(recording, _read=read, n_samples=recording.n_samples + total, events=events)


def shifted_past_gaps(
    events: Sequence[Event], breaks: Sequence[tuple[int, int]], sfreq: float
) -> list[Event]:
    """Events timed by the stored samples, on the timeline of :func:`with_gaps`."""
    firsts, sizes = np.array([(np.iinfo(np.int64).min, 0), *sorted(breaks)]).T
    samples = np.rint([event.onset * sfreq for event in events])
    shifts = sizes.cumsum()[np.searchsorted(firsts, samples, "right") - 1].tolist()
    return [e._replace(onset=e.onset + n / sfreq) for e, n in zip(events, shifts, strict=True)]


def with_joins(recording: LazyRecording, firsts: Sequence[int]) -> LazyRecording:
    """Put one missing sample where pieces were joined, so that no window spans two."""
    # Some writers count from 1, and so mark the second sample as the start.
    breaks = [(first, 1) for first in set(firsts) if 1 < first < recording.n_samples]
    events = shifted_past_gaps(recording.events, breaks, recording.sfreq)
    return with_gaps(replace(recording, events=events), breaks)
