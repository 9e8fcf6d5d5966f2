"""Local maxima, and the place of a sampled one between its neighbours."""

import torch.nn.functional as F
from torch import Tensor

from eegtorch.core.numerics.safe import divide


def is_peak(x: Tensor) -> Tensor:
    """Where a sample of the last axis lies above both neighbours. The ends never do."""
    steps = x.diff()
    return F.pad((steps[..., :-1] > 0) & (steps[..., 1:] < 0), (1, 1))


def vertex(x: Tensor, index: Tensor) -> tuple[Tensor, Tensor]:
    """Offset and height of the parabola through the samples around each inner ``index``."""
    before, at, after = (x.gather(-1, (index + k).clamp(0, x.shape[-1] - 1)) for k in (-1, 0, 1))
    offset = divide(before - after, 2 * (before + after - 2 * at)).clamp(-0.5, 0.5)
    return offset, at - (before - after) * offset / 4
