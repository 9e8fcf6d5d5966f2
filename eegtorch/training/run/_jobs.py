"""Runs as jobs of eegtorch's own launcher: in worker processes, or on Slurm."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from eegtorch._runtime.folders import locked
from eegtorch.errors import InputError
from eegtorch.launch.internal import Outcome, launch, runs_here
from eegtorch.training.run._output import Output, resumed
from eegtorch.training.run._settings import Settings, settings_from

Content = dict[str, Any]


def prepare(contents: Sequence[Content], *, elsewhere: bool, requeued: bool) -> Content:
    """Check resolved configs before any starts. Returns what their jobs must change in them.

    Args:
        contents: The configs.
        elsewhere: Another launcher than ours runs them in other processes.
        requeued: It may start a job more than once.
    """
    every = [settings_from(resumed(content)) for content in contents]
    outputs = list(map(Output, every))
    first, changes = every[0], dict[str, Any]()
    if len({output.path.resolve() for output in outputs}) < len(outputs):
        raise InputError(
            f"several jobs would write to one folder, such as {outputs[0].path}; name it by "
            "${hydra:job.num}"
        )
    if first.launcher.name == "slurm":
        if len({(s.trainer.num_nodes, s.trainer.devices) for s in every}) > 1:
            raise InputError(
                "jobs on Slurm must agree in trainer.devices and trainer.num_nodes; run a grid "
                "for each"
            )
        requeued = True
    if requeued:  # such a job must go on, and not start afresh
        for one in outputs * first.overwrite:
            with locked(one.path):
                one.clear()
        changes |= {"overwrite": False, "resume": True}
    if elsewhere or not runs_here(first.launcher, first.workers):
        changes |= {"trainer": {"progress": False}}
    return changes


def changed(content: Content, changes: Content) -> Content:
    """A config with what :func:`prepare` asked for."""
    return content | changes | {"trainer": content["trainer"] | changes.get("trainer", {})}


def launch_runs(
    tasks: Sequence[Callable[[], Any]], settings: Settings, output: Path
) -> list[Outcome]:
    """Run them where the launcher of ``settings`` says."""
    shape = {"nodes": settings.trainer.num_nodes, "ranks_per_node": settings.trainer.devices}
    return launch(settings.launcher, tasks, settings.workers, output, **shape)
