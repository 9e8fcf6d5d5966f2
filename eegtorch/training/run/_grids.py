"""Runs as jobs: a grid of them, or one on Slurm."""

import copy
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eegtorch._runtime.config import compose, escape, resolved, typed
from eegtorch._runtime.files import write_text
from eegtorch._runtime.overrides import expand_grid
from eegtorch._runtime.tables import table
from eegtorch.errors import InputError
from eegtorch.launch.internal import Outcome, launch, runs_here
from eegtorch.training.run._cross_validation import run
from eegtorch.training.run._output import Output
from eegtorch.training.run._scores import SCORE_NAMES
from eegtorch.training.run._settings import Settings

COMPARISON = "comparison.tsv"


def train_grid(
    overrides: Sequence[str],
    *,
    config_dir: str | os.PathLike[str] | None = None,
    config_file: str | os.PathLike[str] | None = None,
) -> list[dict[str, Any]]:
    """Train with every combination of options such as ``model=tangent,plv``.

    Job ``k`` writes to the folder ``k`` of ``output``. One that fails does not stop the others. The
    arguments are those of :func:`compose_config`.

    Returns:
        The rows of ``comparison.tsv``: each job's options, scores and ``error``.
    """
    jobs = expand_grid(overrides)
    configs = [compose("train", job, config_dir, config_file) for job in jobs]
    output = Path(resolved(configs[0])["output"])
    for number, config in enumerate(configs):
        config.output = escape(str(output / str(number)))
    rows = []
    for number, (metrics, error) in enumerate(
        launch_runs([resolved(config) for config in configs], output)
    ):
        varied = (
            item.partition("=") for item in jobs[number] if any(item not in job for job in jobs)
        )
        scores = {name: metrics and metrics[name] for name in SCORE_NAMES}
        rows.append(
            {
                "job": number,
                **{key: value for key, _, value in varied},
                **scores,
                "error": error and str(error),
            }
        )
    if any(row["error"] is None for row in rows):
        write_text(output / COMPARISON, table(list(rows[0]), [list(row.values()) for row in rows]))
    return rows


def launch_runs(contents: list[dict[str, Any]], output: Path) -> list[Outcome]:
    """Run resolved configs where their launcher says."""
    every = [typed(Settings, content) for content in contents]
    outputs = [Output(settings, content) for settings, content in zip(every, contents, strict=True)]
    first = every[0]
    if first.launcher.name == "slurm":
        if len({(s.trainer.num_nodes, s.trainer.devices) for s in every}) > 1:
            raise InputError(
                "jobs on Slurm must agree in trainer.devices and trainer.num_nodes; run a grid "
                "for each"
            )
        # A job that is queued again must go on, and not start afresh.
        for one in outputs * first.overwrite:
            one.clear()
        contents = [content | {"overwrite": False, "resume": True} for content in contents]
    if not runs_here(first.launcher, first.workers):
        contents = copy.deepcopy(contents)
        for content in contents:
            content["trainer"]["progress"] = False
    tasks = [partial(run, content) for content in contents]
    return launch(
        first.launcher,
        tasks,
        first.workers,
        output,
        nodes=first.trainer.num_nodes,
        ranks_per_node=first.trainer.devices,
    )
