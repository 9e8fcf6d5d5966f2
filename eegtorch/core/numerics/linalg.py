"""Functions of symmetric matrices, with gradients that stay finite at repeated eigenvalues.

For ``X = V diag(w) V'`` the derivative of ``f(X)`` along ``E`` is ``V (L * (V' E V)) V'``, where
``L[i, j] = (f(w_i) - f(w_j)) / (w_i - w_j)`` (the Daleckii-Krein formula). Autograd through
``eigh`` divides by ``w_i - w_j`` alone and so fails at the identity. Here each ``L`` is written in
a form without cancellation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from eegtorch._torch_private import is_exporting
from eegtorch.core.checks import check_square
from eegtorch.core.numerics import products
from eegtorch.core.numerics.derivatives import first_order
from eegtorch.core.numerics.hosting import has_float64
from eegtorch.core.numerics.precision import full_precision
from eegtorch.kernels import internal as kernels

# The kernel holds a vector's width of matrices. Larger ones leave the cache, and LAPACK is quicker.
_LARGEST_NATIVE = 128
_MOST_ON_A_GPU = 2**14  # matrices; cuSOLVER is reported to fail above about 32,000


class _Scalar(NamedTuple):
    value: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor, Tensor], Tensor]  # divided difference, given (smaller, larger)
    positive: bool  # whether the eigenvalues must be above zero


def _log_slope(smaller: Tensor, larger: Tensor) -> Tensor:
    gap = (larger - smaller) / smaller
    return torch.where(gap > 0, gap.log1p() / gap, 1) / smaller


def _exp_slope(smaller: Tensor, larger: Tensor) -> Tensor:
    gap = smaller - larger
    return torch.where(gap < 0, gap.expm1() / gap, 1) * larger.exp()


def _relu_slope(smaller: Tensor, larger: Tensor) -> Tensor:
    crosses = (smaller < 0) & (larger > 0)
    return torch.where(crosses, larger / (larger - smaller), (larger > 0).to(larger.dtype))


_SCALARS = {
    "relu": _Scalar(torch.relu, _relu_slope, False),
    "log": _Scalar(torch.log, _log_slope, True),
    "exp": _Scalar(torch.exp, _exp_slope, False),
    "sqrt": _Scalar(torch.sqrt, lambda a, b: 1 / (a.sqrt() + b.sqrt()), True),
    "invsqrt": _Scalar(
        torch.rsqrt, lambda a, b: -a.rsqrt() * b.rsqrt() / (a.sqrt() + b.sqrt()), True
    ),
}


def plain_eigh(x: Tensor) -> tuple[Tensor, Tensor]:
    """Torch's ``eigh``. On a GPU it is Triton's kernel, or no more at once than cuSOLVER takes."""
    if _by_jacobi(x) and not (x.requires_grad and torch.is_grad_enabled()):
        items, any_sign = x.reshape(-1, *x.shape[-2:]), kernels.FUNCTIONS.index("exp")
        if found := kernels.matrix_function.by_triton(items, any_sign, True):
            return found[1].view(x.shape[:-1]), found[2].view(x.shape).mT
    if not has_float64(x.device):  # nor has it an eigensolver
        values, vectors = torch.linalg.eigh(x.cpu())
        return values.to(x.device), vectors.to(x.device)
    if not _is_too_many(x):
        values, vectors = torch.linalg.eigh(x)
        return values, vectors
    parts = [torch.linalg.eigh(part) for part in x.flatten(0, -3).split(_MOST_ON_A_GPU)]
    values, vectors = (torch.cat(each) for each in zip(*parts, strict=True))
    return values.view(x.shape[:-1]), vectors.reshape(x.shape)


def _by_jacobi(x: Tensor) -> bool:
    is_small = x.shape[-1] <= kernels.LARGEST_JACOBI
    return is_small and kernels.runs_triton(x) and kernels.matrix_function.takes(x)


def _is_too_many(x: Tensor) -> bool:
    is_eager_gpu = not x.is_cpu and not torch.compiler.is_compiling()
    return is_eager_gpu and x.shape[:-2].numel() > _MOST_ON_A_GPU


def from_eigen(values: Tensor, vectors: Tensor) -> Tensor:
    """``V diag(values) V'``."""
    return (vectors * values.unsqueeze(-2)) @ vectors.mT


