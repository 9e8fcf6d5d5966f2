"""The operations of ``dwt.cpp``. Each is the other's backward."""

from collections.abc import Sequence

from torch import Tensor

from eegtorch.kernels._memory import new_output
from eegtorch.kernels._operation import expect, operation, within

MODES = ("symmetric", "reflect", "periodic", "constant", "zero")


@operation(n_batched=1, is_linear=lambda *_: True)
def dwt(x: Tensor, filters: Tensor, level: int, mode: int) -> Tensor:
    """``(row, time)`` to ``(row, coefficient)``, for the two filters and one of ``MODES``."""
    expect("x", x, None, "item", "time")
    return new_output(x, x.shape[0], _n_coefficients(x, filters, level, mode, x.shape[1]))


@operation(n_batched=1, is_linear=lambda *_: True)
def dwt_transposed(y: Tensor, filters: Tensor, level: int, mode: int, length: int) -> Tensor:
    """The transpose of :func:`dwt` on rows of ``length`` samples."""
    within("length", length, 1, 2**48)
    expect("y", y, None, "item", _n_coefficients(y, filters, level, mode, length))
    return new_output(y, y.shape[0], length)


@dwt.gradient
def _dwt_gradient(
    grad: Tensor, needed: Sequence[bool], _: object, x: Tensor, *transform: object
) -> Sequence[Tensor] | None:
    return None if needed[1] else [dwt_transposed(grad, *transform, x.shape[1])]


@dwt_transposed.gradient
def _transposed_gradient(
    grad: Tensor, needed: Sequence[bool], _: object, y: Tensor, *transform: object
) -> Sequence[Tensor] | None:
    return None if needed[1] else [dwt(grad, *transform[:-1])]


def _n_coefficients(like: Tensor, filters: Tensor, level: int, mode: int, length: int) -> int:
    expect("filters", filters, like.dtype, 2, "tap")
    within("the remainder of the filters' length", filters.shape[1] % 2, 0, 0)
    within("level", level, 1)
    within("mode", mode, 0, len(MODES) - 1)
    details = [length := (length + filters.shape[1] - 1) // 2 for _ in range(level)]
    return sum(details) + length
