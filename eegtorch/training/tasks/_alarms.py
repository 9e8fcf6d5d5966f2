"""Event scores of a seizure model's held-out windows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from eegtorch.data import Trials
from eegtorch.epilepsy import EventRule, find_events
from eegtorch.epilepsy.internal import (
    SHORTEST_SEIZURE,
    THRESHOLDS,
    Counts,
    Course,
    count_alarms,
    examined,
    score_examined,
    summarize_alarms,
    summarize_patients,
    total,
)
from eegtorch.inference.internal import event_table
from eegtorch.plots.internal import alarm_curves
from eegtorch.training.tasks._operating_point import courses
from eegtorch.training.tasks._task import FoldResult, HeldOut, Scorer, Section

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
    held, rules = HeldOut.of(results, trials), np.empty(len(trials), object)
    for result in results:
        rules[result.test] = EventRule(**result.rule) if result.rule else rule
    for k, course in courses(trials, held.trial, held.p[:, -1]):
        corpus = None if trials.corpus is None else str(trials.corpus[k])
        yield Tested(corpus, str(trials.subject[k]), course, rules[k])


def score_detections(recordings: Sequence[Tested]) -> dict[str, Any] | None:
    """By SzCORE's rules, over the recordings that are long enough; None if none is."""
    long = []
    for _, patient, c, rule in recordings:
        if c.duration >= SHORTEST:
            events = find_events(c.p, c.onset, c.window, rule)
            long.append(
                (patient, *score_examined(c.seizures, events, c.duration, examined(*c[:4])))
            )
    return {"n_recordings": len(long), **summarize_patients(long)} if long else None


def score_alarms(
    recordings: Sequence[Tested], held: HeldOut, trials: Trials, score: Scorer
) -> dict[str, Any]:
    """Seizures found and false alarms in all recordings, each by its own fold's rule."""
    own = _by_patient(recordings, None)

    def summary(patients: list[str]) -> dict[str, Any]:
        here = np.isin(trials.subject[held.trial], patients)
        area = score(held.trial[here], held.p[here])["roc_auc"]
        return summarize_alarms([own[name] for name in patients]) | {"roc_auc": area}

    return {
        **summary(list(own)),
        "corpora": {name: summary(patients) for name, patients in _corpora(recordings).items()},
        "patients": {name: summary([name]) for name in own},
    }


def alarm_sections(
    recordings: Sequence[Tested], detection: dict[str, Any] | None, alarms: dict[str, Any]
) -> list[Section]:
    """Show the scores of :func:`score_detections` and :func:`score_alarms`."""
    note = (
        "In held-out recordings of any length, with 95 % intervals. Seizures under "
        f"{SHORTEST_SEIZURE:g} s are not counted, nor is a corpus without seizures in the ROC AUC."
    )
    if (rate := alarms["asked_per_hour"]) is not None:
        note += f" Each fold chose its calibration and its rule on inner folds, for {rate:g} "
        note += "alarms an hour in all their background."
    caption = (
        "Lines: one threshold, moved for all folds. Dots: each fold's own rule. Bands and crosses "
        "are 95 % intervals."
    )
    curves, points = _curves(recordings), {"all": alarms, **alarms["corpora"]}
    whole = [(alarm_curves(curves["corpora"], points), f"By corpus. {caption}")]
    each = [(alarm_curves(curves["patients"], alarms["patients"]), f"By patient. {caption}")]
    events = f"Not scored: no recording lasts {SHORTEST // 60} minutes, so SzCORE's scores and "
    events += "delays would mean nothing."
    if detection:
        events = f"By SzCORE's rules, on the {detection['n_recordings']} held-out recordings of at "
        events += f"least {SHORTEST // 60} minutes. Counts are summed within a patient, and scores "
        events += "averaged over patients."
    events += " This is research software, not a medical device."
    return [
        Section("Seizures found and false alarms", note, alarm_table(alarms, "corpora"), whole),
        Section("Each patient", "", alarm_table(alarms, "patients"), each),
        Section("Seizure events", events, event_table(detection) if detection else ()),
    ]


def alarm_table(scores: dict[str, Any], by: str) -> list[list[str]]:
    """A header, a row for each of the ``"corpora"`` or ``"patients"``, and one for all."""

    def bounded(part: dict[str, Any], name: str) -> str:
        if part[name] is None:
            return "n/a"
        return "{:.2f} ({:.2f} to {:.2f})".format(part[name], *part[f"{name}_interval"])

    rows = [
        [
            name,
            f"{part['found']} of {part['seizures']}",
            bounded(part, "sensitivity"),
            f"{part['background_hours']:.2f}",
            bounded(part, "alarms_per_hour"),
            f"{part['with_an_alarm']} of {part['background_recordings']}",
            "n/a" if part["roc_auc"] is None else f"{part['roc_auc']:.3f}",
        ]
        for name, part in [*scores[by].items(), ("all", scores)]
    ]
    first = "corpus" if by == "corpora" else "patient"
    names = [
        "seizures found",
        "share",
        "calm hours",
        "alarms/hour",
        "calm files alarmed",
        "ROC AUC",
    ]
    return [[first, *names], *rows]


def adapted_table(metrics: dict[str, Any]) -> list[list[str]]:
    """As :func:`alarm_table` by patient, with the unadapted detector's row above each."""
    (header, *before), (_, *after) = (
        alarm_table(one["alarms"], "patients") for one in (metrics["unadapted"], metrics)
    )
    rows = [
        [row[0], kind, *row[1:]]
        for pair in zip(before, after, strict=True)
        for kind, row in zip(("unadapted", "adapted"), pair, strict=True)
    ]
    return [[header[0], "detector", *header[1:]], *rows]


def _curves(recordings: Sequence[Tested]) -> dict[str, dict[str, dict[str, np.ndarray]]]:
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
