"""One PARAFAC fit of each item from one start, by the compiled kernel or in plain torch."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import full_precision
from eegtorch.core.numerics.chunking import chunk_bytes
from eegtorch.core.numerics.safe import divide
from eegtorch.decomposition._als import AlsOptions, Solution, solve
from eegtorch.decomposition._implicit import AtFixedPoint
from eegtorch.decomposition._products import khatri_rao
from eegtorch.decomposition._starts import principal_start
from eegtorch.kernels import internal as kernels

_STRETCH = 6  # chunks that are copied at once
_LARGEST_NATIVE = 2**24  # bytes of an item: the kernel copies it, and gives it to one thread


class SingleFit(NamedTuple):
    """The solution for ``x * scale``, and its relative error."""

    scale: Tensor
    error: Tensor
    solution: Solution


def fits_natively(x: Tensor) -> bool:
    """Whether the kernel takes ``(item, product, long)``."""
    size = x.shape[1] * x.shape[2] * x.element_size()
    return size <= _LARGEST_NATIVE and kernels.parafac.takes(x)


def fit_from(x: Tensor, start: list[Tensor], principal: bool, options: AlsOptions) -> SingleFit:
    """With ``principal``, each mode's leading eigenvectors replace what they can of ``start``."""
    if not fits_natively(x):
        return _fit_portably(x, start, principal, options)
    sizes, run = [factor.shape[-1] for factor in start], kernels.parafac.__call__
    if kernels.runs_triton(x):  # its kernel does only the sweeps
        start = principal_start(x, _scale(x), start, _width(x)) if principal else start
        principal, run = False, kernels.parafac.by_triton
    found = run(x, torch.cat(start, -1), sizes, principal, *astuple(options))
    if found is None:
        return _fit_portably(x, start, principal, options)
    short, long, report, progress = found
    solution = Solution(list(short.split(sizes, -1)), long, progress[:, 0], progress[:, 1] == 1)
    return SingleFit(report[:, :1, None], report[:, 1], solution)


def _fit_portably(
    x: Tensor, start: list[Tensor], principal: bool, options: AlsOptions
) -> SingleFit:
    scale, width = _scale(x), _width(x)
    start = principal_start(x, scale, start, width) if principal else start
    solution = solve(x, scale, [f.abs() for f in start] if options.nonnegative else start, options)
    return SingleFit(scale, _error(x, scale, solution, width), solution)


def _scale(x: Tensor) -> Tensor:
    """So that no square leaves float32's range."""
    largest = torch.maximum(x.amax((1, 2), keepdim=True), -x.amin((1, 2), keepdim=True))
    return 1 / torch.where(largest > 0, largest, 1)


def _width(x: Tensor) -> int:
    return max(1, _STRETCH * chunk_bytes(x.device) // (len(x) * x.shape[1] * x.element_size()))


@kernels.parafac.portable_form
@full_precision
def _parafac(
    x: Tensor,
    start: Tensor,
    sizes: Sequence[int],
    principal: bool,
    max_iter: int,
    tol: float,
    nonnegative: bool,
) -> tuple[Tensor, Tensor]:
    options = AlsOptions(max_iter, tol, nonnegative)
    with torch.no_grad():
        scale, _, solution = _fit_portably(x, list(start.split(sizes, -1)), principal, options)
    *short, long = AtFixedPoint.apply(x, scale, options, *solution.short, solution.long)
    return torch.cat(short, -1), long


def _error(x: Tensor, scale: Tensor, solution: Solution, width: int) -> Tensor:
    """From the residual itself: a difference of squares could not show an error below 3e-4."""
    left, squares = khatri_rao(solution.short).mT, x.new_zeros(2, len(x))
    for stretch, long in zip(x.split(width, -1), solution.long.split(width, -1), strict=True):
        scaled = stretch * scale
        squares[0] += torch.linalg.vector_norm(scaled, dim=-1).square().sum(-1)
        residual = scaled.baddbmm_(left, long, alpha=-1)
        squares[1] += torch.linalg.vector_norm(residual, dim=-1).square().sum(-1)
    norm, residual = squares.sqrt().unbind()
    return divide(residual, norm)
