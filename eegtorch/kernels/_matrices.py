"""The operations across channels: covariance, spatial filters, locking and matrix functions."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.kernels._memory import new_output, with_huge_pages
from eegtorch.kernels._operation import expect, operation, within

FUNCTIONS = ("log", "exp", "sqrt", "invsqrt")


@operation(n_batched=1)
def covariance(x: Tensor, shrinkage: float) -> Tensor:
    """``(outer, inner, channel, time)`` to ``(outer, inner, channel, channel)``.

    There are two batch axes so that a bank's output, whose bands lie within channels, is read in
    place.
    """
    expect("x", x, None, "item", "item", "channel", "time")
    return new_output(x, *x.shape[:3], x.shape[2])


@operation(n_batched=2)
def covariance_backward(grad: Tensor, x: Tensor, shrinkage: float) -> Tensor:
    """The gradient of ``x``."""
    expect("x", x, None, "item", "item", "channel", "time")
    outer, inner, n_channels, _ = x.shape
    expect("grad", grad, x.dtype, outer, inner, n_channels, n_channels)
    return _laid_out_like(x)


@covariance.gradient
def _covariance_gradient(
    grad: Tensor, needed: object, _: object, x: Tensor, shrinkage: float
) -> Sequence[Tensor]:
    return [covariance_backward(grad, x, shrinkage)]


@operation(n_batched=1, is_linear=lambda *_: True)
def spatial_filter(x: Tensor, filters: Tensor) -> Tensor:
    """``filters @ x`` for ``(inner, component, channel)`` and ``(outer, inner, channel, time)``."""
    expect("x", x, None, "item", "inner", "channel", "time")
    expect("filters", filters, x.dtype, x.shape[1], "component", x.shape[2])
    return new_output(x, x.shape[0], *filters.shape[:2], x.shape[3])


@operation()
def spatial_filter_backward(
    grad: Tensor, x: Tensor, filters: Tensor, to_x: bool, to_filters: bool
) -> tuple[Tensor, Tensor]:
    """The gradient of ``x``, and each item's of ``filters``; empty unless asked for."""
    expect("x", x, None, "item", "inner", "channel", "time")
    expect("filters", filters, x.dtype, x.shape[1], "component", x.shape[2])
    expect("grad", grad, x.dtype, x.shape[0], *filters.shape[:2], x.shape[3])
    of_filters = x.new_empty(x.shape[0] if to_filters else 0, *filters.shape)
    return _laid_out_like(x if to_x else x[:0]), of_filters


@spatial_filter.gradient
def _spatial_filter_gradient(
    grad: Tensor, needed: Sequence[bool], _: object, x: Tensor, filters: Tensor
) -> Sequence[Tensor]:
    of_x, of_filters = spatial_filter_backward(grad, x, filters, *needed)
    return of_x, of_filters.sum(0)


@operation(n_batched=1, is_linear=lambda *_: True)
def congruence(x: Tensor, filters: Tensor) -> Tensor:
    """``filters @ x @ filters.mT`` for ``(inner, n, n)`` and ``(outer, inner, n, n)``."""
    expect("filters", filters, x.dtype, "inner", "n", "n")
    expect("x", x, None, "item", *_check_square("filters", filters), filters.shape[1])
    return new_output(x, *x.shape)


@congruence.gradient
def _congruence_gradient(
    grad: Tensor, needed: Sequence[bool], _: object, x: Tensor, filters: Tensor
) -> Sequence[Tensor | None]:
    of_x = congruence(grad, filters.mT) if needed[0] else None
    if not needed[1]:
        return [of_x]
    return of_x, (grad @ filters @ x.mT + grad.mT @ filters @ x).sum(0)


def _laid_out_like(x: Tensor) -> Tensor:
    """An output with its bands within its channels if ``x`` has them so, as a bank's has."""
    if not 0 < x.stride(1) < x.stride(2):
        return new_output(x, *x.shape)
    # Not a view, so that autograd can add another gradient to it in place.
    return with_huge_pages(
        torch.empty_permuted(x.shape, (0, 2, 1, 3), dtype=x.dtype, device=x.device)
    )


@operation(n_batched=2)
def phase_locking(real: Tensor, imag: Tensor, analytic: bool) -> Tensor:
    """Two ``(item, channel, time)`` to ``(item, channel, channel)``.

    Unless ``analytic``, ``imag`` is the Hilbert transform of ``real``, which alone says whether a
    channel is flat.
    """
    expect("real", real, None, "item", "channel", "time")
    expect("imag", imag, real.dtype, *real.shape)
    return new_output(real, *real.shape[:2], real.shape[1])


@operation(n_batched=3)
def phase_locking_backward(
    grad: Tensor, real: Tensor, imag: Tensor, analytic: bool
) -> tuple[Tensor, Tensor]:
    """The gradients of ``real`` and of ``imag``."""
    expect("real", real, None, "item", "channel", "time")
    expect("imag", imag, real.dtype, *real.shape)
    expect("grad", grad, real.dtype, *real.shape[:2], real.shape[1])
    return new_output(real, *real.shape), new_output(real, *real.shape)


@phase_locking.gradient
def _phase_locking_gradient(
    grad: Tensor, needed: object, _: object, *arguments: object
) -> Sequence[Tensor]:
    return phase_locking_backward(grad, *arguments)


@operation(n_batched=1)
def matrix_function(x: Tensor, function: int, keep: bool) -> tuple[Tensor, Tensor, Tensor]:
    """One of ``FUNCTIONS`` of ``(item, n, n)``; the eigenvalues; and if ``keep`` their vectors."""
    n_items, n = _check_square("x", x)
    within("function", function, 0, len(FUNCTIONS) - 1)
    vectors = new_output(x, n_items, n if keep else 0, n)
    return new_output(x, n_items, n, n), x.new_empty(n_items, n), vectors


@operation(n_batched=3)
def matrix_function_backward(
    grad: Tensor, values: Tensor, vectors: Tensor, function: int
) -> Tensor:
    """The gradient of the matrices that have these eigenvalues, and these vectors as rows."""
    n_items, n = _check_square("grad", grad)
    expect("values", values, grad.dtype, n_items, n)
    expect("vectors", vectors, grad.dtype, n_items, n, n)
    within("function", function, 0, len(FUNCTIONS) - 1)
    return new_output(grad, n_items, n, n)


@matrix_function.gradient
def _matrix_function_gradient(
    grad: Tensor, needed: object, eigen: Sequence[Tensor], x: Tensor, function: int, keep: bool
) -> Sequence[Tensor]:
    eigen = eigen if keep else matrix_function(x, function, True)[1:]
    return [matrix_function_backward(grad, *eigen, function)]


@operation(n_batched=1)
def eigenvalues(x: Tensor) -> Tensor:
    """Those of the symmetric parts of ``(item, n, n)``, in ascending order."""
    return x.new_empty(_check_square("x", x))


def _check_square(name: str, x: Tensor) -> tuple[int, int]:
    expect(name, x, None, "item", "n", "n")
    expect(name, x, None, "item", "n", x.shape[1])
    return x.shape[0], x.shape[1]
