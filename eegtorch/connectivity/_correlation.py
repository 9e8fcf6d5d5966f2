"""Correlation between channels, its eigenvalues, and a whole group's synchrony."""

import math

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_square
from eegtorch.core.intervals import check_window_fits, window_samples
from eegtorch.core.numerics.linalg import eigh
from eegtorch.core.numerics.safe import centred, sqrt, unit
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError


@full_precision
def correlation(x: Tensor) -> Tensor:
    """Pearson's, from ``(..., channel, time)`` to ``(..., channel, channel)``; 0 if one is flat."""
    check_signal(x, axes=("channel", "time"), min_samples=2)
    return map_chunks(_pearson, x, item_ndim=2)


def _pearson(x: Tensor) -> Tensor:
    rows = unit(centred(x))
    return (rows @ rows.mT).clamp(-1, 1)


@full_precision
def sliding_correlation(
    x: Tensor, sfreq: float, *, window: float, step: float | None = None
) -> Tensor:
    """:func:`correlation` in windows, shaped and cut as by :func:`sliding_plv`."""
    check_signal(x, axes=("channel", "time"))
    size, hop = window_samples(sfreq, window, step)
    check_window_fits(size, x.shape[-1], sfreq)

    def apply(part: Tensor) -> Tensor:
        windows = part.unfold(-1, size, hop).transpose(1, 2)
        return map_chunks(_pearson, windows, item_ndim=2).movedim(1, -1)

    return map_chunks(apply, x, item_ndim=2, growth=size / hop)


@full_precision
def correlation_spectrum(
    x: Tensor, sfreq: float, *, window: float, step: float | None = None
) -> Tensor:
    """The eigenvalues of :func:`sliding_correlation`, largest first (Schindler and others 2007).

    They sum to the number of channels that are not flat. Synchrony moves that sum into the first.

    Returns:
        ``(..., eigenvalue, window)``.
    """
    matrices = sliding_correlation(x, sfreq, window=window, step=step).movedim(-1, -3)
    return eigh(matrices)[0].flip(-1).mT


@full_precision
def ensemble_synchrony(matrix: Tensor) -> Tensor:
    """``sqrt((|A|^2 - n) / (n^2 - n))``, from the Frobenius norm of any pairwise measure ``A``.

    The diagonal counts as 1. The result is 0 for unrelated channels and 1 if all pairs are at 1.

    Args:
        matrix: ``(..., channel, channel)``, such as :func:`plv` or :func:`correlation` gives.

    Returns:
        ``(...)``.
    """
    check_square(matrix)
    n = matrix.shape[-1]
    if n < 2:
        raise InputError("matrix is of 1 channel, but a group's synchrony needs at least 2")
    apart = 1 - torch.eye(n, dtype=matrix.dtype, device=matrix.device)
    return sqrt((matrix * apart).square().sum((-2, -1))) / math.sqrt(n * n - n)


class Correlation(Summary):
    """:func:`correlation` as a stage."""

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., channel, channel)``."""
        return correlation(x)


class SlidingCorrelation(Stage):
    """:func:`sliding_correlation`, or with ``eigenvalues`` :func:`correlation_spectrum`."""

    def __init__(
        self, sfreq: float, *, window: float, step: float | None = None, eigenvalues: bool = False
    ) -> None:
        super().__init__()
        self.sfreq, self.window, self.step, self.eigenvalues = sfreq, window, step, eigenvalues
        self._hop = window_samples(sfreq, window, step)[1]

    def output_sfreq(self, sfreq: float | None) -> float:
        """Windows per second."""
        return self.sfreq / self._hop

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., channel, channel, window)``, or one axis fewer."""
        measure = correlation_spectrum if self.eigenvalues else sliding_correlation
        return measure(x, self.sfreq, window=self.window, step=self.step)


class EnsembleSynchrony(Summary):
    """:func:`ensemble_synchrony` as a stage."""

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, channel)`` to ``(..., 1)``."""
        return ensemble_synchrony(x).unsqueeze(-1)
