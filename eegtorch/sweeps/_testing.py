"""Score a search's best config, and the one that it began with, on data that it never saw."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eegtorch._runtime.files import atomic
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.sweeps._evaluation import Division, Scores, evaluate, mean
from eegtorch.sweeps._space import starting_point
from eegtorch.sweeps._study import Study
from eegtorch.sweeps._worker import Search
from eegtorch.training import Task
from eegtorch.training.internal import HeldOut, PrefixCache, Settings, intervals, on_rank_zero

ANSWERS = ".tested"


class Tested(NamedTuple):
    """One search's results, by subject or for ``all``. ``start`` is empty if that config fails."""

    parameters: dict[str, Any]
    search_score: float | None
    test: list[np.ndarray]
    answers: list[np.ndarray]
    best: dict[str, Scores]
    start: dict[str, Scores]
    n_configs: int


def tested(
    study: Study,
    search: Search,
    trials: Trials,
    division: Division,
    launch: Callable[[Settings, list[Any]], list[Any]],
) -> Tested:
    """Test each config once: its answers are kept for a later call."""
    best, sides = study.optuna.best_trial, division.final

    def results(name: str, parameters: Mapping[str, Any]) -> tuple[list[Any], dict[str, Scores]]:
        settings, file = search.settings(parameters), search.folder / ANSWERS / f"{name}.npz"
        task, logged = (
            search.task_of(settings),
            f"{search.name}/{'start' if name == 'start' else 'best'}",
        )
        if not file.exists():
            folds = {f"{logged.lstrip('/')}/{group}": fold for group, fold in sides.items()}
            (found,) = launch(settings, [partial(_answers, trials, task, settings, folds)])
            with atomic(file) as scratch, scratch.open("wb") as stream:
                np.savez(stream, *found)
        with np.load(file) as stored:
            answers, score = list(stored.values()), task._search_scorer(trials)
        return answers, {
            k: score(s.test, p) for (k, s), p in zip(sides.items(), answers, strict=True)
        }

    answers, scores = results(str(best.number), best.params)
    start, known = scores, study.optuna.user_attrs.get("tested", {})
    if str(best.number) not in known:
        study.optuna.set_user_attr("tested", known := known | {str(best.number): scores})
    if best.params != starting_point(search.space, search.config, search.models):
        try:
            start = results("start", {})[1]
        except InputError:
            start = {}
    tests = [fold.test for fold in sides.values()]
    return Tested(best.params, best.value, tests, answers, scores, start, len(known))


def _answers(trials: Trials, task: Task, settings: Settings, folds: Any) -> list[Any]:
    def answers() -> list[Any]:
        return [found for found, _ in evaluate(PrefixCache(trials), task, settings, folds)]

    return on_rank_zero(settings.trainer, answers) or []


def metrics_of(
    tests: Mapping[str, Tested], trials: Trials, task: Task, metric: str
) -> dict[str, Any]:
    """Return the entries of ``metrics.json`` that come from the untouched data."""

    def score(scores: Mapping[str, Scores]) -> float | None:
        return mean([one[metric] for one in scores.values()])

    sets = [rows for one in tests.values() for rows in one.test]
    index, folds = np.concatenate(sets), np.repeat(range(len(sets)), list(map(len, sets)))
    answers = np.concatenate([own for one in tests.values() for own in one.answers])
    bounds = intervals(HeldOut(index, folds, trials.y.numpy()[index], answers), trials, task)
    found = {
        "test_score": mean([score(one.best) for one in tests.values()]),
        "test_interval": bounds.get(metric),
        "test_interval_over": bounds["over"],
        "start_test_score": mean([score(one.start) for one in tests.values()]),
        "test": {
            f"{k}/{name}".lstrip("/"): own
            for k, one in tests.items()
            for name, own in one.best.items()
        },
        "tested": _who(trials, index),
        "n_configs_tested": max(one.n_configs for one in tests.values()),
        "n_test_examples": len(index),
    }
    if "" not in tests:
        found["outer_folds"] = [
            {
                "name": name,
                "parameters": one.parameters,
                "search_score": one.search_score,
                "test_score": score(one.best),
                "start_test_score": score(one.start),
                "tested": _who(trials, np.concatenate(one.test)),
            }
            for name, one in tests.items()
        ]
    return found


def _who(trials: Trials, index: np.ndarray) -> dict[str, list[str]]:
    """Return the tested recordings of each tested person."""
    people, runs = trials.subject[index], trials.run[index]
    return {
        name: sorted(set(runs[people == name].tolist())) for name in sorted(set(people.tolist()))
    }
