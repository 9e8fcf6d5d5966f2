"""Let BOLD activation weigh the sources of the EEG."""

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_fraction, check_non_negative, check_positive
from eegtorch.errors import InputError
from eegtorch.inverse import minimum_norm


@full_precision
def activation_at(
    scores: Tensor, voxels: Tensor, sources: Tensor, *, radius: float = 0.005
) -> Tensor:
    """Carry ``(..., voxel)`` to ``(..., source)`` by a Gaussian mean that fades with distance.

    Args:
        scores: Such as t values.
        voxels: Their positions in metres, ``(voxel, 3)``.
        sources: ``(source, 3)``, in the same frame.
        radius: The Gaussian's standard deviation in metres.
    """
    check_signal(scores, axes=("voxel",))
    if voxels.shape != (scores.shape[-1], 3) or sources.shape[1:] != (3,):
        raise InputError(
            f"give voxels as ({scores.shape[-1]}, 3) and sources as (source, 3), not "
            f"{tuple(voxels.shape)} and {tuple(sources.shape)}"
        )
    parts = []
    for some in sources.split(max(1, 2**22 // len(voxels))):
        distances = torch.cdist(voxels.double(), some.double()).to(scores)
        weights = (-0.5 * (distances / check_positive("radius", radius)) ** 2).exp()
        parts.append(scores @ weights / weights.sum(0).clamp(min=0.1))
    return torch.cat(parts, -1)


@full_precision
def weighted_minimum_norm(
    gain: Tensor,
    data: Tensor,
    activation: Tensor,
    *,
    regularization: Tensor | float,
    threshold: float = 3.0,
    floor: float = 0.1,
    noise_covariance: Tensor | None = None,
    depth: float = 0.0,
) -> Tensor:
    """:func:`~eegtorch.inverse.minimum_norm`, with less prior variance where BOLD is silent.

    Args:
        gain: As there, like ``data``, ``regularization``, ``noise_covariance`` and ``depth``.
        data: Volts.
        activation: A t or z score at each source, ``(..., source)``. Its sign does not count.
        regularization: About the noise's power over the signal's.
        threshold: The score at which a smooth step takes the variance from ``floor`` to 1.
        floor: 0.1 lets the EEG still show a source that BOLD misses (Liu, Belliveau and Dale 1998).
        noise_covariance: White noise if None.
        depth: Offsets the pull toward the surface.
    """
    check_signal(activation, axes=("source",))
    active = (4 * (activation.abs() - check_non_negative("threshold", threshold))).sigmoid()
    prior = check_fraction("floor", floor) + (1 - floor) * active
    return minimum_norm(
        gain,
        data,
        regularization=regularization,
        noise_covariance=noise_covariance,
        depth=depth,
        prior=prior,
    )
