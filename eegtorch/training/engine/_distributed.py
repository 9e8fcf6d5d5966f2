"""The processes of a data-parallel run.

Rank 0 does the run as if it were alone: it fits in closed form, scores and writes. For each
gradient tuning it sends the model and the trials to the others, and all take part. Lightning's
own launchers would start the processes anew for each tuning, of which a run has dozens.
"""

import contextlib
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import torch
import torch.distributed as dist
from torch.distributed.rendezvous import rendezvous

from eegtorch._runtime.threads import environment_set, threads
from eegtorch.errors import InputError
from eegtorch.launch.internal import start_worker
from eegtorch.training.engine._options import TrainerOptions

T = TypeVar("T")
_TO_MEET = timedelta(minutes=10)
_TO_WAIT = timedelta(days=7)  # the others are idle while rank 0 scores a corpus


def lead_or_follow(options: TrainerOptions, cluster: Any, task: Callable[[], T]) -> T | None:
    """As rank 0, do ``task``, and first start the other ranks unless a ``cluster`` has.

    As a rank above 0, help with its tunings and return None.
    """
    if cluster is not None and cluster.world_size() != options.n_ranks:
        raise InputError(
            f"{cluster.world_size()} processes were started, but trainer.devices x "
            f"trainer.num_nodes is {options.n_ranks}; make them agree, or start one process. For "
            "tasks of srun that each run on their own, pass it --job-name=interactive"
        )
    with contextlib.ExitStack() as stack:
        if cluster is None:
            address = _start_followers(options, stack)
        else:
            meeting = {"MASTER_ADDR": cluster.main_address, "MASTER_PORT": str(cluster.main_port)}
            stack.enter_context(environment_set(meeting))
            if (rank := cluster.global_rank()) > 0:
                _follow(options, rank, "env://")
                return None
            address = "env://"
        stack.enter_context(_joined(options, 0, address))
        result = task()
        _broadcast(None)
    return result


@contextlib.contextmanager
def as_the_only_rank(options: TrainerOptions) -> Iterator[None]:
    """A group of one for a parallel strategy, which would otherwise open a port and keep it."""
    with contextlib.ExitStack() as stack:
        if not dist.is_initialized():
            stack.enter_context(_joined(options, 0, _start_followers(options, stack)))
        yield


def start_on_other_ranks(task: Callable[[], Any]) -> None:
    """Have each start a copy of ``task``."""
    _broadcast(task)


def _follow(options: TrainerOptions, rank: int, address: str) -> None:
    """Take part in whatever rank 0 sends, until it is done."""
    with _joined(options, rank, address):
        while (task := _broadcast(None)) is not None:
            with contextlib.suppress(InputError):  # rank 0 has it too, and may go on to a new trial
                task()


def _start_followers(options: TrainerOptions, stack: contextlib.ExitStack) -> str:
    if options.num_nodes > 1:
        raise InputError(
            f"trainer.num_nodes={options.num_nodes} needs a process started on each node; pass "
            "launcher=slurm, or run the command under torchrun"
        )
    store = f"file://{Path(stack.enter_context(tempfile.TemporaryDirectory()), 'store')}"
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    stack.enter_context(
        environment_set(dict.fromkeys(("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"), loopback))
    )
    for rank in range(1, options.devices):
        process, pipe = start_worker(partial(_follow, options, rank, store), {}, options.devices)
        stack.callback(_end, process, pipe)
    stack.enter_context(threads(torch.get_num_threads() // options.devices))
    return store


def _end(process: Any, pipe: Any) -> None:
    process.kill()
    process.join()
    pipe.close()


@contextlib.contextmanager
def _joined(options: TrainerOptions, rank: int, address: str) -> Iterator[None]:
    on_gpus = options.device.type == "cuda"
    if on_gpus:
        torch.cuda.set_device(rank % options.devices)
    meeting = rendezvous(address, rank, options.n_ranks, timeout=_TO_MEET)
    backend = "cpu:gloo,cuda:nccl" if on_gpus else "gloo"
    dist.init_process_group(
        backend, store=next(meeting)[0], rank=rank, world_size=options.n_ranks, timeout=_TO_WAIT
    )
    try:
        yield
    finally:
        dist.destroy_process_group()


def _broadcast(task: Callable[[], Any] | None) -> Callable[[], Any] | None:
    box = [cloudpickle.dumps(task)]
    dist.broadcast_object_list(box, device=torch.device("cpu"))
    return task if dist.get_rank() == 0 else cloudpickle.loads(box[0])
