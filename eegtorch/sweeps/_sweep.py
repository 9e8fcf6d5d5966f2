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
from eegtorch._runtime.folders import LOCKS, locked
from eegtorch._runtime.hydra_loader import compose
from eegtorch._runtime.notices import notify
from eegtorch._runtime.overrides import escape
from eegtorch.core.checks import check_choice, check_count, check_fraction
from eegtorch.errors import InputError
from eegtorch.kernels import backend
from eegtorch.launch.internal import launch, results
from eegtorch.sweeps._evaluation import divide, nest
from eegtorch.sweeps._report import render_report, trials_table
from eegtorch.sweeps._space import read_space, starting_point, with_parameters
from eegtorch.sweeps._study import JOURNAL, Study, recover_journal
from eegtorch.sweeps._testing import ANSWERS, metrics_of, tested
from eegtorch.sweeps._worker import Search, settings_of, work
from eegtorch.training.internal import (
    Digest,
    PrefixCache,
    Settings,
    adaptation_in_words,
    among_started_ranks,
    announce,
    continued,
    load_trials,
    settings_from,
    versions,
)

_WRITTEN = ("metrics.json", "report.html", "best.yaml", "trials.csv", ANSWERS, JOURNAL)
_REMEDY = "choose another output, or pass overwrite=true"


@dataclass
class _SearchSettings:
    metric: str
    space: dict[str, Any]
    models: dict[str, Any] | None = None
    if_tuned: list[str] | None = None


@dataclass
class _SweepSettings:
    trials: int
    test_fraction: float
    search: _SearchSettings
    outer_folds: int | None = None
    group_size: int | None = None

    def __post_init__(self) -> None:
        check_count("trials", self.trials)
        for name, least in (("outer_folds", 2), ("group_size", 1)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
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
            They are those of ``eegtorch train``, plus those of the search.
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
    if any(item.startswith("search.space.trainer") for item in content.get("given", ())):
        content["search"]["if_tuned"] = None
    with locked(folder := Path(str(content["output"]))):
        recover_journal(folder)
        goes_on = (folder / JOURNAL).is_file() and not content.get("overwrite")
        if goes_on and (study := Study(folder).optuna).trials:
            stored, plain = study.user_attrs["begun"]["config"], json.loads(json.dumps(content))
            content = continued(stored, plain, "sweep", f"the sweep in {folder}", _REMEDY)
            config = _with_values(config, content)
        return _search(config, content)


def _search(config: DictConfig, content: dict[str, Any]) -> dict[str, Any]:
    raw: Any = OmegaConf.to_container(config.search)
    models = raw.get("models") or {}  # with the references that searching needs
    with open_dict(config):
        own = {key: content[key] for key in _SweepSettings.__annotations__ if key in content}
        for key in own:
            config.pop(key, None)
    options, settings = typed(_SweepSettings, own), settings_of(config, {})
    space, folder = read_space(options.search.space, config, models), Path(settings.output)
    if not settings.trainer.max_epochs and (idle := space.keys() & (options.search.if_tuned or ())):
        notify(f"not searched, as nothing is tuned: {', '.join(sorted(idle))}; see max_epochs")
        space = {key: allowed for key, allowed in space.items() if key not in idle}
    if not (folder / JOURNAL).exists() and (
        present := [name for name in _WRITTEN if (folder / name).exists()]
    ):
        raise InputError(
            f"{folder} holds {', '.join(present)}, which no sweep wrote; choose another output"
        )
    trials, task, digest = load_trials(settings)
    check_choice("search.metric", metric := options.search.metric, task._search_scores())
    if options.outer_folds is None:
        divisions = {"": divide(trials, task, settings, options.test_fraction)}
    else:
        divisions = nest(trials, task, settings, options.outer_folds)

    def search_of(name: str) -> Search:
        seen, folds = trials[divisions[name].seen], divisions[name].folds
        given = config, space, metric, options.trials, seen, task, folds, models, options.group_size
        return Search(folder / name, *given, name)

    PrefixCache(search_of(next(iter(divisions))).trials).aligned(settings.options)  # or all fail
    if settings.overwrite:
        nested = [file.parent for file in folder.glob(f"outer-*/{JOURNAL}")]
        for path in [*nested, *map(folder.joinpath, _WRITTEN)]:
            remove(path)
    _check_or_begin(Study(folder), search_of(""), content, digest)
    announce(trials, settings)
    tests = {}
    for name, division in divisions.items():
        study = _run(search := search_of(name), settings, content, digest)
        if division.final:
            tests[name] = tested(study, search, trials, division, _launch)
    return _conclude(study, search, metrics_of(tests, trials, task, metric))


def _run(search: Search, settings: Settings, content: dict[str, Any], digest: Digest) -> Study:
    """Bring one search's study to its total of trials."""
    (search.folder / LOCKS).mkdir(parents=True, exist_ok=True)
    recover_journal(search.folder)
    study = Study(search.folder)
    if search.name:
        _check_or_begin(study, search, content, digest)
    study.reclaim()
    left = search.total - sum(trial.state.is_finished() for trial in study.optuna.trials)
    try:
        if left > 0:
            _launch(
                settings, [partial(work, search, k) for k in range(min(left, settings.workers))]
            )
    finally:
        write_text(search.folder / "trials.csv", trials_table(study.optuna, search.space))
    done = study.optuna.trials
    if not any(trial.state.name == "COMPLETE" for trial in done):
        raise InputError(
            f"all {len(done)} trials failed, the first with: {done[0].user_attrs.get('error')}"
        )
    return study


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
        study.optuna.enqueue_trial(starting_point(search.space, search.config, search.models))
    begun = study.optuna.user_attrs["begun"]["data"]
    digest.check(begun, f"the sweep in {search.folder} began", _REMEDY)


def _conclude(study: Study, search: Search, of_tests: dict[str, Any]) -> dict[str, Any]:
    done, best = study.optuna.trials, study.optuna.best_trial
    states = [trial.state.name.lower() for trial in done]
    chosen = with_parameters(search.config, best.params, search.models)
    chosen.output, chosen.overwrite, chosen.resume, chosen.workers = "???", False, False, 1
    chosen.given = []
    header = f"# Trial {best.number}, the best, for: eegtorch train --config best.yaml output=DIR\n"
    write_text(search.folder / "best.yaml", header + OmegaConf.to_yaml(chosen))
    settings = search.settings(best.params)
    values = [t.value for t in done if t.state.name == "COMPLETE" and t.value is not None]
    on_gpu = settings.trainer.accelerator not in ("auto", "cpu")  # a login node may have none
    metrics = {
        "metric": search.metric,
        "best_trial": best.number,
        "all_equal": len(values) > 1 and max(values) - min(values) < 1e-12,
        "parameters": best.params,
        "search_score": best.value,
        **of_tests,
        "n_search_examples": len(search.trials),
        "trials": {state: states.count(state) for state in ("complete", "pruned", "fail")},
        "adaptation": adaptation_in_words(settings),
        "simulated": search.trials.simulated,
        "seed": settings.seed,
        "kernels": backend("cuda" if on_gpu else settings.trainer.device),
        "versions": versions(),
    }
    write_text(search.folder / "report.html", render_report(metrics, study.optuna))
    write_json(search.folder / "metrics.json", metrics)
    return metrics
