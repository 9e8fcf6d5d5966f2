"""One worker of a sweep."""

import copy
import sys
from collections.abc import Mapping
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
from omegaconf import DictConfig
from optuna.trial import TrialState
from submitit.core.utils import UncompletedJobError

from eegtorch._runtime.config import without_variables
from eegtorch._runtime.folders import locked
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.models import Pipeline
from eegtorch.sweeps._evaluation import Sides, evaluate, mean
from eegtorch.sweeps._space import Models, Space, keys_by_model, late_keys, with_parameters
from eegtorch.sweeps._study import TO_DIE, Study
from eegtorch.training import Task
from eegtorch.training.internal import (
    BatchedFolds,
    FitLog,
    PrefixCache,
    Settings,
    is_closed_form,
    on_rank_zero,
    settings_from,
    task_for,
)

_FEWEST_CURVES, _FIRST_PRUNED_EPOCH = 4, 3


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
    models: Models
    group_size: int | None
    name: str  # of its outer fold, if it has one

    def settings(self, parameters: Mapping[str, Any]) -> Settings:
        """Return those of a trial."""
        return settings_of(self.config, parameters, self.models)

    def task_of(self, settings: Settings) -> Task:
        """Return a trial's task, which holds its rule for events."""
        is_searched = any(key.startswith("detection.") for key in self.space)
        return task_for(self.trials, settings) if is_searched else self.task


def settings_of(
    config: DictConfig, parameters: Mapping[str, Any], models: Models | None = None
) -> Settings:
    """Return the settings of a config with these values."""
    return settings_from(without_variables(with_parameters(config, parameters, models), [Settings]))


def work(search: Search, worker: int) -> None:
    """Run trials until the study has enough."""
    base = search.settings({})

    def alone() -> None:
        with locked(search.folder, f"worker-{worker}", TO_DIE):
            _Worker(search, worker, base).run()

    on_rank_zero(base.trainer, alone)


