"""Run a classifier over many trials."""

from collections.abc import Iterable
from typing import Protocol

import torch
from torch import Tensor, nn


class Splittable(Protocol):
    """A tensor of trials, or what reads them a part at a time."""

    def split(self, size: int, /) -> Iterable[Tensor]:
        """Parts of ``size`` trials."""


@torch.no_grad()
def logits_of(module: nn.Module, x: Splittable, device: torch.device, batch_size: int) -> Tensor:
    """The output of ``module``, which is on ``device``, in eval mode: float64, on the CPU."""
    module.eval()
    return torch.cat([module(part.to(device)).cpu().double() for part in x.split(batch_size)])
