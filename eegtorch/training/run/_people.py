"""Scores for each person of a run that holds people out, and the calibration curve."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eegtorch._runtime.notices import notify
from eegtorch._runtime.tables import table
from eegtorch.data import Trials
from eegtorch.data.internal import (
    Index,
    in_order_of_time,
    is_constant_within,
    labels_people,
    numbered,
)
from eegtorch.models import Model
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._personal import personal_fit
from eegtorch.training.run._plan import Group
from eegtorch.training.run._scores import FoldResult, score, score_names, score_trials
from eegtorch.training.run._uncertainty import HeldOut

_FEWEST_SCORED = 10  # trials of a person, after those that calibrate


def people_metrics(held: HeldOut, trials: Trials) -> dict[str, Any]:
    """Each person's scores. If whole recordings have a label, also one answer for each person."""
    names = trials.subject[held.trial]
    found: dict[str, Any] = {
        "people": {
            name: score_trials(trials, held.trial[own], held.p[own]) | {"n_test": int(own.sum())}
            for name in sorted(set(names.tolist()))
            for own in [names == name]
        }
    }
    if trials.timelines is None and is_constant_within(
        trials.y, numbered(trials.subject, trials.run)
    ):
        _, y, p, _ = zip(*_answers(held, trials), strict=True)
        found["by_person"] = score(np.array(y), np.array(p)) | {"n_people": len(y)}
    return found


def _answers(held: HeldOut, trials: Trials) -> list[tuple[str, Any, np.ndarray, int]]:
    """For each person and label: the mean of their probabilities, and the number of trials."""
    names = trials.subject[held.trial]
    groups = numbered(names, held.y)
    rows = (np.flatnonzero(groups == k) for k in range(groups.max() + 1))
    return [(str(names[r[0]]), held.y[r[0]], held.p[r].mean(0), len(r)) for r in rows]


def people_table(held: HeldOut, trials: Trials) -> str:
    """``held_out_people.tsv``."""
    answers, classes = _answers(held, trials), trials.classes
    if trials.regression:
        rows = [[name, count, float(y), float(p[0])] for name, y, p, count in answers]
        return table(["subject", "trials", f"true_{classes[0]}", classes[0]], rows)
    rows = [
        [name, n, classes[y], classes[int(p.argmax())], *p.tolist()] for name, y, p, n in answers
    ]
    return table(["subject", "trials", "true_label", "label", *classes], rows)


def usable_calibration(trials: Trials, groups: Sequence[Group], counts: Sequence[int]) -> list[int]:
    """Those that leave every held-out person some trials to score. A notice names the others."""
    if not counts:
        return []
    sides = [(g.members[fold.train], g.members[fold.test]) for g in groups for fold in g.folds]
    if labels_people(trials) or any(
        np.isin(trials.subject[test], trials.subject[train]).any() for train, test in sides
    ):
        notify("no calibration curve: it needs held-out people who have trials of several labels")
        return []
    people = [
        test[trials.subject[test] == s] for _, test in sides for s in set(trials.subject[test])
    ]
    usable = [
        count
        for count in sorted(set(counts))
        if all(
            len(_calibrating_and_scored(trials, own, count)[1]) >= _FEWEST_SCORED for own in people
        )
    ]
    if dropped := sorted(set(counts) - set(usable)):
        notify(
            f"the calibration curve leaves out {dropped}: someone would have fewer than "
            f"{_FEWEST_SCORED} trials left to score"
        )
    return usable


def _calibrating_and_scored(trials: Trials, own: Index, most: int) -> tuple[Index, Index]:
    """The earliest trials, and the later ones that share no event and no sample with them."""
    own = in_order_of_time(trials, own)
    first, later = own[:most], own[most:]
    if not len(first):
        return first, later
    last, reach = first[-1], trials.windowing.duration - 0.5 / trials.sfreq
    touches = (trials.event[later] == trials.event[last]) | (
        trials.onset[later] < trials.onset[last] + reach
    )
    return first, later[~(touches & (trials.run[later] == trials.run[last]))]


def calibrate(fitter: Fitter, model: Model, test: Index) -> list[dict[str, Any]]:
    """For each tested person, the scores after so many of their earliest labelled trials.

    Every point of a person is scored on the same later trials.
    """
    trials, counts, rows = fitter.trials, fitter.settings.report.calibration or [0], []
    for name in sorted(set(trials.subject[test].tolist())):
        own = test[trials.subject[test] == name]
        first, later = _calibrating_and_scored(trials, own, counts[-1])
        for count in counts:
            adapted, given = model, (trials[first[:count]], fitter.settings)
            if count:
                with tempfile.TemporaryDirectory() as folder:
                    adapted = personal_fit(model, *given, Path(folder), Path(folder)).tuned
            scores = score_trials(trials, later, fitter.probabilities(adapted, later))
            rows.append({"subject": name, "n_trials": count, **scores})
    return rows


def calibration_curve(results: Sequence[FoldResult], trials: Trials) -> list[dict[str, Any]]:
    """A point for each number of trials: the means over people, and each one's scores."""
    rows, names = [row for r in results for row in r.calibration or ()], score_names(trials)
    curve = []
    for count in sorted({row["n_trials"] for row in rows}):
        people = {r["subject"]: {k: r[k] for k in names} for r in rows if r["n_trials"] == count}
        known = {k: [one[k] for one in people.values() if one[k] is not None] for k in names}
        means = {name: float(np.mean(values)) if values else None for name, values in known.items()}
        curve.append({"n_trials": count, **means, "people": people})
    return curve
