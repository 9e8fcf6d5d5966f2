"""Stages between a time-frequency transform and a classifier."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import check_positive, check_size, check_training_set
from eegtorch.core.numerics.safe import divide, log
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels


class Log(Stage):
    """Natural logarithm of a power. At 0 it is that of the least normal number, so it is finite."""

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Returns the shape of ``x``."""
        check_signal(x)
        return log(x)


class SoftLog(Stage):
    """``log(1 + x / floor)`` of features that are not negative. It keeps 0, a flat channel's, at 0.

    Args:
        share: Each feature's floor, as a share of its geometric mean over the training set. Well
            above the floor this is the logarithm; below it, differences fade.
    """

    def __init__(self, share: float = 0.01) -> None:
        super().__init__()
        self.share, self.floor = check_positive("share", share), Fitted("SoftLog")

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Take the floors of ``(trial, ..., feature)``."""
        check_signal(x, axes=("trial", "feature"))
        check_training_set(x)
        values = x.flatten(0, -2).abs().double()
        mean = (log(values) * (values > 0)).sum(0) / (values > 0).sum(0).clamp(min=1)
        self.floor.set((self.share * mean.exp()).to(x))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Returns the shape of ``x``. A negative value counts by its size."""
        check_signal(x, axes=("feature",))
        check_size(x, -1, len(self.floor()), "features")
        return _soft_log(x, self.floor(x))


@kernels.fused(1)
def _soft_log(x: Tensor, floor: Tensor) -> Tensor:
    return divide(x.abs(), floor).log1p()


class TimeAverage(Stage):
    """Means over consecutive windows of ``window`` seconds. A shorter last one is dropped."""

    def __init__(self, sfreq: float, *, window: float) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self._size = round(check_positive("window", window) * sfreq)
        if self._size < 1:
            raise InputError(
                f"window={window:g} s is under one sample at {sfreq:g} Hz; lengthen it"
            )

    def output_sfreq(self, sfreq: float | None) -> float:
        """Windows per second."""
        return self.sfreq / self._size

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., window)``."""
        check_signal(x, min_samples=self._size)
        count = x.shape[-1] // self._size
        return x[..., : count * self._size].unflatten(-1, (count, self._size)).mean(-1)
