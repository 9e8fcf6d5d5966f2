"""A bank's last pass, the covariance and the spatial filters in one kernel.

A program has one band of one trial, with a lane for each channel. Its output goes eight samples at
a time into the two products, so the filtered signal never reaches memory.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu import Declined, sections
from eegtorch.kernels.gpu.butterworth import (
    butterworth,
    butterworth_backward,
    dc_of,
    extended,
)
from eegtorch.kernels.gpu.launching import bits, block, exactly, launch, product
from eegtorch.kernels.gpu.recursion import coefficients, columns, repeated, step, tile_of
from eegtorch.kernels.gpu.sweeps import Sweeps

_MOST_CHANNELS, _MOST_COMPONENTS = 64, 16


def fits(n_channels: int, n_components: int) -> bool:
    """Whether the products would stay in registers."""
    return n_channels <= _MOST_CHANNELS and n_components <= _MOST_COMPONENTS


def bank_covariance(
    x: Tensor,
    edges: Tensor,
    filters: Tensor,
    order: int,
    kind: int,
    pad: int,
    shrinkage: float,
    covariance: Tensor,
    filtered: Tensor,
) -> None:
    """At zero phase, the forward pass is done first, by the filter's own kernel."""
    n_trials, n_channels, length = x.shape
    if not fits(n_channels, filters.shape[1]):
        raise Declined
    table, rows = sections.design(edges, order, kind, x.dtype), x.flatten(0, 1)
    signal = extended(rows, len(edges), pad)
    source = Sweeps(table, len(rows), length + 2 * pad).run(signal, 1) if pad else signal.values
    mixing = (filters.contiguous(), filtered) if filters.shape[1] else (None, None)
    width = block(n_channels, 16)
    launch(
        _last_pass,
        n_trials * len(edges),
        *(table, source, *source.stride()[:2], dc_of(rows, kind, pad), covariance, *mixing),
        *(len(edges), n_channels, filters.shape[1], length, pad, bits(shrinkage)),
        *(table.shape[2], pad > 0, width, _MOST_COMPONENTS),
        num_warps=width // 8,
    )


def bank_covariance_backward(
    of_covariance: Tensor,
    of_filtered: Tensor,
    x: Tensor,
    edges: Tensor,
    filters: Tensor,
    order: int,
    kind: int,
    pad: int,
    shrinkage: float,
    to_x: bool,
    of_x: Tensor,
    of_edges: Tensor,
    of_filters: Tensor,
) -> None:
    """The filtered signal is made again, and the products are the library's."""
    n_trials, n_channels, length = x.shape
    rows, design = x.flatten(0, 1), (edges, order, kind, pad)
    y = x.new_empty(len(rows), len(edges), length)
    butterworth(rows, *design, y)
    y = y.unflatten(0, (n_trials, n_channels)).transpose(1, 2).contiguous()
    weights = (of_covariance + of_covariance.mT).mul_((1 - shrinkage) / length)
    trace = of_covariance.diagonal(dim1=2, dim2=3).sum(2, keepdim=True)
    weights.diagonal(dim1=2, dim2=3).add_(trace, alpha=2 * shrinkage / (n_channels * length))
    of_y = weights @ (y - y.mean(3, keepdim=True))
    if filters.shape[1]:
        torch.matmul(of_filtered, y.mT, out=of_filters)
        of_y += filters.mT @ of_filtered
    grad = of_y.transpose(1, 2).flatten(0, 1)
    butterworth_backward(grad, rows, *design, to_x, of_x.flatten(0, 1), of_edges)


@triton.jit(
    do_not_specialize=[
        *("x_row", "x_band", "n_bands", "n_channels", "n_components", "length", "pad"),
        "shrinkage",
    ]
)
def _last_pass(
    table: tl.tensor,
    x: tl.tensor,
    x_row: tl.tensor,
    x_band: tl.tensor,
    dc: tl.tensor,
    covariance: tl.tensor,
    filters: tl.tensor,
    filtered: tl.tensor,
    n_bands: tl.tensor,
    n_channels: tl.tensor,
    n_components: tl.tensor,
    length: tl.tensor,
    pad: tl.tensor,
    shrinkage: tl.int64,
    S: tl.constexpr,
    BACK: tl.constexpr,
    C: tl.constexpr,
    K: tl.constexpr,
) -> None:
    which, i, k = tl.program_id(0).to(tl.int64), tl.arange(0, C), tl.arange(0, K)[:, None]
    band, row, live = which % n_bands, which // n_bands * n_channels + i, (i < n_channels)[:, None]
    rows, last = (x + row * x_row + band * x_band)[:, None], length + 2 * pad - 1
    c, zero = coefficients(table, band, S), tl.full((C,), 0, table.dtype.element_ty)
    level = tl.load(rows + last, live, 0) if BACK else zero[:, None]
    if filters is not None:
        at = (band * n_components + k) * n_channels + i[None, :]
        mixing = tl.load(filters + at, (k < n_components) & (i[None, :] < n_channels), 0)
        added = tl.full((K, 8), 0, zero.dtype)
        if dc is not None:
            constant = level + tl.load(dc + row[:, None], live, 0)
            added = product(mixing, tl.broadcast_to(constant, (C, 8)), added)
    state, sums = repeated(zero, 2 * S), tl.full((C, 8), 0, zero.dtype)
    gram = tl.full((C, C), 0, zero.dtype)

    for done in range(0, length + pad, 8):
        ahead = done + tl.arange(0, 8)[None, :]
        t = (last - ahead if BACK else ahead) - pad
        inputs = columns(tl.load(rows + (t + pad), live & (ahead < length + pad), 0) - level)
        outputs = ()
        for j in tl.static_range(8):
            state, output = step(c, state, inputs[j], S, True)
            outputs = outputs + (output,)
        kept = (t >= 0) & (t < length)
        y = tl.where(kept, tile_of(outputs), 0)
        gram, sums = product(y, tl.trans(y), gram), sums + y
        if filters is not None:
            places = filtered + (which * n_components + k) * length + t
            tl.store(places, product(mixing, y, added), (k < n_components) & kept)

    mean, diagonal = tl.sum(sums, 1) / length, i[:, None] == i[None, :]
    gram = gram / length - mean[:, None] * mean[None, :]
    amount = exactly(shrinkage).to(zero.dtype)
    typical = tl.sum(tl.where(diagonal, gram, 0)) / n_channels
    gram = (1 - amount) * gram + tl.where(diagonal, amount * typical, 0)
    places = covariance + (which * n_channels + i[:, None]) * n_channels + i[None, :]
    tl.store(places, gram, live & (i[None, :] < n_channels))
