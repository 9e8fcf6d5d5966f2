"""Label the windows of a patient's recordings by their place relative to the seizures."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eegtorch.core.events import Span
from eegtorch.data._lazy import LazyRecording

UNUSED = -1
_AT_ONCE = 10.0  # seconds


class Preictal(NamedTuple):
    """Seconds: the period's length, its distance from the onset, and the interictal margin."""

    length: float
    horizon: float
    clearance: float


def ictal_labels(starts: np.ndarray, window: float, seizures: Sequence[Span]) -> np.ndarray:
    """1 for a window of which at least half is seizure, else 0. ``starts`` rise."""
    covered = np.zeros(len(starts))
    for onset, end in seizures:
        near = slice(*starts.searchsorted([onset - window, end]))
        covered[near] += np.minimum(starts[near] + window, end) - np.maximum(starts[near], onset)
    return (covered >= window / 2).astype(int)


def preictal_labels(
    starts: np.ndarray, window: float, seizures: Sequence[Span], rule: Preictal
) -> tuple[np.ndarray, np.ndarray]:
    """1 before a seizure, 0 far from all, else ``UNUSED``; and which seizure each 1 precedes.

    ``seizures`` are sorted. A seizure within the clearance after another has no period of its own.
    """
    labels, owners, ends = np.zeros(len(starts), int), np.full(len(starts), UNUSED), starts + window
    lead = max(rule.clearance, rule.horizon + rule.length)
    for onset, end in seizures:
        labels[(ends > onset - lead) & (starts < end + rule.clearance)] = UNUSED
    recovered = -np.inf
    for number, (onset, end) in enumerate(seizures):
        last = onset - rule.horizon
        before = (starts >= max(last - rule.length, recovered)) & (ends <= last)
        labels[before], owners[before], recovered = 1, number, end + rule.clearance
    return labels, owners


def has_clock(recording: LazyRecording) -> bool:
    """Whether its start is a true one. Anonymisers set the date to 1 January, as Siena's did."""
    return recording.start is not None and (recording.start.month, recording.start.day) != (1, 1)


def clock_offsets(patient: str, recordings: Sequence[LazyRecording]) -> list[float]:
    """Where each recording starts on the patient's clock, in seconds.

    If the headers do not say, as after anonymisation, the recordings are set a year apart.
    """
    starts = [recording.start.timestamp() for recording in recordings if recording.start]
    if len(starts) == len(recordings):
        spans = sorted((t, t + r.duration) for t, r in zip(starts, recordings, strict=True))
        pauses = [second[0] - first[1] for first, second in pairwise(spans)]
        # Without true dates, only files that follow at once on each other show their order.
        longest = np.inf if any(map(has_clock, recordings)) else _AT_ONCE
        if all(-1 <= pause <= longest for pause in pauses):
            return [start - min(starts) for start in starts]
    if len(recordings) > 1:
        warnings.warn(
            f"the start times of {patient}'s recordings are missing, overlap or are dated "
            "1 January, so a seizure labels its own recording alone; "
            "windows near one in another count as interictal",
            stacklevel=4,
        )
    return [365 * 86_400.0 * k for k in range(len(recordings))]
