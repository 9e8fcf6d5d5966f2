"""A Butterworth filter as second-order sections, in the form that ``cpu/sections.h`` explains.

A program designs one band, with a lane for each section. The design stays on the device, so the
host never reads a cut-off. The order and the kind are run-time arguments, so it compiles once.
"""

import math

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu import Declined
from eegtorch.kernels.gpu.launching import launch

LOWPASS, HIGHPASS, BANDPASS, BANDSTOP = range(4)
_MOST_SECTIONS = {torch.float32: 8, torch.float64: 4}  # more would not stay in a sweep's registers
_LOW, _HIGH, _BAND, _STOP = map(tl.constexpr, range(4))
_LANES, _PI = tl.constexpr(8), tl.constexpr(math.pi)


def design(edges: Tensor, order: int, kind: int, dtype: torch.dtype) -> Tensor:
    """``(band, 6, section)``: a, b, d, m1, m2, and -1 for a mirrored section or else 1."""
    n_sections = order if kind >= BANDPASS else (order + 1) // 2
    if n_sections > _MOST_SECTIONS[dtype]:
        raise Declined
    table = edges.new_empty(edges.shape[0], 6, n_sections, dtype=dtype)
    launch(_design, edges.shape[0], edges.contiguous(), table, order, kind, n_sections, num_warps=1)
    return table


def gradient(edges: Tensor, probes: Tensor, order: int, kind: int, of_edges: Tensor) -> None:
    """Write the gradient of ``<grad, y>`` in ``edges``. A band-stop's zeros are not covered.

    The filter's derivative is itself times a sum of sections that have the same poles. ``probes``
    is ``(band, 3, section)``: the inner products of ``grad`` with ``y``, and with the states ``p``
    and ``q`` that ``y`` drives in each section on its own.
    """
    tensors = edges.contiguous(), probes.contiguous(), of_edges
    launch(_gradient, edges.shape[0], *tensors, order, kind, probes.shape[2], num_warps=1)


@triton.jit
def _warped(edges: tl.tensor, kind: tl.tensor) -> tl.tuple:
    """This band's pre-warped cut-offs. A filter that has only one gets it twice."""
    first = edges + 2 * tl.program_id(0)
    low = tl.load(first + (kind == _LOW).to(tl.int32)) * _PI
    high = tl.load(first + (kind != _HIGH).to(tl.int32)) * _PI
    return tl.sin(low) / tl.cos(low), tl.sin(high) / tl.cos(high)


