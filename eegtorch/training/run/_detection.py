"""Event scores of a seizure model's held-out windows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from eegtorch.data import Trials
from eegtorch.epilepsy import EventRule, find_events
from eegtorch.epilepsy.internal import (
    THRESHOLDS,
    Counts,
    Course,
    count_alarms,
    summarize_alarms,
    summarize_patients,
    total,
)
from eegtorch.training.run._operating_point import courses
from eegtorch.training.run._scores import FoldResult, score_trials

# Seconds. In less, the scorer's tolerances and merging would cover much of a recording.
SHORTEST = 600
_CURVE = THRESHOLDS[::4].tolist()
_MEASURES = ("sensitivity", "sensitivity_interval", "alarms_per_hour")


class Tested(NamedTuple):
    """One held-out recording, and the rule of the fold that tested it."""

    corpus: str | None
    patient: str
    course: Course
    rule: EventRule


def tested(results: Sequence[FoldResult], trials: Trials, rule: EventRule) -> Iterator[Tested]:
    """``rule`` serves the folds that have none of their own."""
    p, rules = np.full(len(trials), np.nan), np.empty(len(trials), object)
    for result in results:
        p[result.test] = np.array(result.probabilities)[:, -1]
        rules[result.test] = EventRule(**result.rule) if result.rule else rule
    index = np.flatnonzero(~np.isnan(p))
    for k, course in courses(trials, index, p[index]):
        corpus = None if trials.corpus is None else str(trials.corpus[k])
        yield Tested(corpus, str(trials.subject[k]), course, rules[k])


def score_detections(recordings: Sequence[Tested]) -> dict[str, Any] | None:
    """By SzCORE's rules, over the recordings that are long enough; None if none is."""
    long = [
        (patient, list(c.seizures), find_events(c.p, c.onset, c.window, rule), c.duration)
        for _, patient, c, rule in recordings
        if c.duration >= SHORTEST
    ]
    return {"n_recordings": len(long), **summarize_patients(long)} if long else None


def score_alarms(
    recordings: Sequence[Tested], results: Sequence[FoldResult], trials: Trials
) -> dict[str, Any]:
    """Seizures found and false alarms in all recordings, each by its own fold's rule."""
    own = _by_patient(recordings, None)
    index = np.concatenate([result.test for result in results])
    p, subject = np.concatenate([r.probabilities for r in results]), trials.subject[index]

    def summary(patients: list[str]) -> dict[str, Any]:
        here = np.isin(subject, patients)
        area = score_trials(trials, index[here], p[here])["roc_auc"]
        return summarize_alarms([own[name] for name in patients]) | {"roc_auc": area}

    return {
        **summary(list(own)),
        "corpora": {name: summary(patients) for name, patients in _corpora(recordings).items()},
        "patients": {name: summary([name]) for name in own},
        "rules": {f"{result.group}/{result.name}": result.rule for result in results},
    }


def alarm_curves(recordings: Sequence[Tested]) -> dict[str, dict[str, dict[str, np.ndarray]]]:
    """As one threshold for all folds moves: for everyone, each corpus and each patient."""
    own = _by_patient(recordings, _CURVE)

    def curve(patients: list[str]) -> dict[str, np.ndarray]:
        def at(c: Counts, k: int) -> Counts:
            return Counts(c.found[k], c.false[k], c.alarmed[k], *c[3:])

        rows = [summarize_alarms([at(own[n], k) for n in patients]) for k in range(len(_CURVE))]
        return {name: np.array([row[name] for row in rows], float) for name in _MEASURES}

    def plain(c: Counts) -> dict[str, np.ndarray]:
        return {"sensitivity": c.found / c.seizures, "alarms_per_hour": c.false / c.hours}

    groups = {"all": list(own), **_corpora(recordings)}
    return {
        "corpora": {name: curve(patients) for name, patients in groups.items()},
        "patients": {name: plain(c) for name, c in own.items() if c.seizures and c.hours > 0},
    }


def _corpora(recordings: Sequence[Tested]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for corpus, patient in dict.fromkeys(one[:2] for one in recordings):
        if corpus is not None:
            found.setdefault(corpus, []).append(patient)
    return found


def _by_patient(recordings: Sequence[Tested], thresholds: list[float] | None) -> dict[str, Counts]:
    found: dict[str, list[Counts]] = {}
    for _, patient, course, rule in recordings:
        counts = count_alarms(course, rule, thresholds or [rule.threshold])
        found.setdefault(patient, []).append(counts)
    return {patient: total(counts) for patient, counts in found.items()}
