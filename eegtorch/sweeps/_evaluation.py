"""Keep a part of the data from the search, and score configs on either part."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.training import Task
from eegtorch.training.internal import (
    FitLog,
    Fitter,
    Group,
    PrefixCache,
    Settings,
    plan,
    temporary_workspace,
)

Scores = dict[str, float | None]


class Sides(NamedTuple):
    """The indices to train on and to test on."""

    train: np.ndarray
    test: np.ndarray


class Division(NamedTuple):
    """The trials that the search sees, its folds within them, and the final tests in all trials."""

    seen: np.ndarray
    folds: list[Sides]
    final: dict[str, Sides]


def divide(trials: Trials, task: Task, settings: Settings, test_fraction: float) -> Division:
    """Set the last folds of the split aside, and split the rest again in the same way.

    The training set of a fixed split is cut into stratified folds.
    """
    final = {}
    for group in plan(trials, task, settings):
        count = max(1, int(test_fraction * len(group.folds) + 0.5))
        held = _sides(group)[-count:]
        train = reduce(np.intersect1d, [fold.train for fold in held])
        final[group.name] = Sides(train, np.concatenate([fold.test for fold in held]))
    seen = np.sort(np.concatenate([fold.train for fold in final.values()]))
    if settings.split["_target_"] == "eegtorch.data.split_fixed":  # nothing is left of its test set
        within = {"within_subject": settings.split["within_subject"], "seed": settings.seed}
        settings = replace(settings, split={"_target_": "eegtorch.data.split_stratified"} | within)
    try:
        groups = plan(trials[seen], task, settings)
    except InputError as error:
        raise InputError(
            f"with test_fraction={test_fraction:g} of the folds set aside, {error}"
        ) from error
    # Subjects take turns, so that pruning does not go by the first alone.
    folds = [fold for fold in chain(*zip_longest(*map(_sides, groups))) if fold is not None]
    return Division(seen, folds, final)


def evaluate(
    cache: PrefixCache, task: Task, settings: Settings, folds: dict[str, Sides]
) -> Iterator[Scores]:
    """Train and score on each in turn. The config's loggers get it under its name."""
    fitter = Fitter(settings.trained, cache, task, settings.options)
    for name, (train, test) in folds.items():
        with FitLog(settings, name) as log, temporary_workspace(log.loggers) as workspace:
            found = fitter.answers(fitter.fit(train, workspace).tuned, test)
            log.scores(scores := task._scorer(fitter.trials)(test, found))
        yield scores


def mean(values: list[float | None]) -> float | None:
    """Of those that are defined."""
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _sides(group: Group) -> list[Sides]:
    return [Sides(group.members[fold.train], group.members[fold.test]) for fold in group.folds]