@triton.jit
def _prototype(order: tl.tensor, kind: tl.tensor) -> tl.tuple:
    """Each section's damping, whether it has the real pole, and whether it is a pair's upper half.

    Sharp and blunt pairs take turns, so that no part of the cascade has a large gain.
    """
    place = tl.arange(0, _LANES) - order % 2
    pair = tl.maximum(tl.where(kind >= _BAND, place // 2, place), 0)
    turn = tl.maximum(tl.where(pair % 2 == 1, order // 2 - 1 - pair // 2, pair // 2), 0)
    return 2 * tl.sin((2 * turn + 1).to(tl.float64) * _PI / (2 * order)), place < 0, place % 2 == 1


@triton.jit
def _poles(low: tl.tensor, high: tl.tensor, order: tl.tensor, kind: tl.tensor) -> tl.tuple:
    """``d1`` and ``d0`` of each section's ``s^2 + d1 s + d0``, and their elasticities.

    In a band filter a pair of the prototype becomes two, at the centre times and over ``r``. An
    elasticity is the derivative of the logarithm in that of the band's relative width squared.
    """
    damping, is_real, is_upper = _prototype(order, kind)
    width, square = high - low, low * high
    relative = tl.where(kind >= _BAND, width * width / square, 1)
    linear, rest = 4 - relative, 4 - damping * damping
    radical = tl.sqrt(linear * linear + 4 * relative * rest)
    w = tl.where(linear > 0, 2 * relative * rest / (radical + linear), (radical - linear) / 2)
    r, rise = (tl.sqrt(w) + tl.sqrt(w + 4)) / 2, relative * (w + rest) / radical
    r, of_r = tl.where(is_upper, r, 1 / r), tl.where(is_upper, rise, -rise) / tl.sqrt(w * (w + 4))
    d1 = tl.where(is_real, width, damping * width * r / tl.sqrt(w + 4))
    # Alone, the real pole gets a second one at z = 0, which a zero cancels.
    d1 = tl.where(kind >= _BAND, d1, tl.where(is_real, low + 1, damping * low))
    d0 = tl.where(kind >= _BAND, tl.where(is_real, square, square * r * r), square)
    d0 = tl.where(is_real & (kind < _BAND), low, d0)
    return d1, d0, tl.where(is_real, 0, (of_r - rise / (w + 4)) / 2), tl.where(is_real, 0, of_r)


@triton.jit(do_not_specialize=["order", "kind", "n_sections"])
def _design(
    edges: tl.tensor, table: tl.tensor, order: tl.tensor, kind: tl.tensor, n_sections: tl.tensor
) -> None:
    low, high = _warped(edges, kind)
    _damping, is_real, is_upper = _prototype(order, kind)
    d1, d0, _of_d1, _of_d0 = _poles(low, high, order, kind)
    # The numerator, n2 s^2 + n1 s + n0, with the gain taken into it.
    is_band, width = kind == _BAND, high - low
    n2 = tl.where((kind == _LOW) | (is_band & (is_real | is_upper)), 0, 1).to(tl.float64)
    n1 = tl.where(kind == _LOW, low, tl.where(is_band, width, (kind == _HIGH).to(tl.float64)))
    n1 = tl.where(is_real, n1, 0)
    n0 = tl.where(kind == _LOW, d0, tl.where(is_band & is_upper, width * width, 0))
    n0 = tl.where(kind == _STOP, low * high, n0)

    mirrored, total = d0 > 1, 1 + d1 + d0
    n_last, d_last = tl.where(mirrored, n2, n0), tl.where(mirrored, 1, d0)
    a, d, sign = 2 * d1 / total, (n2 + n1 + n0) / total, tl.where(mirrored, -1, 1).to(tl.float64)
    rows = a, 4 * d_last / total, d, 2 * n1 / total - d * a, n_last / d_last, sign
    lane = tl.arange(0, _LANES)
    for k in tl.static_range(6):
        tl.store(table + (6 * tl.program_id(0) + k) * n_sections + lane, rows[k], lane < n_sections)


@triton.jit(do_not_specialize=["order", "kind", "n_sections"])
def _gradient(
    edges: tl.tensor,
    probes: tl.tensor,
    of_edges: tl.tensor,
    order: tl.tensor,
    kind: tl.tensor,
    n_sections: tl.tensor,
) -> None:
    low, high = _warped(edges, kind)
    _damping, is_real, is_upper = _prototype(order, kind)
    d1, d0, by_d1, by_d0 = _poles(low, high, order, kind)
    lane, total = tl.arange(0, _LANES), 1 + d1 + d0
    live, rows = lane < n_sections, probes + 3 * tl.program_id(0) * n_sections + lane
    with_y, with_p = tl.load(rows, live, 0), tl.load(rows + n_sections, live, 0)
    with_q = tl.load(rows + 2 * n_sections, live, 0)

    # The derivatives in the logarithms of d1, of d0 and of the gain.
    of_sum = (with_q - with_y + with_p * 2 * d1 / total) / total
    of_d1, of_d0 = d1 * (of_sum - 2 * with_p / total), d0 * of_sum - tl.where(d0 > 1, 0, with_q)
    degree = tl.where(is_real, 1, 2)
    if kind >= _BAND:
        of_relative = by_d1 * of_d1 + by_d0 * of_d0
        of_width = of_d1 + 2 * of_relative + tl.where(is_real | is_upper, degree * with_y, 0)
        of_width = tl.sum(tl.where(live, of_width, 0)) / (high - low)
        of_square = tl.sum(tl.where(live, of_d0 - of_relative, 0))
        of_low, of_high = of_square / low - of_width, of_square / high + of_width
    else:
        each = tl.where(is_real, of_d1 * low / d1, of_d1) + degree * of_d0
        of_cut = tl.sum(tl.where(live, each + tl.where(kind == _LOW, degree * with_y, 0), 0)) / low
        of_low, of_high = tl.where(kind == _LOW, 0, of_cut), tl.where(kind == _LOW, of_cut, 0)
    tl.store(of_edges + 2 * tl.program_id(0), of_low * (1 + low * low) * _PI)
    tl.store(of_edges + 2 * tl.program_id(0) + 1, of_high * (1 + high * high) * _PI)
