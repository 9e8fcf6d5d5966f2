"""Scores of detected seizures by SzCORE's rules, through timescoring."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from eegtorch.core.checks import check_positive
from eegtorch.core.events import Span, merged
from eegtorch.errors import InputError

_DAY = 86_400
_RATE = 10  # hertz at which timescoring compares events
_MEASURES = ("sensitivity", "precision", "f1", "false_alarms_per_day")


@dataclass(frozen=True)
class Scores:
    """A detector's hits and errors, counted in events or in seconds, and the ratios they give.

    :func:`score_events` counts events, and :func:`score_samples` seconds. Add the scores of one
    patient's recordings with ``+``. A ratio with nothing to count is NaN, but F1 is 0 whenever
    there is an error and no hit.

    Attributes:
        true_positives: Number of reference events, or seconds, that were detected.
        false_positives: Number of detections, or detected seconds, outside the reference events.
        false_negatives: Number of reference events, or seconds, that were missed.
        duration: Length of the scored recordings in seconds.
        delays: For each detected seizure, the seconds from its onset to that of the first
            detection; negative if the detection came first. Empty when seconds are counted.
    """

    true_positives: int = 0
    false_positives: int = 0
    false_negatives: int = 0
    duration: float = 0.0
    delays: tuple[float, ...] = ()

    def __add__(self, other: "Scores") -> "Scores":
        """The counts of both."""
        return Scores(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    @property
    def sensitivity(self) -> float:
        """The share of the reference that was detected."""
        return _ratio(self.true_positives, self.true_positives + self.false_negatives)

    @property
    def precision(self) -> float:
        """The share of the detections that were right."""
        return _ratio(self.true_positives, self.true_positives + self.false_positives)

    @property
    def f1(self) -> float:
        """The harmonic mean of sensitivity and precision."""
        hits = 2 * self.true_positives
        return _ratio(hits, hits + self.false_positives + self.false_negatives)

    @property
    def false_alarms_per_day(self) -> float:
        """The number of false positives per 24 hours of recording."""
        return _ratio(_DAY * self.false_positives, self.duration)

    @property
    def delay(self) -> float:
        """The mean of ``delays``, in seconds."""
        return _ratio(sum(self.delays), len(self.delays))


def score_events(
    reference: Iterable[Sequence[float]], hypothesis: Iterable[Sequence[float]], duration: float
) -> Scores:
    """Count the detected, missed and false events of one recording by SzCORE's rules.

    In both lists, gaps under 90 s are closed and events over 300 s are split. Each reference event
    is then widened by 30 s before and 60 s after, and counts as detected if any detection overlaps
    it.

    Args:
        reference: The true seizures' ``(start, end)`` in seconds from the first sample, in any
            order. They may overlap.
        hypothesis: The detections' ``(start, end)`` in seconds, in any order. They may overlap.
        duration: Length of the recording in seconds.

    Returns:
        The counts of events, and the delay of each detection.

    Example:
        In an hour with two seizures, one is found 8 s late, one is missed, and one alarm is false.

        >>> from eegtorch import epilepsy
        >>> seizures = [(600, 660), (2400, 2450)]
        >>> detections = [(608, 650), (1500, 1520)]
        >>> scores = epilepsy.score_events(seizures, detections, duration=3600)
        >>> scores.sensitivity, scores.false_alarms_per_day, scores.delay
        (0.5, 24.0, 8.0)
    """
    from timescoring.scoring import EventScoring

    rules = EventScoring.Parameters()
    known, found = _annotations(reference, hypothesis, duration)
    counts, delays = EventScoring(known, found, rules), []
    for start, end in merged(known.events, rules.minDurationBetweenEvents):
        first, last = start - rules.toleranceStart, end + rules.toleranceEnd
        hits = [max(a, first) for a, b in found.events if a < last and b > first]
        delays += [hit - start for hit in hits[:1]]
    return _scores(counts, duration, delays)


def score_samples(
    reference: Iterable[Sequence[float]], hypothesis: Iterable[Sequence[float]], duration: float
) -> Scores:
    """Count the detected, missed and false seconds of one recording, with no tolerance.

    This is SzCORE's sample-based scoring, which compares the two lists one whole second at a time.

    Args:
        reference: The true seizures' ``(start, end)`` in seconds from the first sample, in any
            order. They may overlap.
        hypothesis: The detections' ``(start, end)`` in seconds, in any order. They may overlap.
        duration: Length of the recording in seconds.

    Returns:
        The counts of seconds, with no delays.
    """
    from timescoring.scoring import SampleScoring

    return _scores(SampleScoring(*_annotations(reference, hypothesis, duration)), duration, [])


def score_examined(
    reference: Sequence[Span], hypothesis: Sequence[Span], duration: float, examined: Sequence[Span]
) -> tuple[Scores, Scores]:
    """Score events and seconds, without the time that was not examined and the seizures in it."""
    seen = [(a, b) for a, b in reference if any(a < d and c <= b for c, d in examined)]
    lost = Scores(duration=sum(b - a for a, b in examined) - duration)
    problem = seen, hypothesis, duration
    return score_events(*problem) + lost, score_samples(*problem)


def summarize_patients(recordings: Iterable[tuple[str, Scores, Scores]]) -> dict[str, Any]:
    """For each recording's patient, events and seconds: sums within patients, means over them."""
    totals: dict[str, tuple[Scores, Scores]] = {}
    for patient, *own in recordings:
        events, samples = totals.get(patient, (Scores(), Scores()))
        totals[patient] = events + own[0], samples + own[1]
    patients: dict[str, dict[str, Any]] = {
        name: {
            "hours": events.duration / 3600,
            "events": _plain(events, (*_MEASURES, "delay")),
            "samples": _plain(samples, _MEASURES[:3]),
        }
        for name, (events, samples) in sorted(totals.items())
    }
    means = {
        kind: _over([one[kind] for one in patients.values()]) for kind in ("events", "samples")
    }
    return {"hours": sum(one["hours"] for one in patients.values()), **means, "patients": patients}


