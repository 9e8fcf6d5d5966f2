"""The phase-locking value: one kernel for the phasors, and then the library's product.

An item's cosines and sines are stacked as ``(2 channel, time)``, so one product gives all pairs.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu.launching import dense_rows, launch, root

_TILE = 256


def phase_locking(real: Tensor, imag: Tensor, analytic: bool, y: Tensor) -> None:
    """``(item, channel, channel)``."""
    units = _stacked(real, imag, analytic, None, None)
    torch.hypot(*_mean_differences(units), out=y).clamp_(max=1)


def phase_locking_backward(
    grad: Tensor, real: Tensor, imag: Tensor, analytic: bool, of_real: Tensor, of_imag: Tensor
) -> None:
    """The phasors are made again."""
    units = _stacked(real, imag, analytic, None, None)
    cos, sin = _mean_differences(units)
    size = torch.hypot(cos, sin)
    share = (grad / size).masked_fill_((size == 0) | (size > 1), 0)
    cos, sin = share * cos, share * sin
    weights = torch.cat([torch.cat([cos, -sin], 2), torch.cat([sin, cos], 2)], 1)
    of_units = (weights + weights.mT).div_(real.shape[2]) @ units
    _stacked(real, imag, analytic, of_units, (of_real, of_imag))


def _mean_differences(units: Tensor) -> tuple[Tensor, Tensor]:
    """The mean cosine and the mean sine of each pair's difference in phase."""
    means, n = (units @ units.mT).div_(units.shape[2]), units.shape[1] // 2
    return means[:, :n, :n] + means[:, n:, n:], means[:, n:, :n] - means[:, :n, n:]


def _stacked(
    real: Tensor,
    imag: Tensor,
    analytic: bool,
    grad: Tensor | None,
    into: tuple[Tensor, Tensor] | None,
) -> Tensor:
    """The phasors; or with their ``grad``, the gradients of the two parts, written ``into``."""
    n_items, n_channels, length = real.shape
    real, imag = (x if x.stride(2) == 2 else dense_rows(x) for x in (real, imag))
    units = real.new_empty(n_items, 2 * n_channels, length) if grad is None else grad
    launch(
        _phasors,
        n_items * n_channels,
        *(real, *real.stride(), imag, *imag.stride(), units, *(into or (None, None))),
        *(n_channels, length, analytic, torch.finfo(real.dtype).eps, _TILE),
    )
    return units


@triton.jit(
    do_not_specialize=["a_item", "a_channel", "b_item", "b_channel", "n_channels", "length"]
)
def _phasors(
    a: tl.tensor,
    a_item: tl.tensor,
    a_channel: tl.tensor,
    a_step: tl.tensor,
    b: tl.tensor,
    b_item: tl.tensor,
    b_channel: tl.tensor,
    b_step: tl.tensor,
    units: tl.tensor,
    of_a: tl.tensor,
    of_b: tl.tensor,
    n_channels: tl.tensor,
    length: tl.tensor,
    ANALYTIC: tl.constexpr,
    EPS: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """A program for each row. A flat one has no phase, and gets zeros."""
    row, i = tl.program_id(0).to(tl.int64), tl.arange(0, TILE)
    item, channel = row // n_channels, row % n_channels
    a += item * a_item + channel * a_channel
    b += item * b_item + channel * b_channel
    first = tl.load(a)
    size, moved = tl.full((TILE,), 0, first.dtype), tl.full((TILE,), 0, tl.int32)
    across = size
    for done in range(0, length, TILE):
        t = done + i
        x = tl.load(a + t * a_step, t < length, 0)
        size, moved = (
            tl.maximum(size, tl.abs(x)),
            moved | ((x != first) & (t < length)).to(tl.int32),
        )
        if ANALYTIC:
            across = tl.maximum(across, tl.abs(tl.load(b + t * b_step, t < length, 0)))
    tallest = tl.max(across)
    peak = tl.maximum(tl.max(size), tallest)
    flat = (tl.max(moved) == 0) & (tallest <= 16 * EPS * peak) & (length > 1)
    gain = tl.where(flat | (peak == 0), 0, 1 / peak)

    cosines = units + (row + item * n_channels) * length
    sines = units + (row + (item + 1) * n_channels) * length
    for done in range(0, length, TILE):
        t = done + i
        x = tl.load(a + t * a_step, t < length, 0) * gain
        y = tl.load(b + t * b_step, t < length, 0) * gain
        # Rows now peak near 1, so the floor lies below their rounding whatever their unit.
        scale = 1 / root(x * x + y * y + EPS * EPS * EPS)
        x, y = x * scale, y * scale
        if of_a is None:
            tl.store(cosines + t, x, t < length)
            tl.store(sines + t, y, t < length)
        else:  # only what turns a phasor counts
            u, v = tl.load(cosines + t, t < length, 0), tl.load(sines + t, t < length, 0)
            along = u * x + v * y
            tl.store(of_a + row * length + t, (u - along * x) * scale * gain, t < length)
            tl.store(of_b + row * length + t, (v - along * y) * scale * gain, t < length)
