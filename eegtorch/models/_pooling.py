"""Make a model indifferent to the number and the order of its channels."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import check_choice, check_size, check_training_set
from eegtorch.core.numerics.safe import divide, peak, sqrt

_STATISTICS = ("mean", "std", "max", "min")


class ChannelPool(Stage):
    """Statistics of each feature over the channels, whatever their number and order.

    A channel whose features are all exactly 0, as those of a flat channel are, is left out. A trial
    with no channel left gets the training set's mean result, which is evidence for no class.

    Args:
        statistics: The statistics to take, in the order of the output: any of ``"mean"``,
            ``"std"``, ``"max"`` and ``"min"``.

    Example:
        One trial has three channels of one feature. The flat channel does not lower the mean.

        >>> import torch
        >>> from eegtorch import models
        >>> x = torch.tensor([[[1.0], [3.0], [0.0]], [[2.0], [4.0], [6.0]]])
        >>> models.ChannelPool(["mean", "max"]).fit(x)(x[0])
        tensor([2., 3.])
    """

    def __init__(self, statistics: Sequence[str] = _STATISTICS) -> None:
        super().__init__()
        self.statistics = [statistics] if isinstance(statistics, str) else list(statistics)
        for name in self.statistics or [""]:
            check_choice("statistics", name, _STATISTICS)
        self.neutral = Fitted("ChannelPool")

    def output_channels(self, channels: object) -> None:
        """None, because no channels are left.

        Args:
            channels: Names of the input's channels.
        """

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Store the training set's mean result, for trials that have no channel left.

        Args:
            x: Training features, ``(trial, channel, feature)``.
            y: Not used.
        """
        check_signal(x, axes=("trial", "channel", "feature"))
        check_training_set(x)
        pooled, known = (part.flatten(0, -2) for part in _pool(x, self.statistics))
        self.neutral.set((pooled * known).sum(0) / known.sum().clamp(min=1))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Pool over the channels.

        Args:
            x: Features of each channel, ``(..., channel, feature)``.

        Returns:
            ``(..., statistic * feature)``, with all features of one statistic side by side.
        """
        check_signal(x, axes=("channel", "feature"))
        neutral = self.neutral(x)
        check_size(x, -1, len(neutral) // len(self.statistics), "features")
        pooled, known = _pool(x, self.statistics)
        return torch.where(known, pooled, neutral)


def _pool(x: Tensor, statistics: Sequence[str]) -> tuple[Tensor, Tensor]:
    live = (x != 0).any(-1, keepdim=True)
    count = live.sum(-2, keepdim=True).to(x.dtype)
    mean = divide(x.sum(-2, keepdim=True), count)
    filled, size = torch.where(live, x, mean), peak(x, -2)
    variance = divide(((filled - mean) / size).square().sum(-2, keepdim=True), count)
    found = {
        "mean": mean,
        "std": size * sqrt(variance),
        "max": filled.amax(-2, keepdim=True),
        "min": filled.amin(-2, keepdim=True),
    }
    return torch.cat([found[name] for name in statistics], -1).squeeze(-2), live.any(-2)
