"""Stages between a time-frequency transform and a classifier."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import check_positive, check_size, check_training_set
from eegtorch.core.numerics.safe import divide, log
from eegtorch.errors import InputError


class Log(Stage):
    """The natural logarithm of a power, which stays finite at 0.

    At 0 it gives the logarithm of the dtype's smallest normal number.

    Example:
        >>> import torch
        >>> from eegtorch import models
        >>> models.Log()(torch.tensor([1.0, 100.0, 0.0])).round(decimals=1)
        tensor([  0.0000,   4.6000, -87.3000])
    """

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Take the logarithm.

        Args:
            x: Power, of any shape.

        Returns:
            Its logarithm, in the shape of ``x``.
        """
        check_signal(x)
        return log(x)


class SoftLog(Stage):
    """``log(1 + x / floor)``, for features that are not negative.

    Unlike :class:`Log` it keeps 0 at 0, so that :class:`ChannelPool` can still tell a flat channel.
    Well above the floor it acts as the logarithm; below the floor, differences fade.

    Args:
        share: Each feature's floor, as a share of its geometric mean over the training set.

    Example:
        The geometric mean of 10 and 1000 is 100, so the floor is 1.

        >>> import torch
        >>> from eegtorch import models
        >>> stage = models.SoftLog(share=0.01).fit(torch.tensor([[10.0], [1000.0]]))
        >>> stage(torch.tensor([[0.0], [1.0], [1000.0]])).flatten().round(decimals=2)
        tensor([0.0000, 0.6900, 6.9100])
    """

    def __init__(self, share: float = 0.01) -> None:
        super().__init__()
        self.share, self.floor = check_positive("share", share), Fitted("SoftLog")

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Set each feature's floor from the training set.

        Args:
            x: Training features, ``(trial, ..., feature)``.
            y: Not used.
        """
        check_signal(x, axes=("trial", "feature"))
        check_training_set(x)
        values = x.flatten(0, -2).abs().double()
        mean = (log(values) * (values > 0)).sum(0) / (values > 0).sum(0).clamp(min=1)
        self.floor.set((self.share * mean.exp()).to(x))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Take the soft logarithm.

        Args:
            x: Features, ``(..., feature)``. A negative value counts by its absolute value.

        Returns:
            ``log(1 + x / floor)``, in the shape of ``x``.
        """
        check_signal(x, axes=("feature",))
        check_size(x, -1, len(self.floor()), "features")
        return divide(x.abs(), self.floor(x)).log1p()


class TimeAverage(Stage):
    """Means over consecutive windows of time. A shorter last window is dropped.

    Args:
        sfreq: Sampling rate of the input in hertz.
        window: Length of a window in seconds, rounded to the nearest sample.
    """

    def __init__(self, sfreq: float, *, window: float) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self._size = round(check_positive("window", window) * sfreq)
        if self._size < 1:
            raise InputError(
                f"window={window:g} s is under one sample at {sfreq:g} Hz; lengthen it"
            )

    def output_sfreq(self, sfreq: float | None) -> float:
        """The output's rate, in windows per second.

        Args:
            sfreq: Not used; the rate given to the constructor counts.
        """
        return self.sfreq / self._size

    def forward(self, x: Tensor) -> Tensor:
        """Average each window.

        Args:
            x: Signal or power, ``(..., time)``.

        Returns:
            The means, ``(..., window)``.
        """
        check_signal(x, min_samples=self._size)
        count = x.shape[-1] // self._size
        return x[..., : count * self._size].unflatten(-1, (count, self._size)).mean(-1)
