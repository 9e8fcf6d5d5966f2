"""The gradient of a PARAFAC fit, from its stationarity and not from its iterations.

At a minimum of the squared error, a change ``dX`` moves the factors by ``H^-1 J' dX``, with ``H``
the Hessian and ``J`` the model's Jacobian. So the backward pass solves ``H u = g`` by conjugate
gradients and returns ``J u``. The short factors keep unit length, which takes the scaling freedom
out of ``H``, and entries held at zero by non-negativity stay there.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from eegtorch.core import full_precision
from eegtorch.core.numerics.derivatives import first_order
from eegtorch.core.numerics.itemwise import itemwise
from eegtorch.core.numerics.safe import divide
from eegtorch.core.numerics.solving import conjugate_gradients
from eegtorch.decomposition._als import AlsOptions
from eegtorch.decomposition._products import gram, hadamard, khatri_rao, solve_gram

_MOST_STEPS = 300


class AtFixedPoint(torch.autograd.Function):
    """Returns ``factors``, which fit ``x * scale``, as functions of ``x``. The long one is last."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor, scale: Tensor, options: AlsOptions, *factors: Tensor) -> Any:
        """The factors as they are."""
        return tuple(factor.clone() for factor in factors)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        """Keep the data and the solution, and nothing of the way there."""
        x, scale, ctx.options, *factors = inputs
        ctx.save_for_backward(x, scale, *factors)

    @staticmethod
    @first_order
    @full_precision
    def backward(ctx: Any, *grads: Tensor) -> Any:
        """The gradient for ``x``."""
        (found,) = itemwise(partial(_pull, ctx.options), torch.cat(grads, -1), *ctx.saved_tensors)
        return found, None, None, *[None] * len(grads)


def _pull(
    options: AlsOptions, grad: Tensor, x: Tensor, scale: Tensor, *factors: Tensor
) -> tuple[Tensor]:
    sizes = [factor.shape[-1] for factor in factors]
    project, precondition = _geometry(factors, options.nonnegative)
    hessian = _hessian(x, scale, factors)
    moves = conjugate_gradients(
        lambda v: project(hessian(v)),
        precondition,
        project(grad),
        min(options.max_iter, _MOST_STEPS),
        bool(options.tol),
    ).split(sizes, -1)
    *short, long = factors
    moved = [khatri_rao([*short[:k], moves[k], *short[k + 1 :]]) for k in range(len(short))]
    left = torch.cat([torch.stack(moved).sum(0), khatri_rao(short)], 1) * scale
    return (left.mT @ torch.cat([long, moves[-1]], 1),)


def _hessian(x: Tensor, scale: Tensor, factors: Sequence[Tensor]) -> Callable[[Tensor], Tensor]:
    def loss(joined: Tensor) -> Tensor:
        parts = joined.split([factor.shape[-1] for factor in factors], -1)
        overlap = ((khatri_rao(parts[:-1]) * scale) @ x.detach() * parts[-1]).sum()
        return hadamard([gram(part) for part in parts]).sum() / 2 - overlap

    # Through torch.func, since autograd.grad cannot be called within its transforms.
    pull = torch.func.vjp(torch.func.grad(loss), torch.cat(list(factors), -1).detach())[1]
    return lambda v: pull(v)[0]


def _geometry(
    factors: Sequence[Tensor], nonnegative: bool
) -> tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]:
    """The projection on the directions that are free, and the inverse of ALS's own blocks."""
    *short, long = factors
    sizes = [factor.shape[-1] for factor in factors]
    weights = torch.linalg.vector_norm(long, dim=-1, keepdim=True)
    # A component at the level of rounding has no direction to speak of.
    alive = weights > 100 * torch.finfo(long.dtype).eps * weights.amax(1, keepdim=True)
    free = alive & (torch.cat(list(factors), -1) > 0) if nonnegative else alive
    shrink = divide(alive.to(long.dtype), weights)
    grams = [gram(factor) for factor in (*short, long * shrink)]
    eye = torch.eye(long.shape[1], dtype=long.dtype, device=long.device)
    blocks = [solve_gram(hadamard(grams[:k] + grams[k + 1 :]), eye) for k in range(len(factors))]
    blocks = [shrink * block * shrink.mT for block in blocks[:-1]] + blocks[-1:]

    def project(v: Tensor) -> Tensor:
        *parts, last = (v * free).split(sizes, -1)
        parts = [p - (p * f).sum(-1, keepdim=True) * f for p, f in zip(parts, short, strict=True)]
        return torch.cat([*parts, last], -1)

    def precondition(v: Tensor) -> Tensor:
        parts = zip(blocks, v.split(sizes, -1), strict=True)
        return project(torch.cat([block @ part for block, part in parts], -1))

    return project, precondition
