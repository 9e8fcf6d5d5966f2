"""Histograms whose edges can be blurred, which gives them a gradient."""

from torch import Tensor

from eegtorch.core.checks import check_count, check_fraction
from eegtorch.core.numerics.safe import divide, log

Shares = list[tuple[Tensor, Tensor]]  # for each sample, a bin and the weight that it gets


def check_bins(n_bins: int, softness: float) -> None:
    """Require two or more bins, and a blur of at most one."""
    check_count("n_bins", n_bins, 2)
    check_fraction("softness", softness)


def smooth_step(x: Tensor) -> Tensor:
    """0 below -1/2 and 1 above 1/2, joined with a continuous slope."""
    x = (x + 0.5).clamp(0, 1)
    return x * x * (3 - 2 * x)


def assign(position: Tensor, n_bins: int, softness: float, *, circular: bool = False) -> Shares:
    """Put values from 0 to 1 into bins. One within ``softness / 2`` bins of an edge is shared."""
    spoilt = position.detach() * 0  # NaN where the value is, so that it spoils the count
    position = position.nan_to_num(0, 0, 0) * n_bins

    def index(number: Tensor) -> Tensor:
        return (number.remainder(n_bins) if circular else number.clamp(0, n_bins - 1)).long()

    if not softness:
        return [(index(position.detach().floor()), 1 + spoilt)]
    edge = position.detach().round()
    above = smooth_step((position - edge) / softness) + spoilt
    return [(index(edge - 1), 1 - above), (index(edge), above)]


def within(x: Tensor, least: Tensor, most: Tensor) -> Tensor:
    """Where ``x`` lies from ``least`` (0) to ``most`` (1); 0 if these meet."""
    return divide(x - least, most - least)


def histogram(shares: Shares, n_bins: int) -> Tensor:
    """The fraction of the last axis in each bin, ``(..., bin)``."""
    first = shares[0][1]
    counts = first.new_zeros(*first.shape[:-1], n_bins)
    for index, weight in shares:
        counts = counts.scatter_add(-1, index, weight)
    return counts / first.shape[-1]


def entropy(p: Tensor) -> Tensor:
    """Shannon's, in nats, along the last axis."""
    return -(p * log(p.masked_fill(p == 0, 1))).sum(-1)
