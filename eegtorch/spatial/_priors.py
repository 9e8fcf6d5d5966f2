"""Priors for tangent matrices, which have far more entries than there are trials.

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
from eegtorch.spatial._positions import electrode_positions


class Locality(Stage):
    """Weight each entry of a channel-by-channel matrix by how near its two electrodes are.

    This is a prior for the matrices of ``TangentSpace(vectorize=False)``: a cortical source changes
    them most near the electrodes above it. With ``d`` the distance between electrodes ``j`` and
    ``k``, entry ``(j, k)`` is multiplied by ``exp(-d^2 / (2 radius^2))``.

    Positions come from :func:`electrode_positions`. A pair that includes a channel with no known
    position gets the mean weight of the other pairs. If no position is known, nothing changes.

    Args:
        channels: Channel names of the matrix's rows, in order.
        radius: Standard deviation of the Gaussian weighting, in metres.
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
        """Weight the entries.

        Args:
            x: Matrices, ``(..., channel, channel)``.

        Returns:
            ``(..., channel, channel)``.
        """
        check_square(x)
        check_size(x, -1, len(self._known), "channels")
        squares, known = self._squared_distance.to(x), self._known.to(x.device)
        offset = None if self.offset is None else self.offset.to(x)
        return x * _nearness(squares, known, offset, self._initial)


def _nearness(squares: Tensor, known: Tensor, offset: Tensor | None, radius: float) -> Tensor:
    exponent = squares / (-2 * radius**2)
    weights = (exponent if offset is None else exponent * (-2 * offset.clamp(-5, 5)).exp()).exp()
    diagonal = torch.eye(len(known), dtype=torch.bool, device=known.device)
    pairs = known & ~diagonal
    typical = torch.where(pairs.any(), divide((weights * pairs).sum(), pairs.sum()), 1)
    return torch.where(known | diagonal, weights, typical)


class ChannelWeights(Stage):
    """Weight each channel of a channel-by-channel matrix, and each band of a bank.

    Entry ``(j, k)`` of band ``b`` is multiplied by ``weights[j] * weights[k] * band_weights[b]``.
    Place it after ``TangentSpace(vectorize=False)``, and let ``training.learn_settings`` find the
    weights.

    Args:
        weights: A positive number for each channel; all 1 if None.
        band_weights: One for each entry of the axis before the matrices; all 1 if None.
    """

    _weights: Tensor
    _band_weights: Tensor

    def __init__(
        self, weights: Sequence[float] | None = None, band_weights: Sequence[float] | None = None
    ) -> None:
        super().__init__()
        for name, given in (("weights", weights), ("band_weights", band_weights)):
            values = [1.0] if given is None else [check_positive(name, value) for value in given]
            self.register_buffer(f"_{name}", torch.tensor(values, dtype=torch.float64), False)

    def forward(self, x: Tensor) -> Tensor:
        """Weight the entries.

        Args:
            x: Matrices, ``(..., channel, channel)``, or ``(..., band, channel, channel)``.

        Returns:
            The shape of ``x``.
        """
        check_square(x)
        weights, bands = self._weights.to(x), self._band_weights.to(x)
        if len(weights) > 1:
            check_size(x, -1, len(weights), "channels")
        if len(bands) > 1:
            check_signal(x, axes=("band", "channel", "channel"))
            check_size(x, -3, len(bands), "bands")
        return x * (weights[:, None] * weights * bands[:, None, None].squeeze(0))


class ClassContrast(Stage):
    """Stress the directions in which the classes' mean matrices differ.

    This is a soft form of CSP for the matrices of ``TangentSpace(vectorize=False)``: directions are
    weighted by their contrast between classes, and none is cut off. Each matrix ``X`` becomes
    ``A X A``. With ``D_c`` the mean matrix of class ``c`` minus the mean over classes, ``A`` is
    this matrix power, scaled so that its largest eigenvalue is 1::

        A = (sum_c D_c @ D_c) ^ (strength / 4)

    If the input has axes between trial and channel, such as the bands of a filter bank, each band
    gets its own ``A``.

    Args:
        strength: How strongly to weight, above 0. At 1, the power along an eigenvector of ``D_c``
            is weighted by the magnitude of its eigenvalue.
        learnable: Let gradients move ``A`` after it is fitted.
    """

    def __init__(self, *, strength: float = 1.0, learnable: bool = False) -> None:
        super().__init__()
        self.strength = check_positive("strength", strength)
        self.filters = Fitted("ClassContrast", learnable=learnable)

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find ``A`` from the classes' mean matrices.

        Args:
            x: Symmetric matrices, ``(trial, ..., channel, channel)``.
            y: Class numbers from 0, ``(trial,)``. They are required.

        Returns:
            This stage.
        """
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
        """Compute ``A X A`` for each matrix ``X``.

        Args:
            x: Symmetric matrices, ``(..., channel, channel)``.

        Returns:
            ``(..., channel, channel)``.
        """
        check_square(x)
        filters = self.filters(x)
        check_size(x, -1, filters.shape[-1], "channels")
        check_middle_axes(x, filters)
        return congruence(x, filters)
