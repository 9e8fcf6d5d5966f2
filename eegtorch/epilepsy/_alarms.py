"""Seizures found and false alarms, at every threshold and for recordings of any length."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eegtorch.core.events import EventRule, Span, merged
from eegtorch.epilepsy._events import candidates, events_of, smoothed

THRESHOLDS = (1 / (1 + np.exp(-np.arange(-4, 14.01, 0.05)))).round(7)
SHORTEST_SEIZURE = 10.0  # seconds; a shorter one is neither found nor missed
_BEFORE, _AFTER, _LONGEST = 30.0, 60.0, 300.0  # seconds: SzCORE's tolerances, and its longest event
_RESAMPLES = 2000
_SLACK = 0.05  # seconds between adjoining windows, whose starts are rounded to samples


class Course(NamedTuple):
    """A detector's probabilities along one recording, and the truth. Times are in seconds."""

    p: np.ndarray
    onset: np.ndarray
    window: float
    duration: float
    seizures: Sequence[Span]


def examined(p: np.ndarray, onset: np.ndarray, window: float, duration: float) -> list[Span]:
    """The stretches that windows with an answer cover. An end too short for a window counts too."""
    starts = onset[~np.isnan(p)]
    breaks = np.flatnonzero(np.diff(starts) >= window + min(_SLACK, window / 2))
    firsts, lasts = np.r_[starts[:1], starts[breaks + 1]], np.r_[starts[breaks], starts[-1:]]
    spans = list(zip(firsts.tolist(), (lasts + window).tolist(), strict=True))
    if spans and spans[-1][1] > duration - window:
        spans[-1] = spans[-1][0], duration
    return spans


class Counts(NamedTuple):
    """Of one recording or of several. ``hours`` are those with windows, outside the seizures."""

    found: np.ndarray  # at each threshold, like the next two
    false: np.ndarray
    alarmed: np.ndarray  # of the calm recordings
    seizures: int
    hours: float
    calm: int  # recordings without a seizure


def total(counts: Sequence[Counts]) -> Counts:
    """Their sums."""
    sums: Any = map(sum, zip(*counts, strict=True))
    return Counts(*sums)


def count_alarms(course: Course, rule: EventRule, thresholds: Sequence[float]) -> Counts:
    """By SzCORE's tolerances, but events stay as the rule gave them: no two count as one."""
    seizures = merged(course.seizures)
    reaches = np.array([(a - _BEFORE, b + _AFTER) for a, b in seizures]).reshape(-1, 2)
    counted = np.array([b - a >= SHORTEST_SEIZURE - 1e-6 for a, b in seizures], bool)
    smooth = smoothed(course.p, course.onset, course.window, rule)
    usual, highest = candidates(smooth, rule.release), smooth.p.max(initial=-1)
    found, false = np.zeros((2, len(thresholds)), int)
    for k, threshold in enumerate(thresholds):
        if threshold > highest:
            continue
        stretches = usual if threshold >= rule.release else candidates(smooth, threshold)
        pieces = [
            (start + _LONGEST * n, min(end, start + _LONGEST * (n + 1)))
            for start, end in events_of(stretches, rule._at(threshold))
            for n in range(math.ceil((end - start) / _LONGEST))
        ]
        starts, ends = np.array(pieces).reshape(-1, 2).T
        hits = (starts[:, None] < reaches[:, 1]) & (ends[:, None] > reaches[:, 0])
        found[k], false[k] = (hits.any(0) & counted).sum(), (~hits.any(1)).sum()
    span = max(smooth.window, smooth.step) + smooth.step  # with the rest after a last window
    seen = merged((t, min(t + span, course.duration)) for t in smooth.starts.tolist())
    calm = sum(b - a for a, b in merged([*seen, *seizures])) - sum(b - a for a, b in seizures)
    hours, is_calm = max(0.0, calm) / 3600, not seizures
    return Counts(found, false, (false > 0) * is_calm, int(counted.sum()), hours, int(is_calm))


def summarize_alarms(patients: Sequence[Counts]) -> dict[str, Any]:
    """Of each patient's counts at one threshold.

    A 95 % interval spans both the exact one, which takes events for independent, and that of
    resampling whole patients, which does not.
    """
    from scipy import stats

    whole = total(patients)
    found, false, alarmed = (int(one.item()) for one in whole[:3])
    table = np.array([[c.found.item(), c.seizures, c.false.item(), c.hours] for c in patients])
    draws = np.random.default_rng(0).integers(len(table), size=(_RESAMPLES, len(table)))
    sums = table[draws].sum(1).T

    def widened(low: float, high: float, part: np.ndarray, of: np.ndarray) -> list[float]:
        lower, upper = np.quantile(part[of > 0] / of[of > 0], [0.025, 0.975])
        return [float(min(low, lower)), float(max(high, upper))]

    summary: dict[str, Any] = {
        "seizures": whole.seizures,
        "found": found,
        "sensitivity": None,
        "sensitivity_interval": None,
        "background_hours": whole.hours,
        "false_alarms": false,
        "alarms_per_hour": None,
        "alarms_per_hour_interval": None,
        "background_recordings": whole.calm,
        "with_an_alarm": alarmed,
    }
    if whole.seizures:
        exact = stats.binomtest(found, whole.seizures).proportion_ci()
        summary["sensitivity"] = found / whole.seizures
        summary["sensitivity_interval"] = widened(exact.low, exact.high, sums[0], sums[1])
    if whole.hours > 1 / 3600:
        low = stats.gamma.ppf(0.025, false) / whole.hours if false else 0.0
        high = stats.gamma.ppf(0.975, false + 1) / whole.hours
        summary["alarms_per_hour"] = false / whole.hours
        summary["alarms_per_hour_interval"] = widened(low, high, sums[2], sums[3])
    return summary
