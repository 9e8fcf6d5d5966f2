"""Alternating least squares over a batch, in two passes through the data for each sweep.

The data is ``(item, product, long)``: its longest mode last, the short ones flattened. One pass
gives the long factor, and one more serves all the short ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.decomposition._products import contract_others, gram, hadamard, khatri_rao, solve_gram

CHECK_EVERY = 5  # sweeps between tests of convergence, each of which waits for a GPU
_INNER_SWEEPS = 2  # over the components, for one non-negative factor


@dataclass(frozen=True)
class AlsOptions:
    """How to fit."""

    max_iter: int
    tol: float
    nonnegative: bool


class Solution(NamedTuple):
    """Unit short factors, and the long one, which carries the weights, for ``x * scale``."""

    short: list[Tensor]
    long: Tensor
    n_iter: Tensor
    converged: Tensor


def solve(x: Tensor, scale: Tensor, start: list[Tensor], options: AlsOptions) -> Solution:
    """Fit each item of ``x * scale`` from the short factors ``start``.

    The short factors are extrapolated by Nesterov's rule. An item's momentum is dropped when it
    points uphill, and its sweep is discarded when it made the fit worse. An item that has
    converged is frozen, so its result does not depend on the others in the batch.
    """
    sizes, eps = [factor.shape[-1] for factor in start], torch.finfo(x.dtype).eps
    current = previous = torch.cat(start, -1)
    streak, n_iter = torch.zeros_like(scale), torch.zeros_like(scale)
    last_fit, active = torch.zeros_like(scale), torch.ones_like(scale, dtype=torch.bool)
    long = None
    for sweep in range(1, options.max_iter + 1):
        ahead = torch.addcmul(current, streak / (streak + 3), current - previous)
        ahead = ahead.clamp_(min=0) if options.nonnegative else ahead
        short = list(ahead.split(sizes, -1))
        swept, fit = _sweep(x, scale, short, long, options.nonnegative)
        if options.nonnegative:  # otherwise it follows from the short factors alone
            long = swept if long is None else torch.where(active, swept, long)
        new = torch.cat(short, -1)

        accepted = ((fit >= last_fit * (1 - 64 * eps)) | (streak == 0)) & active
        step = new - current
        downhill = ((new - ahead) * step).sum((1, 2), keepdim=True) >= 0
        previous, current = current, torch.where(accepted, new, current)
        streak, last_fit = (
            (streak + 1) * (accepted & downhill),
            torch.where(accepted, fit, last_fit),
        )
        n_iter += active
        if options.tol:
            active = active & ~(accepted & (step.abs().amax((1, 2), keepdim=True) <= options.tol))
            if sweep % CHECK_EVERY == 0 and not active.any():
                break
    short = list(current.split(sizes, -1))
    products = hadamard([gram(factor) for factor in short])
    long = _update((khatri_rao(short) @ x) * scale, products, long, options.nonnegative, 10)
    return Solution(short, long, n_iter.flatten().long(), ~active.flatten())


def _sweep(
    x: Tensor, scale: Tensor, short: list[Tensor], long: Tensor | None, nonnegative: bool
) -> tuple[Tensor, Tensor]:
    """Update ``short`` in place. Returns the long factor, and the squares that it explains."""
    grams = [gram(factor) for factor in short]
    target, products = torch.bmm(khatri_rao(short) * scale, x), hadamard(grams)
    long = _update(target, products, long, nonnegative)
    explained = 2 * target - products @ long if nonnegative else target
    fit = (explained * long).sum((1, 2), keepdim=True)
    unit, weights = _normalize(long, torch.zeros_like(scale))
    partial, long_gram = torch.bmm(unit, x.mT) * scale, gram(unit)
    for mode, old in enumerate(short):
        products = hadamard([long_gram, *grams[:mode], *grams[mode + 1 :]])
        guess = old * weights if nonnegative else None
        new = _update(contract_others(partial, short, mode), products, guess, nonnegative)
        short[mode], weights = _normalize(new, old)
        if mode < len(short) - 1:
            grams[mode] = gram(short[mode])
    return unit * weights if nonnegative else long, fit


def _update(
    target: Tensor,
    products: Tensor,
    guess: Tensor | None,
    nonnegative: bool,
    sweeps: int = _INNER_SWEEPS,
) -> Tensor:
    """Solve ``products @ factor = target``; if non-negative, by hierarchical ALS from ``guess``."""
    if not nonnegative:
        return solve_gram(products, target)
    factor = solve_gram(products, target).clamp_(min=0) if guess is None else guess.clone()
    diagonal = (
        products.diagonal(dim1=1, dim2=2).unsqueeze(-1).clamp(min=torch.finfo(target.dtype).eps)
    )
    target, products = target / diagonal, products / diagonal
    for _ in range(sweeps):
        for r in range(factor.shape[1]):
            row = slice(r, r + 1)
            factor[:, row].add_(target[:, row] - products[:, row] @ factor).clamp_(min=0)
    return factor


def _normalize(factor: Tensor, fallback: Tensor) -> tuple[Tensor, Tensor]:
    """Unit rows and their norms. A row of zeros takes ``fallback``, so that it can revive."""
    norms = torch.linalg.vector_norm(factor, dim=-1, keepdim=True)
    return torch.where(norms > 0, factor / norms, fallback), norms
