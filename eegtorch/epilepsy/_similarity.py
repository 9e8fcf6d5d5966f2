"""The dynamical similarity index (Le Van Quyen and colleagues, 1999)."""

from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count, check_fraction, check_size
from eegtorch.core.numerics.linalg import plain_eigh
from eegtorch.core.numerics.safe import divide
from eegtorch.errors import InputError

_MOST_POINTS = 512  # delay vectors of a window or of the reference, evenly spread


@torch.no_grad()
@full_precision
def similarity_index(
    x: Tensor, reference: Tensor, *, dimension: int = 16, n_components: int = 4, share: float = 0.3
) -> Tensor:
    """How alike a window's rhythm is to its channel's in a reference period: near 1, or down to 0.

    The intervals between rising zero crossings are embedded, and projected on the reference's
    leading components. With ``C`` the share of pairs closer than a radius, the index is
    ``C(x, reference) / sqrt(C(x, x) C(reference, reference))``. Counting has no gradient.

    Args:
        x: Band-passed windows of some 30 s, ``(..., channel, time)``.
        reference: Some minutes far from any seizure, ``(channel, time)``, at the same rate.
        dimension: Intervals in a delay vector.
        n_components: Of the projection.
        share: Of the reference's pairs that lie within the radius.

    Returns:
        ``(..., channel)``. NaN where a window or the reference has too few crossings.
    """
    for signal in (x, reference):
        check_signal(
            signal, axes=("channel", "time"), min_samples=check_count("dimension", dimension) + 3
        )
    if reference.ndim != 2 or check_count("n_components", n_components) > dimension:
        raise InputError(
            f"reference has shape {tuple(reference.shape)} and n_components={n_components}; give "
            f"(channel, time), and at most dimension={dimension}"
        )
    check_size(x, -2, len(reference), "channels")
    known = _delay_vectors(reference.to(x.device), dimension)
    centred = (known - known.nanmean(-2, keepdim=True)).nan_to_num()
    axes = plain_eigh(centred.mT @ centred)[1][..., -n_components:]
    known = known @ axes
    distances = torch.cdist(known, known).flatten(1)
    radius = distances.nanquantile(check_fraction("share", share), dim=1)[:, None, None]

    def closeness(a: Tensor, b: Tensor) -> Tensor:
        lengths = torch.cdist(a, b)
        return (lengths <= radius).sum((-2, -1)).double() / lengths.isfinite().sum((-2, -1))

    def index(part: Tensor) -> Tensor:
        points = _delay_vectors(part, dimension) @ axes
        return closeness(points, known) / (closeness(points, points) * own).sqrt()

    own = closeness(known, known)
    return map_chunks(index, x, item_ndim=2, growth=2 * _MOST_POINTS**2 / x.shape[-1]).to(x.dtype)


def _delay_vectors(x: Tensor, dimension: int) -> Tensor:
    """``(..., point, dimension)`` in samples, padded with NaN."""
    x = x.double() - x.double().mean(-1, keepdim=True)
    rising = (x[..., :-1] < 0) & (x[..., 1:] >= 0)
    times = torch.arange(x.shape[-1] - 1, device=x.device) - divide(x[..., :-1], x.diff())
    intervals = times.masked_fill(~rising, torch.nan).sort().values.diff()
    count = rising.sum(-1, keepdim=True) - dimension
    vectors = intervals.unfold(-1, dimension, 1)
    chosen = torch.arange(min(_MOST_POINTS, vectors.shape[-2]), device=x.device)
    chosen = chosen * count.clamp(min=_MOST_POINTS) // _MOST_POINTS
    return vectors.take_along_dim(chosen.unsqueeze(-1), -2)


class BaselineDeviation(NamedTuple):
    """The ``deviation`` in standard deviations, and Chebyshev's bound on its ``p``."""

    deviation: Tensor
    p: Tensor


@full_precision
def similarity_significance(index: Tensor, baseline: Tensor) -> BaselineDeviation:
    """How far each :func:`similarity_index` lies from those of a baseline.

    Args:
        index: ``(..., channel)``.
        baseline: ``(window, channel)``, of interictal windows outside the reference period.
    """
    check_signal(index, axes=("channel",))
    check_signal(baseline, axes=("window", "channel"))
    check_size(index, -1, baseline.shape[-1], "channels")
    check_count("the number of baseline windows", baseline.shape[-2], 2)
    deviation = divide(index - baseline.mean(-2), baseline.std(-2))
    return BaselineDeviation(deviation, 1 / deviation.square().clamp(min=1))
