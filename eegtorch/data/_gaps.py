"""Time that was not recorded. It keeps its place, and reads as NaN."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from eegtorch.data._lazy import GAP, SKIP, LazyRecording
from eegtorch.data._recording import Event
from eegtorch.errors import InputError

JOINS = re.compile(r"New Segment/.*|boundary|EDGE boundary")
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
    """Events timed by the stored samples, on the timeline of :func:`with_gaps`.

    A span grows by the gaps within it, so that it still ends at its own last sample.
    """
    firsts, sizes = np.array([(np.iinfo(np.int64).min, 0), *sorted(breaks)]).T
    times = np.array([(e.onset, e.onset + e.duration) for e in events]).reshape(-1, 2)
    first, end = np.rint(times * sfreq).T
    before, within = (
        sizes.cumsum()[np.searchsorted(firsts, sample, "right") - 1].tolist()
        for sample in (first, np.maximum(first, end - 1))
    )
    return [
        e._replace(onset=e.onset + a / sfreq, duration=e.duration + (b - a) / sfreq)
        for e, a, b in zip(events, before, within, strict=True)
    ]


def with_joins(recording: LazyRecording, firsts: Sequence[int] = ()) -> LazyRecording:
    """Put one missing sample where pieces were joined, so that no window spans two.

    That is at ``firsts``, and wherever an event marks a join that has no such sample yet.
    """
    sfreq, events = recording.sfreq, recording.events
    marked = {math.ceil(e.onset * sfreq - 0.01) for e in events if JOINS.fullmatch(e.label)}
    parted = {round((e.onset + e.duration) * sfreq) for e in events if e.label in (GAP, SKIP)}
    marked = {first for first in marked if parted.isdisjoint((first - 1, first))}
    # Some writers count from 1, and so mark the second sample as the start.
    breaks = [(first, 1) for first in marked.union(firsts) if 1 < first < recording.n_samples]
    moved = partial(shifted_past_gaps, breaks=breaks, sfreq=sfreq)
    return with_gaps(replace(recording, events=moved(events), _past_joins=moved), breaks)
