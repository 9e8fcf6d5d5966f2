"""A whole run of ``eegtorch benchmark``: experiments by models by seeds."""

import itertools
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from eegtorch._runtime.config import escaped, flattened, options, resolved, typed, without_variables
from eegtorch._runtime.folders import locked
from eegtorch._runtime.hydra_loader import compose
from eegtorch.core.checks import check_choice, check_count
from eegtorch.errors import InputError
from eegtorch.launch import Launcher
from eegtorch.sweeps._comparison import Row, row_of, write_comparison
from eegtorch.training.internal import Settings, changed, launch_runs, prepare, run, settings_from

_MOABB = "moabb/"


@dataclass
class _Benchmark:
    experiments: list[str]
    models: list[str]
    seeds: list[int]
    output: str
    overwrite: bool
    workers: int
    metric: str | None
    data: dict[str, Any]
    folders: dict[str, str]
    common: dict[str, Any]
    each: dict[str, Any]
    config_dir: str | None
    launcher: Launcher

    def __post_init__(self) -> None:
        check_count("workers", self.workers)
        for name in ("experiments", "models", "seeds"):
            if not (given := getattr(self, name)) or len(set(given)) < len(given):
                raise InputError(f"{name}={given} must list at least one, and each only once")
        folder = None if self.config_dir is None else Path(self.config_dir)
        for name in (name for name in self.experiments if not name.startswith(_MOABB)):
            check_choice("experiments", name, options("experiment", folder))
        for name in self.models:
            check_choice("models", name, ["default", *options("model", folder)])
        for name in self.each:
            check_choice("each", name, [one.removeprefix(_MOABB) for one in self.experiments])


def benchmark_config(
    overrides: Sequence[str], *, config_dir: str | os.PathLike[str] | None = None
) -> DictConfig:
    """The config that ``eegtorch benchmark`` would use for these command-line options.

    Args:
        overrides: The options, such as ``["experiments=[motor]", "models=[default,mdm]", ...]``.
        config_dir: A folder with experiments and models of your own.

    Returns:
        The Hydra config, for :func:`benchmark`.
    """
    return compose("benchmark", overrides, config_dir)


def benchmark(config: DictConfig) -> list[dict[str, Any]]:
    """Train every model on every experiment with every seed, and compare the models.

    It writes ``benchmark.tsv``, ``benchmark.tex``, ``paired_tests.tsv`` and ``report.html`` to the
    config's ``output``. Runs that are finished there are kept, and one that fails does not stop the
    others.

    Args:
        config: A config from :func:`benchmark_config`.

    Returns:
        A row for each experiment and model: the columns of ``benchmark.tsv``, and under ``people``
        each person's score.
    """
    given = typed(_Benchmark, resolved(config))
    jobs = list(itertools.product(given.experiments, given.models, given.seeds))
    contents = [_content(given, *job) for job in jobs]
    with locked(output := Path(given.output)):
        is_requeued = given.launcher.name == "slurm"
        changes = prepare(
            contents, elsewhere=is_requeued or given.workers > 1, requeued=is_requeued
        )
        tasks = [partial(run, changed(content, changes)) for content in contents]
        where = replace(settings_from(contents[0]), launcher=given.launcher, workers=given.workers)
        outcomes = dict(zip(jobs, launch_runs(tasks, where, output), strict=True))
        rows: list[Row] = [
            row_of(name, model, [outcomes[name, model, seed] for seed in given.seeds], given.metric)
            for name, model in itertools.product(given.experiments, given.models)
        ]
        write_comparison(rows, output)
    return rows


def _content(given: _Benchmark, experiment: str, model: str, seed: int) -> dict[str, Any]:
    """Compose one run, as ``eegtorch train`` would."""
    name = experiment.removeprefix(_MOABB)
    items = [f"experiment={name}"]
    if name != experiment:
        items = ["data=moabb", f"data.dataset={name}", "split=within_session"]
    items += [f"model={model}"] * (model != "default")
    own = flattened(given.common) | flattened(given.each.get(name, {}))
    root = own.pop("data.root", None)
    groups = [f"{key}={own.pop(key)}" for key in list(own) if "." not in key and options(key)]
    items += [
        *groups,
        *(f"++{key}={json.dumps(value, ensure_ascii=False)}" for key, value in own.items()),
    ]
    items += [f"seed={seed}", "overwrite=true" if given.overwrite else "resume=true"]
    items += [f"output={Path(given.output, 'runs', name, model, f'seed-{seed}')}"]
    config = compose("train", items, given.config_dir)
    if root is None and OmegaConf.is_missing(config.data, "root") and given.data["root"]:
        inner = (Path(given.data["root"], one) for one in (name, given.folders.get(name, name)))
        root = next(filter(Path.is_dir, inner), given.data["root"])
    if root is not None:
        config.data.root = escaped(root if isinstance(root, list) else str(root))
    try:
        return without_variables(config, [Settings])
    except InputError as error:
        raise InputError(f"{experiment}: {error}") from error
