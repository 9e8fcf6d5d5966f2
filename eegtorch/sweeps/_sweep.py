"""A whole run of ``eegtorch sweep``."""

import copy
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict

from eegtorch._runtime.config import escaped, flattened, resolved, typed, without_variables
from eegtorch._runtime.files import remove, write_json, write_text
from eegtorch._runtime.folders import locked
from eegtorch._runtime.hydra_loader import compose
from eegtorch._runtime.overrides import escape
from eegtorch.core.checks import check_choice, check_count, check_fraction
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.kernels import backend
from eegtorch.launch.internal import launch, results
from eegtorch.sweeps._evaluation import Division, Scores, divide, evaluate, mean
from eegtorch.sweeps._report import render_report, trials_table
from eegtorch.sweeps._space import read_space, starting_point, with_parameters
from eegtorch.sweeps._study import JOURNAL, Study, recover_journal
from eegtorch.sweeps._worker import Search, settings_of, work
from eegtorch.training import Task
from eegtorch.training.internal import (
    Digest,
    PrefixCache,
    Settings,
    adaptation_in_words,
    among_started_ranks,
    announce,
    continued,
    load_trials,
    on_rank_zero,
    settings_from,
    versions,
)

_WRITTEN = ("metrics.json", "report.html", "best.yaml", "trials.csv", JOURNAL)
_REMEDY = "choose another output, or pass overwrite=true"


@dataclass
class _SearchSettings:
    metric: str
    space: dict[str, Any]


@dataclass
class _SweepSettings:
    trials: int
    test_fraction: float
    search: _SearchSettings

    def __post_init__(self) -> None:
        check_count("trials", self.trials)
        if not 0 < check_fraction("test_fraction", self.test_fraction) <= 0.5:
            raise InputError(
                f"test_fraction={self.test_fraction:g} must be above 0 and at most 0.5"
            )


def compose_config(
    overrides: Sequence[str], *, config_dir: str | os.PathLike[str] | None = None
) -> DictConfig:
    """The config that ``eegtorch sweep`` would use for these command-line options.

    Args:
        overrides: The options, such as ``["experiment=demo", "trials=20", "output=runs/sweep"]``.
            They are those of ``eegtorch train``, plus ``trials``, ``test_fraction`` and ``search``.
        config_dir: A folder with config groups of your own, to search beside the shipped ones.

    Returns:
        The Hydra config, for :func:`sweep`.
    """
    return compose("sweep", overrides, config_dir)


def sweep(config: DictConfig) -> dict[str, Any]:
    """Search for the best config, or continue the search that the output folder holds.

    It writes ``trials.csv``, ``best.yaml``, ``metrics.json`` and ``report.html`` to the config's
    ``output``.

    Args:
        config: A config from :func:`compose_config`.

    Returns:
        The content of ``metrics.json``. It has the best ``parameters``, their ``search_score``, and
        their ``test_score`` on data that the search did not see. Under torchrun or srun, the ranks
        above 0 return an empty dictionary.
    """
    return among_started_ranks(lambda: _settings(config).trainer, lambda: _sweep(config)) or {}


def _settings(config: DictConfig) -> Settings:
    content = without_variables(config, [Settings, _SweepSettings])
    settings = settings_from(
        {k: content[k] for k in content.keys() - _SweepSettings.__annotations__}
    )
    if settings.workers > 1 or settings.launcher.name != "local":
        raise InputError(
            "torchrun or srun has started the processes; leave out workers and launcher"
        )
    return settings


def _sweep(config: DictConfig) -> dict[str, Any]:
    content, config = without_variables(config, [Settings, _SweepSettings]), copy.deepcopy(config)
    config.output = escape(str(content["output"]))  # a resolver may answer otherwise in a worker
    with locked(folder := Path(str(content["output"]))):
        recover_journal(folder)
        goes_on = (folder / JOURNAL).is_file() and not content.get("overwrite")
        if goes_on and (study := Study(folder).optuna).trials:
            stored, plain = study.user_attrs["begun"]["config"], json.loads(json.dumps(content))
            content = continued(stored, plain, "sweep", f"the sweep in {folder}", _REMEDY)
            config = _with_values(config, content)
        return _search(config, content)


def _search(config: DictConfig, content: dict[str, Any]) -> dict[str, Any]:
    with open_dict(config):
        own = {
            key: content[key]
            for key in _SweepSettings.__annotations__
            if config.pop(key, None) is not None
        }
    options, settings = typed(_SweepSettings, own), settings_of(config, {})
    space, folder = read_space(options.search.space, config), Path(settings.output)
    if not (folder / JOURNAL).exists() and (
        present := [name for name in _WRITTEN if (folder / name).exists()]
    ):
        raise InputError(
            f"{folder} holds {', '.join(present)}, which no sweep wrote; choose another output"
        )
    trials, task, digest = load_trials(settings)
    metric, usable = options.search.metric, [k for k, v in task.scores.items() if not v.is_error]
    check_choice("search.metric", metric, usable)
    division = divide(trials, task, settings, options.test_fraction)
    seen = trials[division.seen]
    PrefixCache(seen).aligned(settings.options)  # or every trial would fail in that
    search = Search(folder, config, space, metric, options.trials, seen, task, division.folds)

    for name in _WRITTEN * settings.overwrite:
        remove(folder / name)
    study = Study(folder)
    _check_or_begin(study, search, content, digest)
    announce(trials, settings)
    study.reclaim()
    left = options.trials - sum(trial.state.is_finished() for trial in study.optuna.trials)
    try:
        if left > 0:
            _launch(
                settings, [partial(work, search, k) for k in range(min(left, settings.workers))]
            )
    finally:
        write_text(folder / "trials.csv", trials_table(study.optuna, space))
    return _conclude(study, search, trials, division)


