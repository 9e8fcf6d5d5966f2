"""Two priors for tangent matrices, which have far more entries than there are trials.

A cortical source changes the tangent matrix near the electrodes above it, and only a few sources
differ between classes. :class:`Locality` expresses the first and :class:`ClassContrast` the second.
"""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, full_precision
from eegtorch.core.channels import check_names
from eegtorch.core.checks import (
    check_labels,
    check_middle_axes,
    check_positive,
    check_signal,
    check_size,
    check_square,
)
from eegtorch.core.numerics.classes import class_means
from eegtorch.core.numerics.linalg import congruence, from_eigen
from eegtorch.core.numerics.safe import divide
from eegtorch.kernels import internal as kernels
from eegtorch.spatial._positions import electrode_positions


class Locality(Stage):
    """Weight entry ``(j, k)`` by ``exp(-d^2 / (2 radius^2))``, ``d`` the electrodes' distance.

    Positions come from :func:`electrode_positions`. A pair with a channel that has none gets the
    mean weight of the other pairs, so without any known names nothing changes.

    Args:
        channels: Names of the rows.
        radius: Metres.
        learnable: Let gradients move the radius.
    """

    _squared_distance: Tensor
    _known: Tensor

    def __init__(
        self, channels: Sequence[str], *, radius: float = 0.06, learnable: bool = False
    ) -> None:
        super().__init__()
        self._initial = check_positive("radius", radius)
        positions = electrode_positions(check_names("channels", channels))
        squared = (positions.unsqueeze(0) - positions.unsqueeze(1)).square().sum(-1)
        # Saved with the model, which must not change with the template of a later MNE.
        self.register_buffer("_squared_distance", squared.nan_to_num().float())
        self.register_buffer("_known", ~squared.isnan())
        self.offset = torch.nn.Parameter(torch.zeros(())) if learnable else None

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, channel)`` to the same shape."""
        check_square(x)
        check_size(x, -1, len(self._known), "channels")
        squares, known = self._squared_distance.to(x).unsqueeze(0), self._known.to(x.device)
        offset = None if self.offset is None else self.offset.to(x)
        return x * _nearness(squares, known, offset, self._initial).squeeze(0)


@kernels.fused(2)
def _nearness(squares: Tensor, known: Tensor, offset: Tensor | None, radius: float) -> Tensor:
    exponent = squares / (-2 * radius**2)
    weights = (exponent if offset is None else exponent * (-2 * offset.clamp(-5, 5)).exp()).exp()
    diagonal = torch.eye(len(known), dtype=torch.bool, device=known.device)
    pairs = known & ~diagonal
    typical = torch.where(pairs.any(), divide((weights * pairs).sum(), pairs.sum()), 1)
    return torch.where(known | diagonal, weights, typical)


class ClassContrast(Stage):
    """``A X A``, where ``A`` stresses the directions in which the classes' mean matrices differ.

    With ``D_c`` the mean matrix of class ``c`` less the mean over classes, ``A`` is the sum of
    ``D_c D_c`` to the power ``strength / 4``, scaled to a norm of 1. It is a soft form of CSP in
    the tangent space: directions are weighted by their contrast, and none is cut off. Axes between
    the trial and the channels, such as bands, each get their own ``A``.

    Args:
        strength: At 1, an eigenvector of ``D_c`` has its power weighted by its eigenvalue's size.
        learnable: Let gradients move ``A``.
    """

    def __init__(self, *, strength: float = 1.0, learnable: bool = False) -> None:
        super().__init__()
        self.strength = check_positive("strength", strength)
        self.filters = Fitted("ClassContrast", learnable=learnable)

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Fit on symmetric matrices ``(trial, ..., channel, channel)``."""
        check_signal(x, axes=("trial", "channel", "channel"))
        check_square(x)
        means = class_means(x.double(), *check_labels(x, y))
        contrasts = means - means.mean(0)
        values, vectors = torch.linalg.eigh((contrasts @ contrasts).sum(0))
        weights = divide(values, values[..., -1:]).clamp(min=0) ** (self.strength / 4)
        self.filters.set(from_eigen(weights, vectors).to(x.dtype))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, channel)`` to the same shape."""
        check_square(x)
        filters = self.filters(x)
        check_size(x, -1, filters.shape[-1], "channels")
        check_middle_axes(x, filters)
        return congruence(x, filters)
