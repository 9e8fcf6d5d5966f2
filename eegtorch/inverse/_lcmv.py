"""The linearly constrained minimum-variance beamformer (Van Veen and colleagues, 1997)."""

from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import full_precision
from eegtorch.core.numerics.safe import divide
from eegtorch.inverse._minimum_norm import check_regularization
from eegtorch.inverse._problem import Problem, loaded, solve_loaded


class Beamformed(NamedTuple):
    """Time courses shaped as those of :func:`minimum_norm`, and ``(..., source)`` activity.

    The activity is the output's power over that of white noise of the data's mean power.
    """

    sources: Tensor
    activity: Tensor


@full_precision
def lcmv(
    gain: Tensor,
    data: Tensor,
    *,
    regularization: Tensor | float = 0.05,
    covariance: Tensor | None = None,
    noise_covariance: Tensor | None = None,
) -> Beamformed:
    """For each source, the filter ``(G' C^-1 G)^-1 G' C^-1``: unit gain, and least variance.

    Correlated sources cancel each other. The arguments not listed are those of
    :func:`minimum_norm`.

    Args:
        gain: The head model.
        data: ``(..., electrode, time)``.
        regularization: The share of its mean eigenvalue that is added to ``C``. Above 0 it lets the
            beamformer work on data of any rank.
        covariance: ``C``, such as that of all trials; by default each item's own.
        noise_covariance: Whitens the problem first.
    """
    problem = Problem(gain, data, noise_covariance)
    if covariance is None:
        matrix = problem.second_moment(data - data.mean(-1, keepdim=True))
    else:
        matrix = problem.covariance(covariance)
    matrix = loaded(matrix, check_regularization(regularization, matrix))
    weighted = torch.linalg.inv_ex(matrix).inverse @ problem.gain.flatten(-2)
    rows = weighted.mT.unflatten(-2, problem.gain.shape[-2:])
    filters = solve_loaded(rows @ problem.gain.movedim(-3, -2), rows, 1e-12)
    power = ((filters.flatten(-3, -2) @ matrix).view_as(filters) * filters).sum((-2, -1))
    activity = divide(power, filters.square().sum((-2, -1)))
    return Beamformed(problem.as_given(problem.apply(filters, data)), activity.to(data.dtype))
