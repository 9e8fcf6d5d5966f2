"""PARAFAC with a program for each tensor, through all its sweeps, and no wait for the host.

The sweep, the momentum and the stopping rule are those of ``decomposition/_als.py``. The short
factors lie side by side in registers, as ``(rank, sum of sizes)``. A sweep reads the tensor twice.
"""

import math
from collections.abc import Sequence

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu import Declined
from eegtorch.kernels.gpu.launching import (
    bits,
    block,
    exactly,
    launch,
    product,
    root,
    short_product,
)

_MOST_RANK = 8
_MOST_ENTRIES = {torch.float32: 1024, torch.float64: 256}  # of the short factors, padded
_ROWS, _COLUMNS = tl.constexpr(16), tl.constexpr(32)


def fits(rank: int, sizes: Sequence[int], dtype: torch.dtype) -> bool:
    """Whether the short factors would stay in registers."""
    return rank <= _MOST_RANK and block(rank, 4) * block(sum(sizes), 16) <= _MOST_ENTRIES[dtype]


def parafac(
    x: Tensor,
    start: Tensor,
    sizes: Sequence[int],
    principal: bool,
    max_iter: int,
    tol: float,
    nonnegative: bool,
    short: Tensor,
    long: Tensor,
    report: Tensor,
    progress: Tensor,
) -> None:
    """A principal start is left to the caller."""
    rank = start.shape[1]
    if principal or not fits(rank, sizes, x.dtype):
        raise Declined
    modes = [(sum(sizes[:k]), n, math.prod(sizes[k + 1 :])) for k, n in enumerate(sizes)]
    # Triton would compile anew for an entry of a tuple that is 1 or a multiple of 16.
    coded = tuple(tuple(2 * number + 3 for number in mode) for mode in modes)
    launch(
        _fit,
        len(x),
        *(x.contiguous(), start.contiguous(), short, long, report, progress),
        x.new_empty(len(x), rank, x.shape[1]),
        *(x.shape[1], x.shape[2], rank, sum(sizes), min(max_iter, 2**31 - 1), bits(tol)),
        *(coded, len(sizes), nonnegative, torch.finfo(x.dtype).eps),
        *(block(rank, 4), block(sum(sizes), 16)),
        num_warps=8,
    )


