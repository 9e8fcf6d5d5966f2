"""The one place where a job with several ranks parts from a job in a single process."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import torch.distributed as dist

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.training.engine._options import TrainerOptions

T = TypeVar("T")
# Without one of these, Lightning would find no cluster, and takes seconds to import.
_SIGNS = ("RANK", "SLURM_PROCID", "JSM_NAMESPACE_RANK", "OMPI_COMM_WORLD_RANK", "PMI_RANK")


def on_rank_zero(options: TrainerOptions, task: Callable[[], T]) -> T | None:
    """The result of ``task``; None in the other ranks, which only help with its tunings."""
    if dist.is_available() and dist.is_initialized():  # the caller leads already
        return task()
    cluster = started_cluster()
    if cluster is None and options.n_ranks == 1:
        return task()
    from eegtorch.training.engine._distributed import lead_or_follow

    return lead_or_follow(options, cluster, task)


def among_started_ranks(options: Callable[[], TrainerOptions], task: Callable[[], T]) -> T | None:
    """For work with many runs: if torchrun or srun started it, rank 0 alone goes through them."""
    return task() if started_cluster() is None else on_rank_zero(options(), task)


def started_cluster() -> Any:
    """Lightning's cluster environment, if this process is one of several that were started."""
    # Slurm sets its variables in a batch script too, where no other task is running.
    in_script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    signs = {name for name in _SIGNS if name in os.environ} - (
        {"SLURM_PROCID"} if in_script else {*()}
    )
    if not signs:
        return None
    from lightning.fabric.plugins import environments as known

    with ignoring_warnings():
        if {"RANK", "WORLD_SIZE"} <= os.environ.keys():
            cluster: Any = known.TorchElasticEnvironment()
        elif "SLURM_PROCID" in signs and known.SLURMEnvironment.detect():
            if int(os.environ["SLURM_NTASKS"]) == 1:
                return None
            cluster = known.SLURMEnvironment(auto_requeue=False)
        else:
            kinds = (known.LSFEnvironment, known.MPIEnvironment)
            cluster = next((kind() for kind in kinds if kind.detect()), None)
    return cluster if cluster is not None and cluster.world_size() > 1 else None