def congruence(x: Tensor, filters: Tensor) -> Tensor:
    """``F X F'`` for square ``filters``, whose leading axes are the last batch axes of ``x``."""
    if x.shape[-filters.ndim :] != filters.shape or not _runs_native(x):
        return _congruence(x, filters)
    each = filters.reshape(-1, *filters.shape[-2:])
    return kernels.congruence(x.reshape(-1, *each.shape), each).view(x.shape)


@kernels.congruence.portable_form
def _congruence(x: Tensor, filters: Tensor) -> Tensor:
    return filters @ x @ filters.mT


def in_range(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Which ascending eigenvalues stand clear of the rounding of a matrix computed in ``dtype``.

    The bound of 1e-10 covers float64 matrices whose signals were once held in float32.
    """
    return values > max(10 * torch.finfo(dtype).eps, 1e-10) * values[..., -1:]


class _MatrixFunction(torch.autograd.Function):
    """Gives the function's value, and then what its backward pass needs."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor, name: str) -> tuple[Tensor, ...]:
        scalar = _SCALARS[name]
        # eigh raises on NaN, which would let one bad item end the whole batch.
        broken = ~torch.isfinite(x.sum((-2, -1), keepdim=True))
        values, vectors = plain_eigh(((x + x.mT) / 2).masked_fill_(broken, 0))
        floored = torch.zeros_like(values, dtype=torch.bool)
        if scalar.positive:
            info = torch.finfo(x.dtype)
            floor = (info.eps * values[..., -1:]).clamp(min=info.tiny)
            floored, values = values < floor, torch.maximum(values, floor)
        # Not in place: torch 2.11 would compile that with a gradient of zero.
        result = from_eigen(scalar.value(values), vectors).masked_fill(broken, torch.nan)
        return result, values, vectors, floored

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, str], output: tuple[Tensor, ...]) -> None:
        ctx.scalar = _SCALARS[inputs[1]]
        ctx.mark_non_differentiable(*output[1:])
        ctx.save_for_backward(inputs[0], *output[1:])

    @staticmethod
    @first_order
    @full_precision
    def backward(ctx: Any, grad: Tensor, *unused: Any) -> tuple[Tensor, None]:
        _, values, vectors, floored = ctx.saved_tensors
        rows, columns = values.unsqueeze(-1), values.unsqueeze(-2)
        slopes = ctx.scalar.slope(torch.minimum(rows, columns), torch.maximum(rows, columns))
        slopes = slopes.masked_fill(floored.unsqueeze(-1) & floored.unsqueeze(-2), 0)
        rotated = vectors.mT @ ((grad + grad.mT) / 2) @ vectors
        return vectors @ (slopes * rotated) @ vectors.mT, None


@kernels.matrix_function.portable_form
@full_precision
def _matrix_function(x: Tensor, function: int, keep: bool) -> tuple[Tensor]:
    return _MatrixFunction.apply(x, kernels.FUNCTIONS[function])[:1]


@full_precision
def _apply(x: Tensor, name: str) -> Tensor:
    check_square(x)
    if _by_products(x) and name != "exp":
        return products.matrix_function(x, name)
    if not (_runs_native(x) or _by_jacobi(x)):
        return _MatrixFunction.apply(x, name)[0]
    items, keep = x.reshape(-1, *x.shape[-2:]), x.requires_grad and torch.is_grad_enabled()
    return kernels.matrix_function(items, kernels.FUNCTIONS.index(name), keep)[0].view(x.shape)


def _by_products(x: Tensor) -> bool:
    """They are for where there is no eigensolver, or none that the host need not wait for."""
    if torch.compiler.is_compiling():
        return is_exporting() and products.wanted()
    return products.wanted() and not (x.is_cpu or _by_jacobi(x))


def _runs_native(x: Tensor) -> bool:
    return x.shape[-1] <= _LARGEST_NATIVE and kernels.runs_native(x)


def eigenvalues(x: Tensor) -> Tensor:
    """Those of symmetric matrices, in ascending order."""
    if not (_runs_native(x) or _by_jacobi(x)):
        return _eigenvalues(x)
    return kernels.eigenvalues(x.reshape(-1, *x.shape[-2:])).view(x.shape[:-1])


