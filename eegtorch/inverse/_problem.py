"""Bring a gain and its data into one reference-free, whitened space."""

import torch
from torch import Tensor

from eegtorch.core import check_signal, invsqrtm
from eegtorch.core.checks import check_size, check_square
from eegtorch.core.numerics.safe import divide, peak
from eegtorch.errors import InputError

_NOISE_FLOOR = 1e-6  # of the mean noise variance, for a covariance of deficient rank


class Problem:
    """An inverse problem in float64, in the ``electrode - 1`` dimensions that no reference changes.

    Attributes:
        gain: ``(..., dimension, source, orientation)``, with 1 orientation if it is fixed.
        basis: From electrodes to those dimensions, ``(..., dimension, electrode)``.
    """

    def __init__(self, gain: Tensor, data: Tensor, noise_covariance: Tensor | None = None) -> None:
        check_signal(data, axes=("electrode", "time"))
        if (
            not isinstance(gain, Tensor)
            or gain.ndim < 2
            or (gain.ndim > 2 and gain.shape[-1] not in (1, 3))
        ):
            raise InputError(
                "gain must be a tensor, (electrode, source) for fixed orientations or "
                "(..., electrode, source, 3) for free ones; a batch of fixed ones ends in an "
                "axis of 1"
            )
        self.fixed = gain.ndim == 2
        gain = gain.to(data.device, torch.float64)
        gain = gain.unsqueeze(-1) if self.fixed else gain
        if gain.shape[-3] != data.shape[-2] or data.shape[-2] < 2:
            raise InputError(
                f"data has {data.shape[-2]} electrodes and gain {gain.shape[-3]}; give the same "
                "ones, at least 2, in the same order"
            )
        self.basis = contrasts(data.shape[-2], data.device)
        if noise_covariance is not None:
            self.basis = (
                invsqrtm(loaded(self.covariance(noise_covariance), _NOISE_FLOOR)) @ self.basis
            )
        self.gain = (self.basis @ gain.flatten(-2)).unflatten(-1, gain.shape[-2:])

    def covariance(self, matrix: Tensor) -> Tensor:
        """A covariance of the electrodes, in these dimensions."""
        check_square(matrix)
        check_size(matrix, -1, self.basis.shape[-1], "electrodes")
        return self.basis @ matrix.to(self.basis) @ self.basis.mT

    def second_moment(self, data: Tensor) -> Tensor:
        """Of the data about zero, in these dimensions, and in a unit that makes its peak 1."""
        reduced = self.basis @ data.double()
        reduced = reduced / peak(reduced, (-2, -1))
        return reduced @ reduced.mT / data.shape[-1]

    def apply(self, filters: Tensor, data: Tensor) -> Tensor:
        """Turn the last axis of ``(..., source, orientation, dimension)`` into time."""
        operator = (filters.flatten(-3, -2) @ self.basis).to(data.dtype)
        # In float32 a large common offset would not quite cancel within the product.
        return (operator @ (data - data.mean(-2, keepdim=True))).unflatten(-2, filters.shape[-3:-1])

    def as_given(self, sources: Tensor) -> Tensor:
        """Without the axis of orientations, if the gain had none."""
        return sources.squeeze(-2) if self.fixed else sources


def contrasts(n: int, device: torch.device) -> Tensor:
    """Helmert's orthonormal basis of the vectors that sum to zero, ``(n - 1, n)``."""
    k = torch.arange(1, n, dtype=torch.float64, device=device).unsqueeze(1)
    index = torch.arange(n, dtype=torch.float64, device=device)
    return ((index < k).double() - k * (index == k)) / (k * (k + 1)).sqrt()


def loaded(matrix: Tensor, share: Tensor | float) -> Tensor:
    """``matrix`` over its mean eigenvalue, plus ``share`` of the identity."""
    eye = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    return divide(matrix, mean_eigenvalue(matrix)) + share * eye


def mean_eigenvalue(matrix: Tensor) -> Tensor:
    """``(..., 1, 1)``."""
    return matrix.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]


def solve_loaded(matrix: Tensor, right: Tensor, share: Tensor | float) -> Tensor:
    """Solve with ``share`` of the mean eigenvalue added. Zeros give zeros."""
    solution = torch.linalg.inv_ex(loaded(matrix, share)).inverse @ right
    return divide(solution, mean_eigenvalue(matrix))
