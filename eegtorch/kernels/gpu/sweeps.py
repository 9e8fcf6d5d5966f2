"""One pass of a filter bank along its rows, in either direction.

Many rows get a lane each. Few long rows are also cut into pieces, each with a lane: a first pass
finds what each piece adds to the state, and ``state' = state A^piece + push`` then gives its start.
"""

import math
from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu.launching import block, launch, short_product
from eegtorch.kernels.gpu.recursion import coefficients, columns, reflected, repeated, step, tile_of

_LANES = 128
LONG, _FEW = 2048, 2**14  # samples, and lanes: a GPU is not filled by fewer
_MOST_LANES = 2**17


def is_cut(n_lanes: int, total: int) -> bool:
    """Whether so many rows of this length are cut into pieces."""
    return total > LONG and n_lanes < _FEW


class Signal(NamedTuple):
    """``(row, band, time)`` within a stretch that is ``pad`` samples longer at each end.

    Beyond its ends lie zeros, or with ``reflect`` its odd reflection. With ``levelled``, a pass
    takes off the first sample that it meets.
    """

    values: Tensor
    pad: int = 0
    reflect: bool = False
    levelled: bool = False


class Sweeps:
    """The passes of one design over rows of one size.

    Args:
        table: Of ``sections.design``.
        n_rows: Each is filtered by every band.
        total: The length of the stretch.
    """

    def __init__(self, table: Tensor, n_rows: int, total: int) -> None:
        self._table, self._total, self._shape = table, total, (n_rows, len(table))
        self._n_states, self._piece = 2 * table.shape[2], -(-total // 8) * 8
        if is_cut(n_lanes := n_rows * len(table), total):
            self._piece = block(max(math.isqrt(total), n_lanes * total // _MOST_LANES))
        self._n_pieces = -(-total // self._piece)

    def run(self, x: Signal, direction: int, y: Tensor | None = None, pad: int = 0) -> Tensor:
        """The output from rest, less ``pad`` samples at each end."""
        y = self._table.new_empty(*self._shape, self._total - 2 * pad) if y is None else y
        self._pass("write", x, direction, self._starts(x, direction, True), y, pad)
        return y

    def there_and_back(self, x: Signal, y: Tensor, pad: int, dc: Tensor | None) -> Tensor:
        """Write the zero-phase output to ``y``, and return that of the forward pass.

        ``dc``, ``(row, band)``, is added to it with the forward pass's last sample.
        """
        forward = self._table.new_empty(*self._shape, self._total)
        starts = self._starts(x, 1, True)
        # What each piece will add to the state on the way back is gathered on the way there.
        pushes = None if starts is None else torch.empty_like(starts)
        self._pass("write", x, 1, starts, forward, sums=pushes)
        starts = None if pushes is None else self._carry(pushes, -1, True, forward[..., -1])
        self._pass("write", Signal(forward, levelled=True), -1, starts, y, pad, dc=dc)
        return forward

    def probe(self, y: Tensor, direction: int, grad: Tensor, pad: int) -> Tensor:
        """The ``probes`` of ``sections.gradient``. ``grad`` lacks ``pad`` at each end."""
        sums = y.new_empty(*self._shape, self._n_pieces, 3, self._n_states // 2)
        starts = self._starts(Signal(y), direction, False)
        self._pass("probe", Signal(y), direction, starts, grad, pad, sums=sums, cascade=False)
        return sums.sum((0, 2), dtype=torch.float64)

    def _starts(self, x: Signal, direction: int, cascade: bool) -> Tensor | None:
        if self._n_pieces == 1:
            return None
        pushes = self._table.new_empty(*self._shape, self._n_pieces, self._n_states)
        self._pass("push", x, direction, None, x.values, sums=pushes, cascade=cascade)
        return self._carry(pushes, direction, cascade, None)

    def _carry(self, pushes: Tensor, direction: int, cascade: bool, level: Tensor | None) -> Tensor:
        starts = torch.empty_like(pushes)
        sizes = len(self._table), self._n_pieces, self._piece.bit_length() - 1, self._total
        options = self._n_states // 2, block(self._n_states), direction, cascade
        launch(_carry, math.prod(self._shape), self._table, pushes, starts, level, *sizes, *options)
        return starts

    def _pass(
        self,
        job: str,
        x: Signal,
        direction: int,
        starts: Tensor | None,
        y: Tensor,
        y_pad: int = 0,
        *,
        sums: Tensor | None = None,
        dc: Tensor | None = None,
        cascade: bool = True,
    ) -> None:
        n_lanes = self._shape[0] * self._n_pieces
        launch(
            _sweep,
            -(-n_lanes // _LANES) * self._shape[1],
            *(self._table, starts, sums, dc, 0 if dc is None else dc.stride(0)),
            *(x.values, *x.values.stride()[:2], x.pad, y, *y.stride()[:2], y_pad),
            *(n_lanes, len(self._table), self._n_pieces, self._piece, self._total),
            *(job, self._n_states // 2, direction, x.reflect, x.levelled, cascade, _LANES),
        )


@triton.jit(
    do_not_specialize=[
        *("dc_row", "x_row", "x_band", "x_pad", "y_row", "y_band", "y_pad"),
        *("n_lanes", "n_bands", "n_pieces", "piece", "total"),
    ]
)
def _sweep(
    table: tl.tensor,
    starts: tl.tensor,
    sums: tl.tensor,
    dc: tl.tensor,
    dc_row: tl.tensor,
    x: tl.tensor,
    x_row: tl.tensor,
    x_band: tl.tensor,
    x_pad: tl.tensor,
    y: tl.tensor,
    y_row: tl.tensor,
    y_band: tl.tensor,
    y_pad: tl.tensor,
    n_lanes: tl.tensor,
    n_bands: tl.tensor,
    n_pieces: tl.tensor,
    piece: tl.tensor,
    total: tl.tensor,
    JOB: tl.constexpr,
    S: tl.constexpr,
    DIRECTION: tl.constexpr,
    REFLECT: tl.constexpr,
    LEVELLED: tl.constexpr,
    CASCADE: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    # A program has one band. Coefficients that differed by lane would be slow to compile.
    band = (tl.program_id(0) % n_bands).to(tl.int64)
    own = (tl.program_id(0) // n_bands).to(tl.int64) * LANES + tl.arange(0, LANES)
    live, row = own < n_lanes, own // n_pieces
    lane = (row * n_bands + band) * n_pieces + own % n_pieces
    # The first piece is the short one, so that the others are whole in both directions.
    begin = (total - (n_pieces - own % n_pieces) * piece).to(tl.int32)
    x_rows, length = (x + row * x_row + band * x_band)[:, None], total - 2 * x_pad
    y_rows = (y + row * y_row + band * y_band)[:, None]
    c, zero = coefficients(table, band, S), tl.full((LANES,), 0, table.dtype.element_ty)
    level = zero[:, None]
    if LEVELLED:
        first = tl.full((LANES, 1), 0, tl.int32) + (-x_pad if DIRECTION > 0 else length - 1)
        level = reflected(x_rows, first, length, live[:, None])
    if dc is not None:
        added = level + tl.load(dc + row * dc_row, live, 0)[:, None]
    state = repeated(zero, 2 * S)
    if starts is not None:
        state = ()
        for k in tl.static_range(2 * S):
            state = state + (tl.load(starts + lane * (2 * S) + k, live, 0),)
    gathered, with_y = repeated(zero, 2 * S), zero
    silence = tl.full((), 0, zero.dtype)
    echo, _ = step(c, repeated(silence, 2 * S), silence + 1, S, CASCADE)  # an impulse's states

    for done in range(0, piece, 8):
        ahead = done + tl.arange(0, 8)[None, :]
        t = begin[:, None] + (ahead if DIRECTION > 0 else piece - 1 - ahead)
        valid = live[:, None] & (t >= 0)
        if REFLECT:
            tile = reflected(x_rows, t - x_pad, length, valid)
        else:
            tile = tl.load(x_rows + (t - x_pad), valid & (t >= x_pad) & (t < total - x_pad), 0)
        inputs = columns(tl.where(valid, tile - level, 0))
        kept = valid & (t >= y_pad) & (t < total - y_pad)
        if JOB == "probe":
            weights = columns(tl.load(y_rows + (t - y_pad), kept, 0))
        outputs = ()
        for j in tl.static_range(8):
            if JOB == "probe":
                gathered = _added(gathered, state, weights[j], 2 * S)
                with_y += weights[j] * inputs[j]
            state, output = step(c, state, inputs[j], S, CASCADE)
            outputs = outputs + (output,)
            if JOB == "write" and sums is not None:
                gathered = _added(gathered, echo, output, 2 * S)
                echo, _ = step(c, echo, silence, S, CASCADE)
        if JOB == "write":
            result = tile_of(outputs)
            if dc is not None:
                result += added
            tl.store(y_rows + (t - y_pad), result, kept)

    if JOB == "probe":
        for k in tl.static_range(S):
            tl.store(sums + lane * (3 * S) + k, with_y, live)
            tl.store(sums + lane * (3 * S) + S + k, gathered[2 * k], live)
            tl.store(sums + lane * (3 * S) + 2 * S + k, gathered[2 * k + 1], live)
    elif sums is not None:
        for k in tl.static_range(2 * S):
            tl.store(sums + lane * (2 * S) + k, state[k] if JOB == "push" else gathered[k], live)


@triton.jit
def _added(totals: tl.tuple, terms: tl.tuple, weight: tl.tensor, N: tl.constexpr) -> tl.tuple:
    found = ()
    for k in tl.static_range(N):
        found = found + (totals[k] + weight * terms[k],)
    return found


@triton.jit(do_not_specialize=["n_bands", "n_pieces", "n_doublings", "total"])
def _carry(
    table: tl.tensor,
    pushes: tl.tensor,
    starts: tl.tensor,
    levels: tl.tensor,
    n_bands: tl.tensor,
    n_pieces: tl.tensor,
    n_doublings: tl.tensor,
    total: tl.tensor,
    S: tl.constexpr,
    N: tl.constexpr,
    DIRECTION: tl.constexpr,
    CASCADE: tl.constexpr,
) -> None:
    """In float64. ``levels`` is a constant that is still to be taken off each row's input."""
    which, i = tl.program_id(0).to(tl.int64), tl.arange(0, N)
    c, zero = coefficients(table, which % n_bands, S), tl.full((N,), 0, tl.float64)
    units = ()
    for k in tl.static_range(2 * S):
        units = units + ((i == k).to(tl.float64),)
    moved, _ = step(c, units, zero, S, CASCADE)
    pushed, _ = step(c, repeated(zero, 2 * S), zero + 1, S, CASCADE)
    power, of_ones = tl.full((N, N), 0, tl.float64), zero
    for k in tl.static_range(2 * S):
        power = tl.where(i[None, :] == k, moved[k][:, None], power)
        of_ones = tl.where(i == k, pushed[k], of_ones)
    for _doubling in range(n_doublings):
        of_ones += tl.sum(of_ones[:, None] * power, 0)
        power = short_product(power, power)
    state, offset = zero, zero
    if levels is not None:
        offset = of_ones * tl.load(levels + which * total)
    for done in range(n_pieces):
        at = (which * n_pieces + (done if DIRECTION > 0 else n_pieces - 1 - done)) * (2 * S) + i
        tl.store(starts + at, state, i < 2 * S)
        state = tl.sum(state[:, None] * power, 0) + (tl.load(pushes + at, i < 2 * S, 0) - offset)