def _with_values(config: DictConfig, content: dict[str, Any]) -> DictConfig:
    """Return a config that resolves to ``content``, with the references that searching needs."""

    def linked(raw: Any, value: Any) -> Any:
        if isinstance(raw, dict) and isinstance(value, dict):
            return {key: linked(raw.get(key), part) for key, part in value.items()}
        return raw if "${" in repr(raw) else escaped(value)

    raw: Any = OmegaConf.to_container(config)
    variables = {
        k: v
        for k, v in raw.items()
        if k not in without_variables(config, [Settings, _SweepSettings])
    }
    found = flattened(resolved(config := OmegaConf.create(variables | linked(raw, content))))
    for key, value in flattened(content).items():
        if found[key] != value:
            OmegaConf.update(config, key, escaped(value), merge=False)
    return config


def _launch(settings: Settings, tasks: list[Any]) -> list[Any]:
    shape = {"nodes": settings.trainer.num_nodes, "ranks_per_node": settings.trainer.devices}
    return results(launch(settings.launcher, tasks, len(tasks), Path(settings.output), **shape))


def _check_or_begin(study: Study, search: Search, content: dict[str, Any], digest: Digest) -> None:
    if not study.optuna.trials:
        study.optuna.set_user_attr(
            "begun", {"format_version": 1, "config": content, "data": digest.text}
        )
        study.optuna.enqueue_trial(starting_point(search.space, search.config))
    begun = study.optuna.user_attrs["begun"]["data"]
    digest.check(begun, f"the sweep in {search.folder} began", _REMEDY)


def _conclude(study: Study, search: Search, trials: Trials, division: Division) -> dict[str, Any]:
    done = study.optuna.trials
    states = [trial.state.name.lower() for trial in done]
    if "complete" not in states:
        raise InputError(
            f"all {len(done)} trials failed, the first with: {done[0].user_attrs.get('error')}"
        )
    best, tested = study.optuna.best_trial, study.optuna.user_attrs.get("tested", {})
    chosen = with_parameters(search.config, best.params)
    chosen.output, chosen.overwrite, chosen.resume, chosen.workers = "???", False, False, 1
    chosen.given = []
    header = f"# Trial {best.number}, the best, for: eegtorch train --config best.yaml output=DIR\n"
    write_text(search.folder / "best.yaml", header + OmegaConf.to_yaml(chosen))
    settings = settings_of(search.config, best.params)
    if str(best.number) not in tested:
        (tested[str(best.number)],) = _launch(
            settings, [partial(_test, trials, search.task, division, settings)]
        )
        study.optuna.set_user_attr("tested", tested)
    scores = tested[str(best.number)]
    values = [t.value for t in done if t.state.name == "COMPLETE" and t.value is not None]
    on_gpu = settings.trainer.accelerator not in ("auto", "cpu")  # a login node may have none
    metrics = {
        "metric": search.metric,
        "best_trial": best.number,
        "all_equal": len(values) > 1 and max(values) - min(values) < 1e-12,
        "parameters": best.params,
        "search_score": best.value,
        "test_score": mean([one[search.metric] for one in scores.values()]),
        "test": scores,
        "n_configs_tested": len(tested),
        "n_search_examples": len(division.seen),
        "n_test_examples": sum(len(fold.test) for fold in division.final.values()),
        "trials": {state: states.count(state) for state in ("complete", "pruned", "fail")},
        "adaptation": adaptation_in_words(settings),
        "simulated": trials.simulated,
        "seed": settings.seed,
        "kernels": backend("cuda" if on_gpu else settings.trainer.device),
        "versions": versions(),
    }
    write_text(search.folder / "report.html", render_report(metrics, study.optuna))
    write_json(search.folder / "metrics.json", metrics)
    return metrics


def _test(trials: Trials, task: Task, division: Division, settings: Settings) -> dict[str, Scores]:
    """Train on all that the search saw, and score on what it did not."""

    def scores() -> dict[str, Scores]:
        folds = {f"best/{name}": fold for name, fold in division.final.items()}
        found = evaluate(PrefixCache(trials), task, settings, folds)
        return dict(zip(division.final, found, strict=True))

    return on_rank_zero(settings.trainer, scores) or {}
