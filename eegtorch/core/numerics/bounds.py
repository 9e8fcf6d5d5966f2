"""Keep a tuned value within limits."""

import torch
from torch import Tensor


def reflect(value: Tensor, floor: Tensor | float, ceiling: Tensor | float) -> Tensor:
    """Fold a float64 logarithm back between its limits.

    Unlike clipping or a sigmoid, this leaves it a gradient, and lets it start on a limit.
    """
    span = ceiling - floor + 1e-12  # above zero even where the limits meet
    phase = torch.remainder(value - floor, 2 * span)
    return floor + torch.where(phase <= span, phase, 2 * span - phase)