@triton.jit
def _times(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    """``a @ b``, whose inner axis is the rank."""
    if a.shape[1] >= 8:
        return product(a, b, tl.full((a.shape[0], b.shape[1]), 0, a.dtype))
    else:
        return short_product(a, b)


@triton.jit
def _own(mode: tl.tuple, W: tl.constexpr) -> tl.tensor:
    """Which columns of the short factors are that mode's."""
    w = tl.arange(0, W)[None, :]
    return (w >= mode[0]) & (w < mode[0] + mode[1])


@triton.jit
def _grams(short: tl.tensor, modes: tl.tuple, N: tl.constexpr, BUT: tl.constexpr) -> tl.tensor:
    """The entrywise product of the modes' Gram matrices."""
    total = tl.full((short.shape[0], short.shape[0]), 1, short.dtype)
    for m in tl.static_range(N):
        if m != BUT:
            factor = tl.where(_own(modes[m], short.shape[1]), short, 0)
            total *= tl.sum(factor[:, None, :] * factor[None, :, :], 2)
    return total


@triton.jit
def _khatri_rao(
    short: tl.tensor, p: tl.tensor, modes: tl.tuple, N: tl.constexpr, BUT: tl.constexpr
) -> tl.tensor:
    """Its columns ``p``."""
    total = tl.full((short.shape[0], _ROWS), 1, short.dtype)
    for m in tl.static_range(N):
        if m != BUT:
            at = modes[m][0] + p // modes[m][2] % modes[m][1]
            total *= tl.gather(short, tl.broadcast_to(at[None, :], total.shape), 1)
    return total


@triton.jit
def _inverse_root(products: tl.tensor, rank: tl.tensor, EPS: tl.constexpr) -> tl.tensor:
    """Of the Cholesky factor. Collinear components make the matrix singular, so it has a ridge."""
    i = tl.arange(0, products.shape[0])
    ridge = 2 * EPS * rank.to(products.dtype)
    inverse = (i[:, None] == i[None, :]).to(products.dtype)
    for r in range(rank):
        column = tl.sum(tl.where(i[None, :] == r, products, 0), 1)
        pivot = root(tl.maximum(tl.sum(tl.where(i == r, column, 0)), 0) + ridge)
        row = tl.sum(tl.where(i[:, None] == r, inverse, 0), 0) / pivot
        below = tl.where(i > r, column / pivot, 0)
        inverse = tl.where(i[:, None] == r, row[None, :], inverse - below[:, None] * row[None, :])
        products -= below[:, None] * below[None, :]
    return inverse


@triton.jit
def _improved(
    factor: tl.tensor,
    target: tl.tensor,
    products: tl.tensor,
    rank: tl.tensor,
    n_sweeps: tl.tensor,
    EPS: tl.constexpr,
) -> tl.tensor:
    """A non-negative factor, a component at a time."""
    i = tl.arange(0, products.shape[0])[:, None]
    diagonal = tl.sum(tl.where(i == tl.trans(i), products, 0), 1)[:, None]
    diagonal = tl.where(diagonal > EPS, diagonal, tl.full((1, 1), EPS, diagonal.dtype))
    for k in range(n_sweeps * rank):
        moved = factor + (target - _times(products, factor)) / diagonal
        factor = tl.where(i == k % rank, tl.where(moved < 0, 0, moved), factor)
    return factor


@triton.jit
def _update_long(
    x: tl.tensor,
    long: tl.tensor,
    scale: tl.tensor,
    short: tl.tensor,
    weights: tl.tensor,
    shape: tl.tuple,
    modes: tl.tuple,
    guessed: tl.tensor,
    n_sweeps: tl.tensor,
    N: tl.constexpr,
    NONNEGATIVE: tl.constexpr,
    EPS: tl.constexpr,
) -> tl.tuple:
    """Returns its Gram matrix and the squares that it explains. ``weights`` rescale the guess."""
    n_rows, length, rank = shape
    r, products = tl.arange(0, short.shape[0])[:, None], _grams(short, modes, N, -1)
    inverse = _inverse_root(products, rank, EPS)
    gram, fit = tl.full(products.shape, 0, short.dtype), scale * 0
    for first in range(0, length, _COLUMNS):
        t = first + tl.arange(0, _COLUMNS)[None, :]
        target = tl.full((short.shape[0], _COLUMNS), 0, short.dtype)
        for done in range(0, n_rows, _ROWS):
            p = done + tl.arange(0, _ROWS)
            tile = tl.load(x + p[:, None] * length + t, (p[:, None] < n_rows) & (t < length), 0)
            target = product(_khatri_rao(short, p, modes, N, -1), tile * scale, target)
        factor, mask = _times(tl.trans(inverse), _times(inverse, target)), (r < rank) & (t < length)
        if NONNEGATIVE:
            guess = tl.load(long + r * length + t, mask & guessed, 0) * weights
            factor = tl.where(guessed, guess, tl.where(factor < 0, 0, factor))
            factor = _improved(factor, target, products, rank, n_sweeps, EPS)
            target = 2 * target - _times(products, factor)
            tl.debug_barrier()
        tl.store(long + r * length + t, factor, mask)
        gram, fit = product(factor, tl.trans(factor), gram), fit + tl.sum(target * factor)
    tl.debug_barrier()
    return gram, fit


@triton.jit
def _update_short(
    x: tl.tensor,
    long: tl.tensor,
    partial: tl.tensor,
    scale: tl.tensor,
    short: tl.tensor,
    gram: tl.tensor,
    shape: tl.tuple,
    modes: tl.tuple,
    N: tl.constexpr,
    NONNEGATIVE: tl.constexpr,
    EPS: tl.constexpr,
) -> tl.tuple:
    """Returns the unit short factors, and what the long one must be multiplied by to match."""
    n_rows, length, rank = shape
    r = tl.arange(0, short.shape[0])[:, None]
    weights = root(tl.sum(tl.where(r == tl.trans(r), gram, 0), 1))[:, None]
    to_unit = tl.where(weights > 0, 1 / weights, 0)
    for done in range(0, n_rows, _ROWS):
        p = done + tl.arange(0, _ROWS)[None, :]
        total = tl.full((short.shape[0], _ROWS), 0, short.dtype)
        for first in range(0, length, _COLUMNS):
            t = first + tl.arange(0, _COLUMNS)
            factor = tl.load(long + r * length + t[None, :], (r < rank) & (t[None, :] < length), 0)
            tile = tl.load(x + p * length + t[:, None], (p < n_rows) & (t[:, None] < length), 0)
            total = product(factor, tile * scale, total)
        tl.store(partial + r * n_rows + p, total * to_unit, (r < rank) & (p < n_rows))
    tl.debug_barrier()
    for m in tl.static_range(N):
        target, own = tl.full(short.shape, 0, short.dtype), _own(modes[m], short.shape[1])
        for done in range(0, n_rows, _ROWS):
            q = done + tl.arange(0, _ROWS)
            part = tl.load(partial + r * n_rows + q[None, :], (r < rank) & (q[None, :] < n_rows), 0)
            at = modes[m][0] + q // modes[m][2] % modes[m][1]
            places = (at[:, None] == tl.arange(0, short.shape[1])[None, :]).to(short.dtype)
            target = product(part * _khatri_rao(short, q, modes, N, m), places, target)
        products = gram * to_unit * tl.trans(to_unit) * _grams(short, modes, N, m)
        if NONNEGATIVE:
            new = _improved(tl.where(own, short * weights, 0), target, products, rank, 2, EPS)
        else:
            inverse = _inverse_root(products, rank, EPS)
            new = _times(tl.trans(inverse), _times(inverse, target))
        weights = root(tl.sum(new * new, 1))[:, None]
        short = tl.where(own & (weights > 0), new / weights, short)
    tl.debug_barrier()
    return short, weights * to_unit


@triton.jit
def _error(
    x: tl.tensor,
    long: tl.tensor,
    scale: tl.tensor,
    short: tl.tensor,
    shape: tl.tuple,
    modes: tl.tuple,
    N: tl.constexpr,
) -> tl.tensor:
    n_rows, length, rank = shape
    r, whole = tl.arange(0, short.shape[0])[:, None], tl.full((_ROWS, _COLUMNS), 0, short.dtype)
    left = whole
    for done in range(0, n_rows, _ROWS):
        p = done + tl.arange(0, _ROWS)
        outer = tl.trans(_khatri_rao(short, p, modes, N, -1))
        for first in range(0, length, _COLUMNS):
            t = first + tl.arange(0, _COLUMNS)[None, :]
            mask = (p[:, None] < n_rows) & (t < length)
            tile = tl.load(x + p[:, None] * length + t, mask, 0) * scale
            model = _times(outer, tl.load(long + r * length + t, (r < rank) & (t < length), 0))
            residual = tl.where(mask, tile - model, 0)
            whole, left = whole + tile * tile, left + residual * residual
    return tl.where(tl.sum(whole) == 0, 0, root(tl.sum(left) / tl.sum(whole)))


@triton.jit(do_not_specialize=["n_rows", "length", "rank", "width", "max_iter", "tol"])
def _fit(
    x: tl.tensor,
    start: tl.tensor,
    shorts: tl.tensor,
    long: tl.tensor,
    report: tl.tensor,
    progress: tl.tensor,
    partial: tl.tensor,
    n_rows: tl.tensor,
    length: tl.tensor,
    rank: tl.tensor,
    width: tl.tensor,
    max_iter: tl.tensor,
    tol: tl.int64,
    coded: tl.tuple,
    N: tl.constexpr,
    NONNEGATIVE: tl.constexpr,
    EPS: tl.constexpr,
    R: tl.constexpr,
    W: tl.constexpr,
) -> None:
    """``modes`` has each short mode's first column, its size, and its stride in the product."""
    modes = ()
    for m in tl.static_range(N):
        modes = modes + ((coded[m][0] // 2 - 1, coded[m][1] // 2 - 1, coded[m][2] // 2 - 1),)
    item, r, w = tl.program_id(0).to(tl.int64), tl.arange(0, R)[:, None], tl.arange(0, W)[None, :]
    x, long = x + item * n_rows * length, long + item * rank * length
    partial, shape = partial + item * rank * n_rows, (n_rows, length, rank)
    peaks = tl.full((1024,), 0, x.dtype.element_ty)
    for done in range(0, n_rows * length, 1024):
        k = done + tl.arange(0, 1024)
        peaks = tl.maximum(peaks, tl.abs(tl.load(x + k, k < n_rows * length, 0)))
    scale = 1 / tl.where(tl.max(peaks) > 0, tl.max(peaks), 1)
    at, mask = (item * rank + r) * width + w, (r < rank) & (w < width)
    current = tl.load(start + at, mask, 0)
    if NONNEGATIVE:
        current = tl.abs(current)
    previous, weights = current, tl.full((R, 1), 1, scale.dtype)
    streak, last_fit, count, converged = scale * 0, scale * 0, max_iter * 0, max_iter < 0
    least = exactly(tol).to(scale.dtype)

    while (count < max_iter) & (converged == 0):
        ahead = current + streak / (streak + 3) * (current - previous)
        if NONNEGATIVE:
            ahead = tl.where(ahead < 0, 0, ahead)
        gram, fit = _update_long(
            x, long, scale, ahead, weights, shape, modes, count > 0, 2, N, NONNEGATIVE, EPS
        )
        fresh, weights = _update_short(
            x, long, partial, scale, ahead, gram, shape, modes, N, NONNEGATIVE, EPS
        )
        accepted, step = (fit >= last_fit * (1 - 64 * EPS)) | (streak == 0), fresh - current
        streak = tl.where(accepted & (tl.sum((fresh - ahead) * step) >= 0), streak + 1, 0)
        previous, current = current, tl.where(accepted, fresh, current)
        last_fit, count = tl.where(accepted, fit, last_fit), count + 1
        is_still = tl.min((tl.abs(step) <= least).to(tl.int32)) == 1
        converged = accepted & (least > 0) & is_still & (fit == fit)

    _update_long(x, long, scale, current, weights, shape, modes, count > 0, 10, N, NONNEGATIVE, EPS)
    tl.store(shorts + at, current, mask)
    tl.store(report + 2 * item, scale)
    tl.store(report + 2 * item + 1, _error(x, long, scale, current, shape, modes, N))
    tl.store(progress + 2 * item, count)
    tl.store(progress + 2 * item + 1, converged.to(tl.int64))