@kernels.eigenvalues.portable_form
def _eigenvalues(x: Tensor) -> Tensor:
    if _is_too_many(x) or not has_float64(x.device):
        return plain_eigh((x + x.mT) / 2)[0]
    return torch.linalg.eigvalsh((x + x.mT) / 2)


def logm(x: Tensor) -> Tensor:
    """Matrix logarithm of symmetric positive matrices.

    Eigenvalues below the rounding error of the largest one are raised to that level, so a singular
    matrix gives finite values and gradients. Gradients also stay finite at repeated eigenvalues.

    Args:
        x: Symmetric positive semi-definite matrices, ``(..., n, n)``.

    Returns:
        Symmetric matrices, ``(..., n, n)``.
    """
    return _apply(x, "log")


def expm(x: Tensor) -> Tensor:
    """Matrix exponential of symmetric matrices, which is the inverse of :func:`logm`.

    Args:
        x: Symmetric matrices, ``(..., n, n)``.

    Returns:
        Symmetric positive definite matrices, ``(..., n, n)``.
    """
    return _apply(x, "exp")


def sqrtm(x: Tensor) -> Tensor:
    """Symmetric square root of symmetric positive matrices.

    Eigenvalues below the rounding error of the largest one are raised to that level, so a singular
    matrix gives finite values and gradients.

    Args:
        x: Symmetric positive semi-definite matrices, ``(..., n, n)``.

    Returns:
        Symmetric matrices ``S`` with ``S @ S = x``, ``(..., n, n)``.
    """
    return _apply(x, "sqrt")


def invsqrtm(x: Tensor) -> Tensor:
    """Inverse of the symmetric square root, which whitens a signal whose covariance is ``x``.

    Eigenvalues below the rounding error of the largest one are raised to that level, so a singular
    matrix gives finite values and gradients.

    Args:
        x: Symmetric positive semi-definite matrices, ``(..., n, n)``.

    Returns:
        Symmetric matrices, ``(..., n, n)``.
    """
    return _apply(x, "invsqrt")


@full_precision
def positive_part(x: Tensor) -> Tensor:
    """Symmetric matrices with their negative eigenvalues set to 0."""
    if _by_products(x):
        return products.positive_part(x)
    return _MatrixFunction.apply(x, "relu")[0]


def whitener(x: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """``x^-1/2`` at its true rank, and the projector on its range. For fitting: no gradient.

    ``dtype`` is the precision in which ``x`` was computed.
    """
    values, vectors = torch.linalg.eigh(x.detach())
    kept = in_range(values, dtype)
    inverse_root = torch.where(kept, values.rsqrt(), 0)
    return from_eigen(inverse_root, vectors), from_eigen(kept.to(x.dtype), vectors)


class _Eigh(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor) -> tuple[Tensor, Tensor]:
        broken = ~torch.isfinite(x.sum((-2, -1), keepdim=True))
        values, vectors = plain_eigh(x.masked_fill(broken, 0))
        return values.masked_fill(broken[..., 0], torch.nan), vectors.masked_fill(broken, torch.nan)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: tuple[Tensor, Tensor]) -> None:
        ctx.save_for_backward(*output)

    @staticmethod
    @first_order
    @full_precision
    def backward(ctx: Any, of_values: Tensor, of_vectors: Tensor) -> Tensor:
        values, vectors = (part.nan_to_num() for part in ctx.saved_tensors)
        gaps = values.unsqueeze(-2) - values.unsqueeze(-1)
        least = 100 * torch.finfo(values.dtype).eps * values.abs().amax(-1)[..., None, None]
        turns = torch.where(gaps.abs() > least, (vectors.mT @ of_vectors) / gaps, 0)
        return vectors @ ((turns + turns.mT) / 2 + of_values.diag_embed()) @ vectors.mT


def eigh(x: Tensor) -> tuple[Tensor, Tensor]:
    """Ascending eigenvalues and their vectors. Turns among equal ones pass no gradient."""
    return _Eigh.apply(x)


def largest_eigenvalue(x: Tensor) -> Tensor:
    """Of symmetric positive matrices, ``(...)``."""
    if _by_products(x):
        return products.largest_eigenvalue(x)[..., 0, 0]
    is_plain = _by_jacobi(x) and not x.requires_grad
    return (eigenvalues(x) if is_plain else eigh(x)[0]).select(-1, -1)
