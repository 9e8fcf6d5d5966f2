"""The shape of a waveform, which its spectrum does not show."""

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count
from eegtorch.core.numerics.safe import unit
from eegtorch.core.stage import Summary


class WaveShape(Summary):
    """Describe a waveform's asymmetry and spikiness, which its power spectrum does not show.

    Four moments are taken of the signal itself, and then of its first and of its second difference
    at each lag. With ``v`` one of those series, standardised to mean 0 and variance 1, they are::

        asinh(mean(v^3)),  mean(v |v|),  log(1 + mean(v^4)),  mean(|v|)

    The first two measure asymmetry: between rise and fall for a first difference, and between peaks
    and troughs for a second. The last two measure spikiness. A flat channel gives zeros.

    Args:
        n_lags: Number of lags. The lags are 1, 2, 4 and so on, in samples.
    """

    def __init__(self, n_lags: int = 7) -> None:
        super().__init__()
        self._lags = tuple(2**k for k in range(check_count("n_lags", n_lags)))

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Compute the moments.

        Args:
            x: Signal, ``(..., time)``, of at least ``2 ** n_lags + 2`` samples.

        Returns:
            Features without a unit, ``(..., 4 + 8 * n_lags)``.
        """
        check_signal(x, min_samples=2 * self._lags[-1] + 2)
        return map_chunks(lambda rows: _shape(rows, self._lags), x)


def _shape(rows: Tensor, lags: tuple[int, ...]) -> Tensor:
    parts = [rows - rows[:, :1]]
    for lag in lags:
        first = rows[:, lag:] - rows[:, :-lag]
        parts += [first, first[:, lag:] - first[:, :-lag]]
    return torch.cat([_moments(part) for part in parts], 1)


def _moments(rows: Tensor) -> Tensor:
    v = unit(rows - rows.mean(1, keepdim=True)) * rows.shape[1] ** 0.5
    size, square = v.abs(), v.square()
    skew, lean, tails, bulk = (m.mean(1) for m in (v * square, v * size, square.square(), size))
    return torch.stack([skew.asinh(), lean, tails.log1p(), bulk], 1)
