"""Stages that keep artifacts and empty time from drowning a response."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import (
    check_frequency,
    check_labels,
    check_positive,
    check_size,
    check_training_set,
)
from eegtorch.core.numerics.safe import divide, peak
from eegtorch.evoked._averages import TRIALS
from eegtorch.evoked._statistics import anova
from eegtorch.filters import gaussian
from eegtorch.kernels import internal as kernels


class SoftClip(Stage):
    """``limit tanh(x / limit)``, in robust standard deviations of each high-passed channel.

    A blink then weighs little more than EEG, and no trial has to be rejected.
    """

    def __init__(self, limit: float = 3.0) -> None:
        super().__init__()
        self.limit, self.spread = check_positive("limit", limit), Fitted("SoftClip")

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Take the median magnitudes of ``(trial, channel, time)``."""
        check_signal(x, axes=TRIALS)
        check_training_set(x)
        self.spread.set(1.4826 * x.abs().movedim(-2, 0).flatten(1).median(-1, keepdim=True).values)
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Returns the shape of ``x``, without a unit."""
        check_signal(x, axes=("channel", "time"))
        check_size(x, -2, len(self.spread()), "channels")
        return _soft_clip(x, self.spread(x), self.limit)


@kernels.fused(2)
def _soft_clip(x: Tensor, spread: Tensor, limit: float) -> Tensor:
    return limit * divide(x, limit * spread).tanh()


class TimeContrast(Stage):
    """Weigh each time by how much the classes differ then, so that a covariance dwells on it.

    The weight is the root of the training set's F, averaged over channels, smoothed, and at most 1.

    Args:
        sfreq: Sampling rate in hertz.
        smoothing: The Gaussian filter's cut-off in hertz.
        learnable: Let gradients move the weights.
    """

    def __init__(self, sfreq: float, *, smoothing: float = 2.0, learnable: bool = False) -> None:
        super().__init__()
        self.sfreq, self.smoothing = sfreq, check_frequency("smoothing", smoothing, sfreq)
        self.weights = Fitted("TimeContrast", learnable=learnable)

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Fit on ``(trial, channel, time)``."""
        check_signal(x, axes=TRIALS)
        contrast = anova(x, check_labels(x, y)[0]).statistic.flatten(0, -2).mean(0)
        contrast = gaussian(contrast, self.smoothing, self.sfreq)
        self.weights.set((contrast / peak(contrast)).clamp(min=0).sqrt())
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Returns the shape of ``x``."""
        check_signal(x)
        check_size(x, -1, len(self.weights()), "samples")
        return x * self.weights(x)
