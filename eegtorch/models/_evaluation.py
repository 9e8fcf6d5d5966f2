"""Run a classifier over many trials."""

import torch
from torch import Tensor, nn


@torch.no_grad()
def logits_of(module: nn.Module, x: Tensor, device: torch.device, batch_size: int) -> Tensor:
    """The output of ``module``, which is on ``device``, in eval mode: float64, on the CPU."""
    module.eval()
    return torch.cat([module(part.to(device)).cpu().double() for part in x.split(batch_size)])
