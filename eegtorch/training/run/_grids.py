"""A Hydra multirun of ``train``, and the table that compares its jobs."""

import contextlib
import json
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, JobStatus, run_job, setup_globals
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from eegtorch._runtime import hydra_app
from eegtorch._runtime.config import without_variables
from eegtorch._runtime.files import write_text
from eegtorch._runtime.hydra_loader import Loader, follows_hydra, own_hydra
from eegtorch._runtime.overrides import escape
from eegtorch._runtime.tables import table
from eegtorch.errors import InputError
from eegtorch.launch.internal import runs_here, watching_slurm
from eegtorch.training._compat import ALWAYS_SCORED, score_titles
from eegtorch.training.engine._options import TrainerOptions
from eegtorch.training.engine._ranks import among_started_ranks
from eegtorch.training.run._cross_validation import run
from eegtorch.training.run._jobs import Content, changed, launch_runs, prepare
from eegtorch.training.run._output import resumed
from eegtorch.training.run._paired import COLUMNS, paired_tests
from eegtorch.training.run._settings import Settings, settings_from

COMPARISON, PAIRED = "comparison.tsv", "paired_tests.tsv"
Rows = list[dict[str, Any]]


def train_grid(
    overrides: Sequence[str],
    *,
    config_dir: str | os.PathLike[str] | None = None,
    config_file: str | os.PathLike[str] | None = None,
) -> list[dict[str, Any]]:
    """Train with every combination of some options, as a Hydra multirun.

    Job ``k`` writes to the folder ``k`` within ``output``. A job that fails does not stop the
    others. ``comparison.tsv`` in ``output`` lists the jobs, and ``paired_tests.tsv`` says which of
    them differ.

    Args:
        overrides: Command-line options, with commas between the values to try, such as
            ``["model=tangent,plv", "output=runs/grid"]``.
        config_dir: A folder with config groups of your own, to search beside the shipped ones.
        config_file: A sweep's ``best.yaml`` or a run's ``config.yaml``, to start from.

    Returns:
        The rows of ``comparison.tsv``, each a dictionary of one job's options, scores and
        ``error``.
    """
    return run_grid(overrides, config_dir, config_file)[0]


def run_grid(
    overrides: Sequence[str],
    config_dir: str | os.PathLike[str] | None,
    config_file: str | os.PathLike[str] | None,
) -> tuple[Rows, Rows]:
    """The rows of :func:`train_grid`, and the paired tests."""

    def trainer() -> TrainerOptions:
        return settings_from(_content(hydra_app.job_config(loader.load(RunMode.MULTIRUN)))).trainer

    with own_hydra("train"):
        loader = Loader("train", overrides, config_dir, config_file)
        return among_started_ranks(trainer, partial(_grid, loader)) or ([], [])


def _grid(loader: Loader) -> tuple[Rows, Rows]:
    grid = _Grid()
    folder = hydra_app.multirun(loader, grid.job, grid.around, lambda: grid.has_begun)
    finished = {k: output for k, (_, output, error) in enumerate(grid.finished) if not error}
    found = {
        k: json.loads((output / "metrics.json").read_bytes()) for k, output in finished.items()
    }
    shown = ["kappa", *(name for metrics in found.values() for name in score_titles(metrics))]
    jobs, rows = [overrides for overrides, *_ in grid.finished], []
    for number, (overrides, _, error) in enumerate(grid.finished):
        varied = (item.partition("=") for item in overrides if any(item not in j for j in jobs))
        metrics = found.get(number, {})
        rows.append(
            {
                "job": number,
                **{key: value for key, _, value in varied},
                **{name: metrics.get(name) for name in ALWAYS_SCORED},
                "error": error and str(error),
                **{name: metrics.get(name) for name in shown},
                "adaptation": metrics.get("protocol", {}).get("adaptation"),
            }
        )
    tests = paired_tests(finished)
    if finished:
        write_text(folder / PAIRED, table(COLUMNS, [list(test.values()) for test in tests]))
        write_text(folder / COMPARISON, table(list(rows[0]), [list(row.values()) for row in rows]))
    return rows, tests


