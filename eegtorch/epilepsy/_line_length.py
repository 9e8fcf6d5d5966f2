"""Measures of a signal's differences, which rise with both amplitude and frequency."""

from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.stage import Summary


def _centred_difference(x: Tensor) -> Tensor:
    return (x[..., 2:] - x[..., :-2]) / 2


@full_precision
def line_length(x: Tensor, *, centered: bool = False) -> Tensor:
    """Mean absolute step between samples, which rises with both amplitude and frequency.

    Args:
        x: Signal, ``(..., time)``.
        centered: Whether to average the steps before and after each sample, which gives less weight
            to fast activity such as muscle.

    Returns:
        Line length per sample, in the unit of ``x``, ``(...)``.
    """
    check_signal(x, min_samples=2 + centered)
    return map_chunks(lambda rows: _mean_step(rows, centered), x)


def _mean_step(rows: Tensor, centered: bool) -> Tensor:
    return (_centred_difference(rows) if centered else rows.diff()).abs().mean(-1)


@full_precision
def derivative_product(x: Tensor) -> Tensor:
    """Mean absolute product of a signal's first and second derivatives, ``|x' x''|``.

    The derivatives are centred differences, per sample rather than per second.

    Args:
        x: Signal, ``(..., time)``, of at least 5 samples.

    Returns:
        The mean product, in the squared unit of ``x``, ``(...)``.
    """
    check_signal(x, min_samples=5)

    def apply(rows: Tensor) -> Tensor:
        slope = _centred_difference(rows)
        return (slope[:, 1:-1] * _centred_difference(slope)).abs().mean(-1)

    return map_chunks(apply, x)


class LineLength(Summary):
    """Mean absolute step between samples: :func:`line_length` as a pipeline stage.

    Args:
        centered: Whether to average the steps before and after each sample, which gives less weight
            to fast activity such as muscle.
    """

    def __init__(self, *, centered: bool = False) -> None:
        super().__init__()
        self.centered = centered

    def forward(self, x: Tensor) -> Tensor:
        """Measure the line length.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            Line length per sample, in the unit of ``x``, ``(..., 1)``.
        """
        return line_length(x, centered=self.centered).unsqueeze(-1)


class DerivativeProduct(Summary):
    """Mean of ``|x' x''|``: :func:`derivative_product` as a pipeline stage."""

    def forward(self, x: Tensor) -> Tensor:
        """Measure the product of the derivatives.

        Args:
            x: Signal, ``(..., time)``, of at least 5 samples.

        Returns:
            The mean product, in the squared unit of ``x``, ``(..., 1)``.
        """
        return derivative_product(x).unsqueeze(-1)
