"""The operations of ``covariance.cpp``, ``phase_locking.cpp`` and ``matrix_functions.cpp``."""

from collections.abc import Sequence

from torch import Tensor

from eegtorch.kernels._memory import new_output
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
    """The gradient of ``x``, with its bands within its channels if ``x`` has them so."""
    expect("x", x, None, "item", "item", "channel", "time")
    outer, inner, n_channels, n_samples = x.shape
    expect("grad", grad, x.dtype, outer, inner, n_channels, n_channels)
    if x.stride(1) < x.stride(2):
        return new_output(x, outer, n_channels, inner, n_samples).transpose(1, 2)
    return new_output(x, *x.shape)


@covariance.gradient
def _covariance_gradient(
    grad: Tensor, needed: object, _: object, x: Tensor, shrinkage: float
) -> Sequence[Tensor]:
    return [covariance_backward(grad, x, shrinkage)]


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
