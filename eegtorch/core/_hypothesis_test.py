"""A test statistic with its null distribution."""

from typing import NamedTuple

import torch
from torch import Tensor


class HypothesisTest(NamedTuple):
    """A ``statistic``, with its null ``distribution`` and degrees of ``freedom``."""

    statistic: Tensor
    distribution: str
    freedom: tuple[float, ...]

    @property
    def p_value(self) -> Tensor:
        """In float64, from SciPy, without a gradient. ``"t"`` and ``"norm"`` are two-sided."""
        from scipy import stats

        values = self.statistic.detach().cpu().double().abs().numpy()
        tail = getattr(stats, self.distribution).sf(values, *self.freedom)
        return torch.as_tensor(tail, device=self.statistic.device) * (
            1 + (self.distribution in ("t", "norm"))
        )
