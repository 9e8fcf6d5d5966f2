"""How sure a run's scores are: intervals, and a permutation test against chance."""

from typing import Any

import numpy as np
from scipy import stats

from eegtorch.data import Trials
from eegtorch.data.internal import is_constant_within, labels_people, numbered
from eegtorch.training.tasks._task import HeldOut, Score, Task

FEWEST_PEOPLE = 5  # for an interval, or a paired test, over people
_MOST_GROUPS = 25  # into which events and recordings are dealt for the jackknife
_PERMUTATIONS = 1999


def _labelled_units(held: HeldOut, trials: Trials) -> tuple[str, np.ndarray, np.ndarray]:
    """What a label belongs to; each trial's unit of that kind; and the next larger unit."""
    people = numbered(trials.subject[held.trial])
    runs = numbered(people, trials.run[held.trial])
    if labels_people(trials):
        return "people", people, np.zeros_like(people)
    if is_constant_within(trials.y, numbered(trials.subject, trials.run)):
        return "recordings", runs, people
    return "events", numbered(runs, trials.event[held.trial], *[held.y] * (held.y.ndim == 1)), runs


def intervals(held: HeldOut, trials: Trials, task: Task) -> dict[str, Any]:
    """At 95 %, of the means over folds: Student's, with the jackknife's standard error.

    With enough people it leaves out one at a time, and so holds for people like them. Otherwise it
    holds for new trials of the same people and the same models.
    """
    over, units, _ = _labelled_units(held, trials)
    people = numbered(trials.subject[held.trial])
    if over == "people" or people.max() + 1 >= FEWEST_PEOPLE:
        over, units, groups = "people", people, people
    else:
        groups = np.random.default_rng(0).permutation(units.max() + 1)[units] % _MOST_GROUPS
    names, score = task.scores, task._scorer(trials)

    def scores(rows: np.ndarray) -> list[float | None]:
        found = score(held.trial[rows], held.p[rows]) if len(rows) else {}
        return [found.get(name) for name in names]

    folds = [np.flatnonzero(held.fold == k) for k in range(held.fold.max() + 1)]
    whole = np.array([scores(rows) for rows in folds], float)
    without = np.tile(whole, (groups.max() + 1, 1, 1))
    for k, rows in enumerate(folds):
        for group in np.unique(groups[rows]):
            without[group, k] = np.array(scores(rows[groups[rows] != group]), float)
    found = {
        name: _interval(names[name], whole[:, k], without[..., k], units.max() + 1)
        for k, name in enumerate(names)
    }
    return {"over": over, **found}


def _interval(
    score: Score, folds: np.ndarray, without: np.ndarray, n_units: int
) -> list[float] | None:
    means = [np.nanmean(row) for row in without if not np.isnan(row).all()]
    if len(means) < 2 or np.isnan(folds).all():
        return None
    mean, least, most = float(np.nanmean(folds)), score.low, score.high
    reach = stats.t.ppf(0.975, len(means) - 1) * np.sqrt((len(means) - 1) * np.var(means))
    # A perfect score shows no spread; the binomial bound still holds.
    if mean == most and least > -np.inf:
        reach = (1 - 0.025 ** (1 / n_units)) * (most - least)
    return [float(max(least, mean - reach)), float(min(most, mean + reach))]


def permutation_test(
    held: HeldOut, trials: Trials, task: Task, seed: int, *, pretrained: bool = False
) -> dict[str, Any]:
    """Whether the held-out predictions rank the labels better than permuted ones.

    Labels move between the units that they belong to, within their recording or person, and within
    their fold if that leaves any to move. The models are not fitted again. Where folds train on
    each other's trials, each pair of trials counts twice, so the permutations' variance is doubled.
    """
    is_ranked = task._ranked(trials)
    held = HeldOut(*(part[is_ranked[held.trial]] for part in held))
    if not len(held.trial):
        return {"p_value": None, "permuted": "events", "n_permutations": 0}
    permuted, units, blocks = _labelled_units(held, trials)
    tests_all = len(held.trial) == is_ranked.sum()
    is_cross_validated = pretrained or tests_all
    folds = held.fold if not is_constant_within(held.y, numbered(blocks, held.fold)) else 0 * blocks
    units, blocks = numbered(units, folds), numbered(blocks, folds)
    ranks = np.empty_like(held.p)
    for fold in np.unique(folds):
        own = folds == fold
        ranks[own] = stats.rankdata(held.p[own], axis=0) / (own.sum() + 1) - 0.5
    firsts, sizes = np.unique(units, return_index=True, return_counts=True)[1:]
    evidence = np.stack([np.bincount(units, column) / sizes for column in ranks.T], 1)
    y, block = held.y[firsts], blocks[firsts]
    columns, values = task._permuted(y)
    order, generator = block.argsort(), np.random.default_rng(seed)

    def statistic(sources: np.ndarray) -> float:
        return float(evidence[order, columns[sources]] @ values[sources])

    null = np.array(
        [statistic((block + generator.random(len(y))).argsort()) for _ in range(_PERMUTATIONS)]
    )
    null = null.mean() + (null - null.mean()) * np.sqrt(1 + is_cross_validated)
    count = (null >= statistic(order) - 1e-9 * np.abs(null).max()).sum()
    return {
        "p_value": float((count + 1) / (_PERMUTATIONS + 1)),
        "permuted": permuted,
        "n_permutations": _PERMUTATIONS,
    }
