"""The discrete wavelet transform and its transpose.

    low[k], high[k] = sum over j of filters[:, j] x[2 k + 1 - j],   x extended by the mode

A long level is a launch of its own, shared among programs. All the short ones are one launch, with
a program for each row and a barrier between the levels.
"""

from itertools import accumulate

import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu.launching import block, dense_rows, launch

_LONG, _TILE = 2**13, 256


def dwt(x: Tensor, filters: Tensor, level: int, mode: int, y: Tensor) -> None:
    """The approximations between the levels lie in a scratch buffer, one after another."""
    x, filters, taps = dense_rows(x), filters.contiguous(), filters.shape[1]
    lengths = _lengths(x.shape[1], taps, level)
    scratch = x.new_empty(len(x), sum(lengths[1:-1]) + 1)
    for first, last, n_parts in _launches(lengths):
        sizes = x.stride(0), y.shape[1], scratch.shape[1], x.shape[1], level, first, last, n_parts
        launch(_analyse, len(x) * n_parts, x, y, scratch, filters, *sizes, taps, mode, _TILE)


def dwt_transposed(
    y: Tensor, filters: Tensor, level: int, mode: int, length: int, x: Tensor
) -> None:
    """The same launches, from the coarsest level back."""
    y, filters, taps = y.contiguous(), filters.contiguous(), filters.shape[1]
    lengths = _lengths(length, taps, level)
    scratch = x.new_empty(len(x), sum(lengths[1:-1]) + 1)
    for first, last, n_parts in reversed(_launches(lengths)):
        sizes = y.shape[1], scratch.shape[1], length, level, first, last, n_parts
        edge = block(2 * taps)
        options = taps, mode, max(8, min(_TILE, 2048 // edge)), edge
        launch(_synthesise, len(x) * n_parts, x, y, scratch, filters, *sizes, *options)


def _lengths(length: int, taps: int, level: int) -> list[int]:
    return list(accumulate(range(level), lambda n, _: (n + taps - 1) // 2, initial=length))


def _launches(lengths: list[int]) -> list[tuple[int, int, int]]:
    """The first level, the one after the last, and the programs for each row."""
    long = [(k, k + 1, -(-n // _LONG)) for k, n in enumerate(lengths[:-1]) if n > _LONG]
    return long + [(len(long), len(lengths) - 1, 1)] * (len(long) < len(lengths) - 1)


@triton.jit
def _layout(length: tl.tensor, taps: tl.tensor, level: tl.tensor) -> tl.tuple:
    """The lengths of a level's input and of its outputs, and the sum of the earlier outputs'."""
    before = length * 0
    for _ in range(level):
        length = (length + taps - 1) // 2
        before += length
    return length, (length + taps - 1) // 2, before


@triton.jit
def _within(at: tl.tensor, n: tl.tensor, MODE: tl.constexpr) -> tl.tensor:
    """The sample that stands for one beyond the ends; -1 for a zero."""
    if MODE == 3:
        return tl.minimum(tl.maximum(at, 0), n - 1)
    elif MODE == 4:
        return tl.where((at >= 0) & (at < n), at, -1)
    else:
        period = 2 * n if MODE == 0 else tl.maximum(2 * n - 2, 1) if MODE == 1 else n
        at = (at % period + period) % period
        return tl.where(at < n, at, period - at - (1 if MODE == 0 else 0))


_SIZES = ["x_row", "y_row", "scratch_row", "length", "n_levels", "first", "last", "n_parts", "taps"]


@triton.jit(do_not_specialize=_SIZES)
def _analyse(
    x: tl.tensor,
    y: tl.tensor,
    scratch: tl.tensor,
    filters: tl.tensor,
    x_row: tl.tensor,
    y_row: tl.tensor,
    scratch_row: tl.tensor,
    length: tl.tensor,
    n_levels: tl.tensor,
    first: tl.tensor,
    last: tl.tensor,
    n_parts: tl.tensor,
    taps: tl.tensor,
    MODE: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    row, part = tl.program_id(0).to(tl.int64) // n_parts, tl.program_id(0) % n_parts
    x, y, scratch = x + row * x_row, y + row * y_row, scratch + row * scratch_row
    for level in range(first, last):
        n, count, before = _layout(length, taps, level)
        source = x if level == 0 else scratch + (before - n)
        lows = y if level == n_levels - 1 else scratch + before
        for done in range(part * TILE, count, n_parts * TILE):
            k = done + tl.arange(0, TILE)
            low = tl.full((TILE,), 0, x.dtype.element_ty)
            high = low
            for j in range(taps):
                at = _within(2 * k + 1 - j, n, MODE)
                value = tl.load(source + at, (k < count) & (at >= 0), 0)
                low += tl.load(filters + j) * value
                high += tl.load(filters + taps + j) * value
            tl.store(lows + k, low, k < count)
            tl.store(y + (y_row - before - count) + k, high, k < count)
        tl.debug_barrier()


@triton.jit
def _of_samples(
    lows: tl.tensor,
    highs: tl.tensor,
    filters: tl.tensor,
    at: tl.tensor,
    count: tl.tensor,
    taps: tl.tensor,
) -> tl.tensor:
    """The gradient of the extended input. ``at`` is at least ``-taps``."""
    total, parity = tl.full(at.shape, 0, lows.dtype.element_ty), (at + taps + 1) % 2
    for pair in range(0, taps, 2):
        j = pair + parity
        k = (at + j - 1) // 2
        mask = (k >= 0) & (k < count)
        total += tl.load(filters + j) * tl.load(lows + k, mask, 0)
        total += tl.load(filters + taps + j) * tl.load(highs + k, mask, 0)
    return total


@triton.jit(do_not_specialize=_SIZES)
def _synthesise(
    x: tl.tensor,
    y: tl.tensor,
    scratch: tl.tensor,
    filters: tl.tensor,
    y_row: tl.tensor,
    scratch_row: tl.tensor,
    length: tl.tensor,
    n_levels: tl.tensor,
    first: tl.tensor,
    last: tl.tensor,
    n_parts: tl.tensor,
    taps: tl.tensor,
    MODE: tl.constexpr,
    TILE: tl.constexpr,
    EDGE: tl.constexpr,
) -> None:
    row, part = tl.program_id(0).to(tl.int64) // n_parts, tl.program_id(0) % n_parts
    x, y, scratch = x + row * length, y + row * y_row, scratch + row * scratch_row
    for undone in range(last - first):
        level = last - 1 - undone
        n, count, before = _layout(length, taps, level)
        target = x if level == 0 else scratch + (before - n)
        lows = y if level == n_levels - 1 else scratch + before
        highs, edge = y + (y_row - before - count), tl.arange(0, EDGE) - taps
        edge = tl.where(edge < 0, edge, edge + n)
        beyond, owners = (
            _of_samples(lows, highs, filters, edge, count, taps),
            _within(edge, n, MODE),
        )
        for done in range(part * TILE, n, n_parts * TILE):
            at = done + tl.arange(0, TILE)
            total = _of_samples(lows, highs, filters, at, count, taps)
            if (done <= taps) | (done + TILE + taps >= n):
                total += tl.sum(tl.where(owners[None, :] == at[:, None], beyond[None, :], 0), 1)
            tl.store(target + at, total, at < n)
        tl.debug_barrier()
