"""Keep a part of the data from the search, and score configs on either part."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain, zip_longest
from typing import Any, NamedTuple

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
    """Set the last folds of the split aside, and split the rest again in the same way."""
    held = {
        group.name: _sides(group)[-max(1, int(test_fraction * len(group.folds) + 0.5)) :]
        for group in plan(trials, task, settings)
    }
    return _without(held, trials, task, settings, f"test_fraction={test_fraction:g} of the folds")


def nest(trials: Trials, task: Task, settings: Settings, count: int) -> dict[str, Division]:
    """Deal the split's folds into so many test sets. The last division, unnamed, has none."""
    groups = plan(trials, task, settings)
    if (fewest := min(len(group.folds) for group in groups)) < count:
        raise InputError(
            f"outer_folds={count}, but the split has only {fewest}; lower it, or split otherwise"
        )
    return {
        f"outer-{k + 1}": _without(
            {group.name: _sides(group)[k::count] for group in groups},
            *(trials, task, settings, f"one of outer_folds={count}"),
        )
        for k in range(count)
    } | {"": Division(np.arange(len(trials)), _in_turn(groups), {})}


def _without(
    held: dict[str, list[Sides]], trials: Trials, task: Task, settings: Settings, what: str
) -> Division:
    """The training set of a fixed split is cut into stratified folds."""
    final = {
        name: Sides(
            reduce(np.intersect1d, [fold.train for fold in own]),
            np.concatenate([fold.test for fold in own]),
        )
        for name, own in held.items()
    }
    seen = np.sort(np.concatenate([fold.train for fold in final.values()]))
    if settings.split["_target_"] == "eegtorch.data.split_fixed":  # nothing is left of its test set
        within = {"within_subject": settings.split["within_subject"], "seed": settings.seed}
        settings = replace(settings, split={"_target_": "eegtorch.data.split_stratified"} | within)
    try:
        return Division(seen, _in_turn(plan(trials[seen], task, settings)), final)
    except InputError as error:
        raise InputError(f"with {what} set aside, {error}") from error


def _in_turn(groups: list[Group]) -> list[Sides]:
    """Subjects take turns, so that pruning does not go by the first alone."""
    return [fold for fold in chain(*zip_longest(*map(_sides, groups))) if fold is not None]


def evaluate(
    cache: PrefixCache,
    task: Task,
    settings: Settings,
    folds: dict[str, Sides],
    watch: Callable[[Any], object] = len,
) -> Iterator[tuple[Any, Scores]]:
    """Train on each in turn, and yield its answers and scores. Loggers get it under its name.

    ``watch`` is shown the first one's learning curve after each epoch.
    """
    fitter = Fitter(settings.trained, cache, task, settings.options)
    for name, (train, test) in folds.items():
        with FitLog(settings, name) as log, temporary_workspace(log.loggers) as workspace:
            found = fitter.answers(fitter.fit(train, workspace._replace(watch=watch)).tuned, test)
            log.scores(scores := task._search_scorer(fitter.trials)(test, found))
        watch = len
        yield found, scores


def mean(values: list[float | None]) -> float | None:
    """Of those that are defined."""
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _sides(group: Group) -> list[Sides]:
    return [Sides(group.members[fold.train], group.members[fold.test]) for fold in group.folds]
