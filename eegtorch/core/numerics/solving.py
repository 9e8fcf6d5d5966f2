"""Batched solvers that never fail on a singular system, and never wait for a GPU unasked."""

from collections.abc import Callable

import torch
from torch import Tensor

from eegtorch.core.numerics.itemwise import transformed
from eegtorch.core.numerics.safe import divide

_CHECK_EVERY = 5


def solve(a: Tensor, b: Tensor) -> Tensor:
    """``a^-1 b`` for matrices ``b``, with no check that ``a`` is regular."""
    if transformed():  # vmap of the gradient of torch's solve is wrong, in silence (torch 2.14)
        factors = torch.linalg.lu_factor_ex(a)
        return torch.linalg.lu_solve(factors.LU, factors.pivots, b)
    return torch.linalg.solve_ex(a, b).result


def solve_normal(gram: Tensor, target: Tensor, *, ridge: float = 1e-12) -> Tensor:
    """Least squares from float64 normal equations, ``(..., n, n)`` and ``(..., n, k)``.

    Each diagonal entry is raised by the fraction ``ridge``, so a singular system gives nearly its
    least-norm solution, and a regressor that is all 0 gets no weight.
    """
    diagonal = gram.diagonal(dim1=-2, dim2=-1).real
    load = torch.where(diagonal > 0, ridge * diagonal, 1)
    return solve(gram + load.diag_embed(), target)


def conjugate_gradients(
    multiply: Callable[[Tensor], Tensor],
    precondition: Callable[[Tensor], Tensor],
    target: Tensor,
    max_iter: int,
    stop_early: bool,
) -> Tensor:
    """Solve for each ``(item, row, column)`` matrix.

    An item stops once solved, or on meeting a direction without positive curvature. Only
    ``stop_early`` reads values.
    """

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum((1, 2), keepdim=True)

    size = target.abs().amax((1, 2), keepdim=True)
    residual = divide(target, size)
    solution, direction = torch.zeros_like(target), precondition(residual)
    energy = dot(residual, direction)
    goal, active = energy * torch.finfo(target.dtype).eps ** 1.5, energy > 0
    for count in range(1, max_iter + 1):
        image = multiply(direction)
        curvature = dot(direction, image)
        active = active & (curvature > torch.finfo(target.dtype).eps ** 0.75 * energy)
        step = torch.where(active, energy / curvature, 0)
        solution, residual = solution + step * direction, residual - step * image
        guess = precondition(residual)
        before, energy = energy, dot(residual, guess)
        active = active & (energy > goal)
        direction = torch.where(active, guess + energy / before * direction, 0)
        if stop_early and count % _CHECK_EVERY == 0 and not active.any():
            break
    return solution * size