def _plain(scores: Scores, measures: Sequence[str]) -> dict[str, float | None]:
    names = ("true_positives", "false_positives", "false_negatives", *measures)
    return {name: None if math.isnan(value := getattr(scores, name)) else value for name in names}


def _over(rows: Sequence[Mapping[str, float | None]]) -> dict[str, float | None]:
    result = {}
    for name in rows[0]:
        values = [value for row in rows if (value := row[name]) is not None]
        combine: Any = sum if name.endswith("tives") else statistics.fmean
        result[name] = combine(values) if values else None
    return result


def _scores(counts: Any, duration: float, delays: list[float]) -> Scores:
    hits = int(counts.tp)
    return Scores(hits, int(counts.fp), int(counts.refTrue) - hits, float(duration), tuple(delays))


def _annotations(reference: Any, hypothesis: Any, duration: float) -> list[Any]:
    from timescoring.annotations import Annotation

    n_samples = max(_RATE, round(_RATE * check_positive("duration", duration)))
    named = (("reference", reference), ("hypothesis", hypothesis))
    # timescoring takes its events for sorted and disjoint, and miscounts others.
    return [Annotation(merged(_checked(*pair, duration)), _RATE, n_samples) for pair in named]


def _checked(name: str, events: Any, duration: float) -> list[Span]:
    try:
        spans = [(float(start), float(end)) for start, end in events]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of (start, end) in seconds ({error})") from error
    for start, end in spans:
        if not (0 <= start <= end and start < duration):
            raise InputError(
                f"{name} has an event from {start:g} to {end:g} s in a recording of {duration:g} "
                "s; give (start, end) in seconds from its first sample, not (onset, duration)"
            )
    return [(start, min(end, duration)) for start, end in spans]


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
