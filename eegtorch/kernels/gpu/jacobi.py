"""Functions of symmetric matrices that never wait for the host, as cuSOLVER's ``eigh`` does.

The matrices stay in registers, and are turned by plane rotations until they are diagonal (Jacobi's
method). Step ``m`` of a sweep turns all the pairs ``i + j = m (mod n)`` at once. The test of
convergence is made within the kernel.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu import LARGEST_JACOBI, Declined
from eegtorch.kernels.gpu.launching import block, launch, root

_LOG, _EXP, _SQRT, _INVSQRT = range(4)


def matrix_function(
    x: Tensor, function: int, keep: bool, y: Tensor, values: Tensor, vectors: Tensor
) -> None:
    """The eigenvalues are given as they are, before any floor."""
    vectors = vectors if keep else torch.empty_like(y)
    _decompose(x, values, vectors)
    torch.bmm(vectors.mT, _of_eigenvalues(values, function).unsqueeze(2) * vectors, out=y)


def matrix_function_backward(
    grad: Tensor, values: Tensor, vectors: Tensor, function: int, of_x: Tensor
) -> None:
    """By the Daleckii-Krein formula."""
    weighted = _by_slopes(vectors @ grad @ vectors.mT, values, function)
    torch.bmm(vectors.mT, weighted @ vectors, out=of_x)


def eigenvalues(x: Tensor, values: Tensor) -> None:
    """In ascending order."""
    _decompose(x, values, None)


def _floor(values: Tensor) -> Tensor:
    info = torch.finfo(values.dtype)
    return (info.eps * values[:, -1:]).clamp(min=info.tiny)


def _of_eigenvalues(values: Tensor, function: int) -> Tensor:
    if function == _EXP:
        return values.exp()
    values = torch.maximum(values, _floor(values))
    return (
        values.log() if function == _LOG else values.sqrt() if function == _SQRT else values.rsqrt()
    )


def _by_slopes(rotated: Tensor, values: Tensor, function: int) -> Tensor:
    """Times the function's divided differences, in forms without cancellation."""
    floor = _floor(values)
    floored = (values < floor) & (function != _EXP)
    values = torch.where(floored, floor, values)
    rows, columns = values.unsqueeze(2), values.unsqueeze(1)
    a, b = torch.minimum(rows, columns), torch.maximum(rows, columns)
    if function == _LOG:
        slopes = torch.where(b > a, ((b - a) / a).log1p() / (b - a), 1 / a)
    elif function == _EXP:
        slopes = torch.where(b > a, (a - b).expm1() / (a - b), 1) * b.exp()
    else:
        slopes = (1 if function == _SQRT else -a.rsqrt() * b.rsqrt()) / (a.sqrt() + b.sqrt())
    slopes = slopes.masked_fill(floored.unsqueeze(2) & floored.unsqueeze(1), 0)
    return slopes * (rotated + rotated.mT) / 2


def _decompose(x: Tensor, values: Tensor, vectors: Tensor | None) -> None:
    if (n := x.shape[1]) > LARGEST_JACOBI:
        raise Declined
    width = block(n, 4)
    together = max(1, 512 // width**2)
    launch(
        _jacobi,
        -(-len(x) // together),
        *(x.contiguous(), values, vectors, len(x), n, torch.finfo(x.dtype).eps, together, width),
        num_warps=8 if width > 16 else 4,
    )


@triton.jit(do_not_specialize=["n_items", "n"])
def _jacobi(
    x: tl.tensor,
    values: tl.tensor,
    vectors: tl.tensor,
    n_items: tl.tensor,
    n: tl.tensor,
    EPS: tl.constexpr,
    M: tl.constexpr,
    N: tl.constexpr,
) -> None:
    """``M`` matrices to a program. The diagonal ``d`` is kept apart from the rest, ``a``."""
    item, i = tl.program_id(0).to(tl.int64) * M + tl.arange(0, M)[:, None], tl.arange(0, N)[None, :]
    row, column, live = i[:, :, None], i[:, None, :], (item < n_items) & (i < n)
    mask, first = live[:, :, None] & (column < n), item[:, :, None] * n * n
    a = tl.load(x + first + row * n + column, mask, 0) / 2
    a += tl.load(x + first + column * n + row, mask, 0) / 2
    spoilt = tl.sum(tl.sum(a * 0, 2), 1)[:, None]  # NaN if any entry is not finite, or else 0
    a = tl.where(spoilt[:, :, None] == 0, a, 0)
    size = tl.max(tl.max(tl.abs(a), 2), 1)[:, None]
    a /= tl.where(size > 0, size, 1)[:, :, None]
    d = tl.sum(tl.where(row == column, a, 0), 2)
    a = tl.where(row == column, 0, a)
    v = tl.broadcast_to((row == column).to(a.dtype), (M, N, N))

    n_sweeps, busy = 0, True
    while busy:
        turned = tl.full((M, N), 0, tl.int32)
        for m in range(n):
            j = tl.broadcast_to(tl.where(i < n, (m + n - i) % n, i), (M, N))
            rows, columns = tl.broadcast_to(j[:, :, None], (M, N, N)), j[:, None, :]
            off = tl.sum(tl.where(column == rows, a, 0), 2)
            off, other = (off + tl.gather(off, j, 1)) / 2, tl.gather(d, j, 1)
            turns = (j != i) & (tl.abs(off) > EPS * tl.maximum(root(tl.abs(d * other)), EPS))
            gap = (other - d) / 2
            t = off / (tl.abs(gap) + root(gap * gap + off * off))
            t = tl.where(turns, tl.where((gap > 0) | ((gap == 0) & (i < j)), t, -t), 0)
            s = t / root(1 + t * t)
            # The cosine less 1, so that a small turn leaves the lengths as they are.
            c = -s * t / (1 + root(1 + t * t))
            a += c[:, :, None] * a - s[:, :, None] * tl.gather(a, rows, 1)
            partners = tl.gather(a, tl.broadcast_to(columns, (M, N, N)), 2)
            a += c[:, None, :] * a - s[:, None, :] * partners
            a = tl.where((row == column) | ((column == rows) & turns[:, :, None]), 0, a)
            if vectors is not None:
                v += c[:, :, None] * v - s[:, :, None] * tl.gather(v, rows, 1)
            d, turned = d - t * off, turned | turns.to(tl.int32)
        n_sweeps += 1
        busy = (tl.max(turned) > 0) & (n_sweeps < 40)

    own, others = d[:, :, None], d[:, None, :]
    before = (column < n) & ((others < own) | ((others == own) & (column < row)))
    place = item * n + tl.sum(before.to(tl.int32), 2)
    tl.store(values + place, d * size + spoilt, live)
    if vectors is not None:
        tl.store(vectors + place[:, :, None] * n + column, v + spoilt[:, :, None], mask)
