"""The products behind PARAFAC. Here a factor is ``(item, rank, size)``: a row a component."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor


def khatri_rao(factors: Sequence[Tensor]) -> Tensor:
    """Each component's outer product over these modes, flattened: ``(item, rank, product)``."""
    return functools.reduce(lambda a, b: (a.unsqueeze(-1) * b.unsqueeze(-2)).flatten(-2), factors)


def gram(factor: Tensor) -> Tensor:
    """Inner products between components, ``(item, rank, rank)``."""
    return factor @ factor.mT


def hadamard(grams: Sequence[Tensor]) -> Tensor:
    """The entrywise product. Of Gram matrices, it is that of their factors' Khatri-Rao product."""
    return functools.reduce(torch.mul, grams)


def solve_gram(matrix: Tensor, right: Tensor) -> Tensor:
    """``matrix^-1 right`` for a Gram matrix with a unit diagonal.

    Collinear components make it singular. A ridge at the level of rounding keeps the solution
    finite. The inverse of the Cholesky factor is applied twice: the matrix's own inverse would be
    inaccurate there, and a solver is slow for many columns.
    """
    rank = matrix.shape[-1]
    eye = torch.eye(rank, dtype=matrix.dtype, device=matrix.device)
    ridged = matrix.add(eye, alpha=2 * rank * torch.finfo(matrix.dtype).eps)
    root = torch.linalg.solve_triangular(torch.linalg.cholesky_ex(ridged).L, eye, upper=False)
    return root.mT @ (root @ right)


def contract_others(partial: Tensor, factors: Sequence[Tensor], mode: int) -> Tensor:
    """Sum ``(item, rank, product)`` against every factor but one: ``(item, rank, size)``."""
    if mode > 0:
        before = khatri_rao(factors[:mode]).unsqueeze(-1)
        partial = (partial.unflatten(-1, (before.shape[-2], -1)) * before).sum(-2)
    if mode < len(factors) - 1:
        after = khatri_rao(factors[mode + 1 :]).unsqueeze(-2)
        partial = (partial.unflatten(-1, (-1, after.shape[-1])) * after).sum(-1)
    return partial
