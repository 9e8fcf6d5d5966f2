"""Minimum distance to the mean."""

from typing import Self

import torch
from torch import Tensor, nn

from eegtorch.core import Stage, check_signal, full_precision
from eegtorch.core.checks import check_labels, check_square
from eegtorch.errors import InputError
from eegtorch.spatial import TangentSpace


class MDM(Stage):
    """The class whose Riemannian mean is nearest (Barachant and colleagues, 2012).

    A class's logit is minus the squared distance to its mean, summed over any axes between the
    trial and the channels, such as bands. Like ``TangentSpace`` it works at the true rank.

    Args:
        n_classes: A pipeline supplies it.
        learnable: Let gradients move the means.
    """

    def __init__(self, n_classes: int = 2, *, learnable: bool = False) -> None:
        super().__init__()
        if not isinstance(n_classes, int) or n_classes < 2:
            raise InputError(f"n_classes={n_classes!r} must be a whole number from 2")
        self.means = nn.ModuleList(TangentSpace(learnable=learnable) for _ in range(n_classes))

    def output_channels(self, channels: object) -> None:
        """Classes are not channels."""

    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Fit on covariances ``(trial, ..., channel, channel)``."""
        check_signal(x, axes=("trial", "channel", "channel"))
        check_square(x)
        y, n_classes = check_labels(x, y)
        if n_classes != len(self.means):
            raise InputError(
                f"y holds {n_classes} classes, but n_classes={len(self.means)}; make them agree"
            )
        for k, mean in enumerate(self._means()):
            mean.fit(x[y == k])
        return self

    def _means(self) -> list[TangentSpace]:
        return [mean for mean in self.means if isinstance(mean, TangentSpace)]

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, channel)`` to logits, ``(..., class)``."""
        means = self._means()
        axes = 1 - means[0].filters().ndim
        return -torch.stack([mean(x).square().flatten(axes).sum(-1) for mean in means], -1)