class _Worker:
    """Takes a group of trials at a time. All of a group have the first one's costly settings."""

    def __init__(self, search: Search, number: int, base: Settings) -> None:
        self._search, self._number, self._base = search, number, base
        self._study, self._cache = Study(search.folder), PrefixCache(search.trials)
        self._keys = keys_by_model(search.space, search.config, search.models)
        self._late = {
            name: late_keys(
                keys, with_parameters(search.config, {"model": name} if name else {}, search.models)
            )
            for name, keys in self._keys.items()
        }
        self._batched: tuple[Trials, BatchedFolds] | None = None

    def run(self) -> None:
        self._study.reclaim(self._number)
        while group := self._group():
            for trial, batched in zip(group, self._at_once(group), strict=True):
                try:
                    state, value = self._scored(trial, batched)
                except (OSError, UncompletedJobError):  # a full disk or a time limit: run it later
                    raise
                except optuna.TrialPruned:
                    state, value = TrialState.PRUNED, None
                except Exception as error:
                    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                    trial.set_user_attr("error", f"{kind}{error}")
                    state, value = TrialState.FAIL, None
                self._study.optuna.tell(trial, value, state)
                if self._base.trainer.progress:
                    result = trial.user_attrs.get("error", "") if value is None else f"{value:.3f}"
                    name = f"{self._search.name} trial {trial.number}".strip()
                    print(f"{name}: {state.name.lower()} {result}", file=sys.stderr)

    def _group(self) -> list[optuna.Trial]:
        search, base = self._search, self._base
        late = set().union(*self._late.values())
        has_costly = bool(search.space.keys() - late)
        size = search.group_size or min(
            8 if has_costly else 16, search.total // max(6, base.workers)
        )
        size = max(1, size) if late and (search.group_size or self._is_closed_form(base)) else 1
        claim = partial(self._study.claim, self._number, search.total, search.space, base.seed)
        claim = partial(claim, by_model=self._keys, n_random=max(6, 3 * size * has_costly))
        if (first := claim()) is None:
            return []
        group, fixed = [first], self._costly(first)
        while len(group) < size and fixed != first.params and (trial := claim(fixed=fixed)):
            group.append(trial)
        return group

    def _costly(self, trial: optuna.Trial) -> dict[str, Any]:
        late = self._late[trial.params.get("model")]
        return {key: value for key, value in trial.params.items() if key not in late}

    def _is_closed_form(self, settings: Settings) -> bool:
        return settings.init is None and is_closed_form(settings.options, self._search.trials)

    def _at_once(self, group: list[optuna.Trial]) -> list[tuple[Settings, list[Any]] | None]:
        """Fit all folds of all trials together. What fails is left to the loop, which says why."""
        costly, search = self._costly(group[0]), self._search
        try:
            if not self._is_closed_form(settings := search.settings(costly)):
                return [None] * len(group)
            trials, pipelines = self._cache.aligned(settings.options), {}
            for trial in (trial for trial in group if self._costly(trial) == costly):
                stages = copy.deepcopy(settings.model.stages)
                for key in trial.params.keys() - costly.keys():
                    *path, name = key.split(".")[2:]
                    reduce(dict.__getitem__, path, stages)[name] = trial.params[key]
                stages = search.task._stages(stages)
                pipelines[trial] = Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
            if self._batched is None or self._batched[0] is not trials:
                self._batched = trials, BatchedFolds(trials, search.folds, settings.options)
            found = dict(
                zip(pipelines, self._batched[1].answers([*pipelines.values()]), strict=True)
            )
        except InputError:
            return [None] * len(group)
        return [(settings, own) if (own := found.get(trial)) else None for trial in group]

    def _scored(
        self, trial: optuna.Trial, batched: tuple[Settings, list[Any]] | None
    ) -> tuple[TrialState, float | None]:
        search, prefix = self._search, f"{self._search.name}/trial-{trial.number}".lstrip("/")
        named = {f"{prefix}/fold-{k + 1}": fold for k, fold in enumerate(search.folds)}
        if batched is None:
            scores = self._fold_by_fold(trial, named)
        else:
            score = search.task_of(settings := batched[0])._search_scorer(search.trials)
            each = [
                score(fold.test, own) for fold, own in zip(search.folds, batched[1], strict=True)
            ]
            if settings.trainer.logger:
                settings = search.settings(trial.params)
                for name, found in zip(named, each, strict=True):
                    with FitLog(settings, name) as log:
                        log.scores(found)
            trial.set_user_attr("folds", scores := [found[search.metric] for found in each])
        if (value := mean(scores)) is None:
            raise InputError(
                f"{search.metric} is defined in no fold, as each holds one class; choose another "
                "search.metric"
            )
        return TrialState.COMPLETE, value

    def _fold_by_fold(self, trial: optuna.Trial, named: dict[str, Sides]) -> list[float | None]:
        search, settings = self._search, self._search.settings(trial.params)
        scores = list(trial.user_attrs.get("folds", []))  # an interrupted trial goes on
        left, watch = dict(list(named.items())[len(scores) :]), partial(self._watch, trial)
        task = search.task_of(settings)
        for _, found in evaluate(self._cache, task, settings, left, len if scores else watch):
            scores.append(found[search.metric])
            trial.set_user_attr("folds", scores)
            if (so_far := mean(scores)) is not None:
                trial.report(so_far, len(scores) - 1)
                if len(scores) < len(named) and trial.should_prune():
                    raise optuna.TrialPruned
        return scores

    def _watch(self, trial: optuna.Trial, curve: list[dict[str, float]]) -> None:
        """Prune a network whose best validation loss is in the worst quarter for its epoch."""
        if "val_loss" not in curve[0] or curve[0]["epoch"] == 0:  # it has no start from scratch
            return
        best = np.minimum.accumulate([row["val_loss"] for row in curve]).tolist()
        trial.set_user_attr("curve", best)
        done = self._study.optuna.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        others = [own[: len(best)][-1] for one in done if (own := one.user_attrs.get("curve"))]
        is_due = len(others) >= _FEWEST_CURVES and len(best) >= _FIRST_PRUNED_EPOCH
        if is_due and best[-1] > np.quantile(others, 0.75):
            raise optuna.TrialPruned
