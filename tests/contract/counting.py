"""Count what a GPU would be asked to do, on any device."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from eegtorch import models, training
from eegtorch.core.numerics import chunking

EXPERIMENTS = ("motor", "seizure", "bonn", "p300", "ssvep", "ssmrp", "readiness", "cursor")
# On CUDA these wait for the device: they read a value, or a solver's status.
WAITING = {
    "_local_scalar_dense",
    "nonzero",
    "masked_select",
    "_unique2",
    "equal",
    "_linalg_check_errors",
    "_linalg_eigh",
    "linalg_eig",
    "_linalg_eigvals",
    "_linalg_svd",
}


class Counts(NamedTuple):
    """Operations that are not mere views, and those among them that make the host wait."""

    kernels: int
    waits: int


class _Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.kernels = self.waits = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.kernels += not func.is_view
        self.waits += func.overloadpacket.__name__ in WAITING
        return func(*args, **(kwargs or {}))


def count(operator: Callable[[torch.Tensor], torch.Tensor], x: torch.Tensor) -> Counts:
    """A forward and a backward pass in the portable form at a GPU's chunk size, with plans made."""
    with (
        mock.patch.object(chunking, "_CPU_BYTES_PER_THREAD", chunking._GPU_BYTES),
        mock.patch.dict(os.environ, EEGTORCH_KERNELS="torch"),
    ):
        operator(x.requires_grad_())
        if isinstance(operator, torch.nn.Module):
            operator.zero_grad()  # adding to an earlier gradient would be one more kernel
        with _Counter() as counter:
            operator(x).abs().sum().backward()
    return Counts(counter.kernels, counter.waits)


def count_default(experiment: str, x: torch.Tensor, channels: list[str], n_trials: int) -> Counts:
    """For so many trials, through an experiment's model that was fitted on ``x`` at 256 Hz."""
    stages = training.compose_config([f"experiment={experiment}"]).model.stages
    model = models.Pipeline(stages, sfreq=256, channels=channels)
    return count(model.fit(x, torch.arange(len(x)) % 2), x[:n_trials])
