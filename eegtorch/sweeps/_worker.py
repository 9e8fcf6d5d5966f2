"""One worker of a sweep."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import optuna
from omegaconf import DictConfig
from optuna.trial import TrialState
from submitit.core.utils import UncompletedJobError

from eegtorch._runtime.config import without_variables
from eegtorch._runtime.folders import locked
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.sweeps._evaluation import Sides, evaluate, mean
from eegtorch.sweeps._space import Space, with_parameters
from eegtorch.sweeps._study import TO_DIE, Study
from eegtorch.training import Task
from eegtorch.training.internal import PrefixCache, Settings, on_rank_zero, settings_from


class Search(NamedTuple):
    """All that a worker is given. It holds nothing of the data that is kept for the final score."""

    folder: Path
    config: DictConfig
    space: Space
    metric: str
    total: int
    trials: Trials
    task: Task
    folds: list[Sides]


def settings_of(config: DictConfig, parameters: dict[str, Any]) -> Settings:
    """Those of a trial."""
    return settings_from(without_variables(with_parameters(config, parameters), [Settings]))


def work(search: Search, worker: int) -> None:
    """Run trials until the study has enough."""
    base = settings_of(search.config, {})
    on_rank_zero(base.trainer, lambda: _work(search, worker, base))


def _work(search: Search, worker: int, base: Settings) -> None:
    with locked(search.folder, f"worker-{worker}", TO_DIE):
        study, cache = Study(search.folder), PrefixCache(search.trials)
        study.reclaim(worker)
        while trial := study.claim(worker, search.total, search.space, base.seed):
            try:
                state, value = _run(trial, search, cache)
            except (
                OSError,
                UncompletedJobError,
            ):  # a full disk or a time limit: run it again later
                raise
            except Exception as error:
                cause = (
                    str(error)
                    if isinstance(error, InputError)
                    else f"{type(error).__name__}: {error}"
                )
                trial.set_user_attr("error", cause)
                state, value = TrialState.FAIL, None
            study.optuna.tell(trial, value, state)
            if base.trainer.progress:
                result = trial.user_attrs.get("error", "") if value is None else f"{value:.3f}"
                print(f"trial {trial.number}: {state.name.lower()} {result}", file=sys.stderr)


def _run(
    trial: optuna.Trial, search: Search, cache: PrefixCache
) -> tuple[TrialState, float | None]:
    settings = settings_of(search.config, trial.params)
    scores = list(trial.user_attrs.get("folds", []))  # an interrupted trial goes on
    named = [(f"trial-{trial.number}/fold-{k + 1}", fold) for k, fold in enumerate(search.folds)]
    for found in evaluate(cache, search.task, settings, dict(named[len(scores) :])):
        scores.append(found[search.metric])
        trial.set_user_attr("folds", scores)
        if (so_far := mean(scores)) is not None:
            trial.report(so_far, len(scores) - 1)
            if len(scores) < len(search.folds) and trial.should_prune():
                return TrialState.PRUNED, None
    if (value := mean(scores)) is None:
        raise InputError(
            f"{search.metric} is defined in no fold, as each holds one class; choose another "
            "search.metric"
        )
    return TrialState.COMPLETE, value