def _content(config: DictConfig) -> Content:
    return without_variables(config, [Settings])


def _job_content(config: DictConfig) -> Content:
    hydra = HydraConfig.get()
    if not follows_hydra(config):
        config.output = escape(str(Path(config.output, str(hydra.sweep.subdir))))
    return _content(hydra_app.anchored(config, "train"))


class _Job:
    """Hydra's task. It returns the task's main score, for a sweeper plugin to maximise."""

    def __init__(self) -> None:
        self.changes: Content = {}

    def __call__(self, config: DictConfig) -> float | None:
        metrics = run(changed(_job_content(config), self.changes))
        return metrics.get(next(iter(score_titles(metrics))))


class _Grid:
    """Stands between Hydra's sweeper and its launcher: checks the jobs first, and notes their ends.

    In place of Hydra's basic launcher it uses ours, which has ``workers`` and ``launcher=slurm``.
    """

    def __init__(self) -> None:
        self.job, self.has_begun = _Job(), False
        self.finished: list[tuple[Sequence[str], Path, BaseException | None]] = []

    def around(self, launcher: Any, config: DictConfig, context: HydraContext) -> "_Grid":
        self._launcher, self._config, self._context = launcher, config, context
        self._folder = Path(config.hydra.sweep.dir)
        return self

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        kind = type(self._launcher).__name__
        configs = [self._composed(job, initial_job_idx + k) for k, job in enumerate(job_overrides)]
        contents = [self._checked(config) for config in configs]
        first = settings_from(resumed(contents[0]))
        if kind != "BasicLauncher" and not runs_here(first.launcher, first.workers):
            raise InputError(
                "hydra/launcher runs the jobs, so leave out workers and launcher=slurm; its own "
                "options are under hydra.launcher"
            )
        self.job.changes = prepare(
            contents, elsewhere=kind != "BasicLauncher", requeued=kind == "SlurmLauncher"
        )
        self.has_begun = True
        if kind == "BasicLauncher":
            results = self._launch_ourselves(configs, first)
        else:
            with watching_slurm():
                results = self._launcher.launch(job_overrides, initial_job_idx)
        for overrides, content, result in zip(job_overrides, contents, results, strict=True):
            self.finished.append((overrides, Path(content["output"]), hydra_app.error_of(result)))
        if self._config.hydra.runtime.choices["hydra/sweeper"] == "basic":  # it would stop there
            return [result for result in results if hydra_app.error_of(result) is None]
        return results

    def _composed(self, overrides: Sequence[str], number: int) -> DictConfig:
        config = self._context.config_loader.load_sweep_config(self._config, list(overrides))
        with open_dict(config):
            config.hydra.job.id = config.hydra.job.num = number
        return config

    def _checked(self, config: DictConfig) -> Content:
        hydra_app.job_config(config)
        sweep = HydraConfig.get().sweep
        return _job_content(hydra_app.job_config(config, str(Path(sweep.dir, str(sweep.subdir)))))

    def _launch_ourselves(self, configs: list[DictConfig], first: Settings) -> list[JobReturn]:
        state = None if runs_here(first.launcher, first.workers) else Singleton.get_state()
        tasks = [partial(_as_hydra_job, self.job, one, self._context, state) for one in configs]
        return [
            result or JobReturn(status=JobStatus.FAILED, _return_value=error)
            for result, error in launch_runs(tasks, first, self._folder)
        ]


def _as_hydra_job(job: _Job, config: DictConfig, context: HydraContext, state: Any) -> JobReturn:
    if state is not None:
        Singleton.set_state(state)
        setup_globals()
    result = run_job(job, config, "hydra.sweep.dir", "hydra.sweep.subdir", context)
    if (error := hydra_app.error_of(result)) is not None:
        with contextlib.suppress(OSError, ValueError):  # if it is empty
            Path(str(OmegaConf.select(config, "hydra.runtime.output_dir"))).rmdir()
        raise error
    return result
