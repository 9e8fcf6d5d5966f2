"""Where alternating least squares starts."""

import math

import torch
from torch import Tensor

from eegtorch.core.numerics.linalg import plain_eigh
from eegtorch.core.numerics.safe import unit

_LARGEST_GRAM = 256  # a longer mode starts at random, which is cheaper than its eigenvectors


def random_start(
    x: Tensor, sizes: list[int], rank: int, generator: torch.Generator
) -> list[Tensor]:
    """The same draw for every item and on every device, so that a batch gives what a loop gives."""
    draws = (
        torch.randn(rank, n, generator=generator, dtype=torch.float64, device="cpu") for n in sizes
    )
    return [unit(draw).to(x).expand(len(x), -1, -1) for draw in draws]


def principal_start(x: Tensor, scale: Tensor, fallback: list[Tensor], width: int) -> list[Tensor]:
    """Each short mode's leading eigenvectors, filled up from ``fallback``.

    The Gram matrices are summed over stretches of ``width`` along the long mode, so the wide
    unfoldings are neither formed nor factorised.
    """
    sizes = [factor.shape[-1] for factor in fallback]
    grams = {k: x.new_zeros(len(x), n, n) for k, n in enumerate(sizes) if n <= _LARGEST_GRAM}
    for stretch in x.split(width, -1):
        stretch = stretch * scale
        for mode, total in grams.items():
            slabs = stretch.reshape(len(x), math.prod(sizes[:mode]), sizes[mode], -1)
            total += (slabs @ slabs.mT).sum(1)
    start = list(fallback)
    for mode, total in grams.items():
        leading = plain_eigh(total.nan_to_num())[1].flip(-1).mT
        rank = fallback[mode].shape[1]
        start[mode] = torch.cat([leading[:, :rank], fallback[mode][:, sizes[mode] :]], 1)
    return start
