"""Scores for each person of a run that holds people out, and the calibration curve."""

from collections.abc import Collection, Sequence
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
from eegtorch.training._compat import ALWAYS_SCORED
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._workspace import temporary_workspace
from eegtorch.training.run._plan import Group
from eegtorch.training.tasks._task import FoldResult, HeldOut, Task

_FEWEST_SCORED = 10  # trials of a person, after those that calibrate


def people_metrics(held: HeldOut, trials: Trials, task: Task) -> dict[str, Any]:
    """Each person's scores. If whole recordings have a label, also one answer for each person."""
    names, score = trials.subject[held.trial], task._scorer(trials)
    found: dict[str, Any] = {
        "people": {
            name: score(held.trial[own], held.p[own]) | {"n_test": int(own.sum())}
            for name in sorted(set(names.tolist()))
            for own in [names == name]
        }
    }
    if trials.timelines is None and is_constant_within(
        trials.y, numbered(trials.subject, trials.run)
    ):
        _, y, p, _ = zip(*_answers(held, trials), strict=True)
        scores = task.score(np.array(y), np.array(p))
        found["by_person"] = dict.fromkeys(ALWAYS_SCORED) | scores | {"n_people": len(y)}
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


def calibrate(
    fitter: Fitter, model: Model, test: Index, counts: Sequence[int]
) -> list[dict[str, Any]]:
    """For each tested person, the scores after so many of their earliest labelled trials.

    Every point of a person is scored on the same later trials.
    """
    trials, score, rows = fitter.trials, fitter.task._scorer(fitter.trials), []
    for name in sorted(set(trials.subject[test].tolist())):
        own = test[trials.subject[test] == name]
        first, later = _calibrating_and_scored(trials, own, counts[-1])
        for count in counts:
            with temporary_workspace() as workspace:
                adapted = (
                    fitter.personal_fit(model, first[:count], workspace).tuned if count else model
                )
            scores = score(later, fitter.answers(adapted, later))
            rows.append({"subject": name, "n_trials": count, **scores})
    return rows


def calibration_curve(
    results: Sequence[FoldResult], names: Collection[str]
) -> list[dict[str, Any]]:
    """A point for each number of trials: the means over people, and each one's scores."""
    rows, curve = [row for r in results for row in r.calibration or ()], []
    for count in sorted({row["n_trials"] for row in rows}):
        people = {r["subject"]: {k: r[k] for k in names} for r in rows if r["n_trials"] == count}
        known = {k: [one[k] for one in people.values() if one[k] is not None] for k in names}
        means = {name: float(np.mean(values)) if values else None for name, values in known.items()}
        curve.append({"n_trials": count, **means, "people": people})
    return curve
