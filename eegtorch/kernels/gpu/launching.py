"""The one way in which a kernel is started, and what all kernels share."""

import struct
from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl


def launch(kernel: Any, n_programs: int, *arguments: Any, **constants: Any) -> None:
    """Run so many programs, on the device of the first argument.

    The grid has one axis, since only that one may be longer than 65,535.
    """
    if n_programs:
        # Unless it is told what it may use, ptxas spills a few registers to fit more programs.
        registers = min(255, 2**16 // (32 * constants.get("num_warps", 4)))
        _start(kernel, n_programs, arguments, constants | {"maxnreg": registers})


def _start(kernel: Any, n: int, arguments: tuple[Any, ...], constants: dict[str, Any]) -> None:
    device = arguments[0].device
    # The interpreter's NumPy would warn of what happens in lanes that are masked.
    with torch.cuda.device(device) if device.type == "cuda" else np.errstate(all="ignore"):
        kernel[(n,)](*arguments, **constants)


def block(size: int, least: int = 1, most: int = 2**30) -> int:
    """The power of two that holds ``size``, within limits."""
    return max(least, min(most, 1 << (size - 1).bit_length()))


def dense_rows(x: torch.Tensor) -> torch.Tensor:
    """The kernels take any strides but along the last axis."""
    return x if x.stride(-1) == 1 else x.contiguous()


def bits(number: float) -> int:
    """For :func:`exactly`. Triton would round an argument that is a float to float32."""
    return struct.unpack("q", struct.pack("d", number))[0]


@triton.jit
def exactly(number: tl.tensor) -> tl.tensor:
    """The float64 that has these :func:`bits`."""
    return tl.cast(tl.cast(number, tl.int64), tl.float64, bitcast=True)


@triton.jit
def root(x: tl.tensor) -> tl.tensor:
    """The rounded square root. In float32 ``tl.sqrt`` is an approximation."""
    if x.dtype == tl.float32:
        return tl.sqrt_rn(x)
    else:
        return tl.sqrt(x)


@triton.jit
def product(a: tl.tensor, b: tl.tensor, total: tl.tensor) -> tl.tensor:
    """``total + a @ b``. By default ``tl.dot`` would round float32 to TF32."""
    if a.shape[1] == 8:  # before Triton 3.8 the inner size must be 16, so zeros are interleaved
        a = tl.reshape(tl.join(a, tl.zeros_like(a)), (a.shape[0], 16))
        b = tl.reshape(tl.permute(tl.join(b, tl.zeros_like(b)), (0, 2, 1)), (16, b.shape[1]))
    return tl.dot(a, b, total, input_precision="ieee", out_dtype=total.dtype)


@triton.jit
def short_product(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    """``a @ b`` for an inner size of any power of two, as a sum.

    The summed axis comes first. With it in the middle, Triton would make a ``tl.dot`` in TF32.
    """
    return tl.sum(tl.trans(a)[:, :, None] * b[:, None, :], 0)


@triton.jit
def _square(x: tl.tensor, y: tl.tensor, N: tl.constexpr) -> None:
    at = tl.arange(0, N)
    value = tl.load(x + at)
    tl.store(y + at, value * value)


def probe(device: torch.device) -> None:
    """Raise if Triton cannot compile and run even the least kernel there."""
    x = torch.arange(4, dtype=torch.float32, device=device)
    launch(_square, 1, x, y := torch.empty_like(x), 4)
    if y.tolist() != [0, 1, 4, 9]:
        raise ArithmeticError(f"the squares of 0 to 3 came out as {y.tolist()}")
