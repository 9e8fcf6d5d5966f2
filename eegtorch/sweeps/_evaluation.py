"""Keep a part of the data from the search, and score configs on either part."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.training.internal import FitLog, Fitter, Group, Settings, plan, score_trials

Scores = dict[str, float | None]


class Task(NamedTuple):
    """The indices to train on and to test on."""

    train: np.ndarray
    test: np.ndarray


class Division(NamedTuple):
    """The trials that the search sees, its folds within them, and the final tests in all trials."""

    seen: np.ndarray
    folds: list[Task]
    final: dict[str, Task]


def divide(trials: Trials, settings: Settings, test_fraction: float) -> Division:
    """Set the last folds of the split aside, and split the rest again in the same way.

    The training set of a fixed split is cut into stratified folds.
    """
    final = {}
    for group in plan(trials, settings):
        count = max(1, int(test_fraction * len(group.folds) + 0.5))
        held = _tasks(group)[-count:]
        train = held[0].train
        for task in held[1:]:
            train = np.intersect1d(train, task.train)
        final[group.name] = Task(train, np.concatenate([task.test for task in held]))
    seen = np.sort(np.concatenate([task.train for task in final.values()]))
    if settings.split["_target_"] == "eegtorch.data.split_fixed":  # nothing is left of its test set
        within = {"within_subject": settings.split["within_subject"], "seed": settings.seed}
        settings = replace(settings, split={"_target_": "eegtorch.data.split_stratified"} | within)
    try:
        groups = plan(trials[seen], settings)
    except InputError as error:
        raise InputError(
            f"with test_fraction={test_fraction:g} of the folds set aside, {error}"
        ) from error
    # Subjects take turns, so that pruning does not go by the first alone.
    folds = [task for task in chain(*zip_longest(*map(_tasks, groups))) if task is not None]
    return Division(seen, folds, final)


def evaluate(fitter: Fitter, tasks: dict[str, Task]) -> Iterator[Scores]:
    """Train and score on each in turn. The config's loggers get it under its name."""
    for name, (train, test) in tasks.items():
        with FitLog(fitter.settings, name) as log:
            found = fitter.probabilities(fitter.fit_without_logs(train, log.loggers), test)
            log.scores(scores := score_trials(fitter.trials, test, found))
        yield scores


def mean(values: list[float | None]) -> float | None:
    """Of those that are defined."""
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _tasks(group: Group) -> list[Task]:
    return [Task(group.members[fold.train], group.members[fold.test]) for fold in group.folds]
