"""Run a classifier over many trials."""

from collections.abc import Iterable
from typing import Protocol

import torch
from torch import Tensor, nn

from eegtorch.core.numerics.transfers import in_halves, uploaded


class Splittable(Protocol):
    """A tensor of trials, or what reads them a part at a time."""

    def split(self, size: int, /) -> Iterable[Tensor]:
        """Parts of ``size`` trials."""


def logits_of(module: nn.Module, x: Splittable, device: torch.device, batch_size: int) -> Tensor:
    """The output of ``module``, which is on ``device``, in eval mode: float64, on the CPU."""
    return logits_on(module, x, device, batch_size).cpu().double()


@torch.no_grad()
def logits_on(module: nn.Module, x: Splittable, device: torch.device, batch_size: int) -> Tensor:
    """As :func:`logits_of`, but left on the device, so that nothing waits for it."""
    module.eval()
    parts = x.split(batch_size)
    return torch.cat([in_halves(lambda some: module(uploaded(some, device)), p) for p in parts])
