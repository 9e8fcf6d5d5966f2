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


class SoftClip(Stage):
    """Limit large values smoothly, so that a blink weighs little more than EEG.

    No trial then has to be rejected. With ``s`` a channel's robust standard deviation in the
    training set, the output is::

        limit * tanh(x / (limit * s))

    ``s`` is taken from the median absolute value, so high-pass the signal first.

    Args:
        limit: The bound on the output, in robust standard deviations.
    """

    def __init__(self, limit: float = 3.0) -> None:
        super().__init__()
        self.limit, self.spread = check_positive("limit", limit), Fitted("SoftClip")

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find each channel's robust standard deviation.

        Args:
            x: High-passed training trials, ``(trial, channel, time)``.
            y: Not used.

        Returns:
            This stage.
        """
        check_signal(x, axes=TRIALS)
        check_training_set(x)
        self.spread.set(1.4826 * x.abs().movedim(-2, 0).flatten(1).median(-1, keepdim=True).values)
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Scale and clip the signal.

        Args:
            x: High-passed signal, ``(..., channel, time)``.

        Returns:
            The signal in robust standard deviations, within ``limit`` of 0,
            ``(..., channel, time)``.
        """
        check_signal(x, axes=("channel", "time"))
        check_size(x, -2, len(self.spread()), "channels")
        return self.limit * divide(x, self.limit * self.spread(x)).tanh()


class TimeContrast(Stage):
    """Weight each time point by how much the classes differ there.

    A covariance taken afterwards then reflects mostly the times that tell the classes apart. The F
    statistic of :func:`anova` on the training set is averaged over channels, smoothed over time and
    scaled to a peak of 1. The weights are its square root.

    Args:
        sfreq: Sampling rate in hertz.
        smoothing: Cut-off in hertz of the Gaussian low-pass filter that smooths the F statistic.
        learnable: Whether gradients may move the weights after ``fit``.
    """

    def __init__(self, sfreq: float, *, smoothing: float = 2.0, learnable: bool = False) -> None:
        super().__init__()
        self.sfreq, self.smoothing = sfreq, check_frequency("smoothing", smoothing, sfreq)
        self.weights = Fitted("TimeContrast", learnable=learnable)

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the weight of each time point.

        Args:
            x: Training trials, ``(trial, channel, time)``.
            y: Class numbers from 0, ``(trial,)``.

        Returns:
            This stage.
        """
        check_signal(x, axes=TRIALS)
        contrast = anova(x, check_labels(x, y)[0]).statistic.flatten(0, -2).mean(0)
        contrast = gaussian(contrast, self.smoothing, self.sfreq)
        self.weights.set((contrast / peak(contrast)).clamp(min=0).sqrt())
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Apply the weights.

        Args:
            x: Trials as long as those of the training set, ``(..., time)``.

        Returns:
            The weighted trials, ``(..., time)``.
        """
        check_signal(x)
        check_size(x, -1, len(self.weights()), "samples")
        return x * self.weights(x)
