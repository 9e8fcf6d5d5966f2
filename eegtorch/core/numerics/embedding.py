"""Delay vectors, and the distances between them."""

import torch
from torch import Tensor

from eegtorch.core.checks import check_count


def embedding_span(dimension: int, lag: int) -> int:
    """The samples that one delay vector covers."""
    return (check_count("dimension", dimension) - 1) * check_count("lag", lag) + 1


def embed(x: Tensor, dimension: int, lag: int) -> Tensor:
    """``(..., time)`` to a view of ``(..., vector, dimension)``."""
    return x.unfold(-1, embedding_span(dimension, lag), 1)[..., ::lag]


def squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """``(..., i, j)``, from differences: a matrix product would lose the shortest to rounding."""
    total = a.new_zeros(())
    for first, second in zip(a.unbind(-1), b.unbind(-1), strict=True):
        step = first.unsqueeze(-1) - second.unsqueeze(-2)
        total = torch.addcmul(total, step, step)
    return total
