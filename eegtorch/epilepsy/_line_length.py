"""Measures of a signal's differences, which rise with both amplitude and frequency."""

from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.stage import Summary
from eegtorch.kernels import internal as kernels


def _centred_difference(x: Tensor) -> Tensor:
    return (x[..., 2:] - x[..., :-2]) / 2


@full_precision
def line_length(x: Tensor, *, centered: bool = False) -> Tensor:
    """The mean size of the step from sample to sample: ``(..., time)`` to ``(...)``.

    ``centered`` averages the steps before and after each sample, which stresses muscle less.
    """
    check_signal(x, min_samples=2 + centered)
    return map_chunks(lambda rows: _mean_step(rows, centered), x)


@kernels.fused(1)
def _mean_step(rows: Tensor, centered: bool) -> Tensor:
    return (_centred_difference(rows) if centered else rows.diff()).abs().mean(-1)


@full_precision
def derivative_product(x: Tensor) -> Tensor:
    """The mean of ``|x' x''|``, by centred differences per sample: ``(..., time)`` to ``(...)``."""
    check_signal(x, min_samples=5)

    def apply(rows: Tensor) -> Tensor:
        slope = _centred_difference(rows)
        return (slope[:, 1:-1] * _centred_difference(slope)).abs().mean(-1)

    return map_chunks(apply, x)


class LineLength(Summary):
    """:func:`line_length` as a stage."""

    def __init__(self, *, centered: bool = False) -> None:
        super().__init__()
        self.centered = centered

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., 1)``."""
        return line_length(x, centered=self.centered).unsqueeze(-1)


class DerivativeProduct(Summary):
    """:func:`derivative_product` as a stage."""

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., 1)``."""
        return derivative_product(x).unsqueeze(-1)
