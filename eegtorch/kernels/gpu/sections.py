"""A Butterworth filter as second-order sections, in the form that ``cpu/sections.h`` explains.

These are torch functions of each band's edges, which run as generated kernels. So the design stays
on the device, and the host never reads a cut-off.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

LOWPASS, HIGHPASS, BANDPASS, BANDSTOP = range(4)


class _Analogue(NamedTuple):
    """``gain (n2 s^2 + n1 s + n0) / (s^2 + d1 s + d0)``, each ``(band, section)``."""

    gain: Tensor
    n2: Tensor
    n1: Tensor
    n0: Tensor
    d1: Tensor
    d0: Tensor


def n_sections(order: int, kind: int) -> int:
    """How many there are."""
    return order if kind >= BANDPASS else (order + 1) // 2


def design(edges: Tensor, order: int, kind: int, dtype: torch.dtype) -> Tensor:
    """``(band, 6, section)``: a, b, d, m1, m2, and -1 for a mirrored section or else 1."""
    return torch.stack(_digital(_analogue(edges, order, kind)), 1).to(dtype)


def sensitivity(edges: Tensor, probes: Tensor, order: int, kind: int) -> Tensor:
    """A number for each band, whose gradient in ``edges`` is that of ``<grad, y>``.

    The filter's derivative is itself times a sum of sections that have the same poles. ``probes``
    is ``(band, 3, section)``: the inner products of ``grad`` with ``y``, and with the states ``p``
    and ``q`` that ``y`` drives in each section on its own. A band-stop's zeros are not covered.
    """
    s = _analogue(edges, order, kind)
    one = torch.ones_like(s.d0)
    _, _, d, m1, m2, _ = _digital(_Analogue(one, 0 * one, s.d1, s.d0, s.d1.detach(), s.d0.detach()))
    with_y, with_p, with_q = probes.unbind(1)
    return (with_y * (s.gain.log() - d) - m1 * with_p - (m2 - d) * with_q).sum(1)


def _digital(s: _Analogue) -> tuple[Tensor, ...]:
    mirrored, one = s.d0 > 1, torch.ones_like(s.d0)
    n0, d0 = torch.where(mirrored, s.n2, s.n0), torch.where(mirrored, one, s.d0)
    total = 1 + s.d1 + s.d0
    a, d = 2 * s.d1 / total, s.gain * (s.n2 + s.n1 + s.n0) / total
    m1, m2 = 2 * s.gain * s.n1 / total - d * a, s.gain * n0 / d0
    return a, 4 * d0 / total, d, m1, m2, torch.where(mirrored, -one, one)


def _analogue(edges: Tensor, order: int, kind: int) -> _Analogue:
    warped = (math.pi * edges).tan()
    low, high = warped[:, :1], warped[:, 1:]
    one, zero = torch.ones_like(low), torch.zeros_like(low)
    cut, width, square = high if kind == LOWPASS else low, high - low, low * high

    def section(shape: int, gain: Tensor, d1: Tensor, d0: Tensor) -> list[Tensor]:
        top = [(gain, zero, zero, one), (one, one, zero, zero), (gain, zero, one, zero)]
        return list(torch.broadcast_tensors(*[*top, (one, one, zero, square)][shape], d1, d0))

    parts = []
    if order % 2 and kind >= BANDPASS:
        parts.append(section(kind, width, width, square))
    elif order % 2:  # the real pole gets a second one at z = 0, which a zero cancels
        top = (cut, zero, one, one) if kind == LOWPASS else (one, one, one, zero)
        parts.append([*top, cut + 1, cut])
    if pairs := order // 2:
        turns = [pairs - 1 - k // 2 if k % 2 else k // 2 for k in range(pairs)]
        angles = [math.pi * (2 * k + 1) / (2 * order) for k in turns]
        damping = torch.tensor([2 * math.sin(angle) for angle in angles], dtype=edges.dtype)
        if kind < BANDPASS:
            parts.append(section(kind, cut * cut, damping * cut, cut * cut))
        else:
            r, d1 = _split(width * width / square, damping)
            lower = section(
                HIGHPASS if kind == BANDPASS else kind, one, width * d1 / r, square / (r * r)
            )
            upper = section(
                LOWPASS if kind == BANDPASS else kind, width * width, width * d1 * r, square * r * r
            )
            parts.append(
                [torch.stack(both, 2).flatten(1) for both in zip(lower, upper, strict=True)]
            )
    return _Analogue(*(torch.cat(each, 1) for each in zip(*parts, strict=True)))


def _split(relative: Tensor, damping: Tensor) -> tuple[Tensor, Tensor]:
    """A pair of the prototype becomes two, at the centre times and over ``r``."""
    linear, constant = 4 - relative, relative * (4 - damping * damping)
    both = (linear * linear + 4 * constant).sqrt() + torch.where(linear > 0, linear, -linear)
    w = torch.where(linear > 0, 2 * constant / both, both / 2)
    return (w.sqrt() + (w + 4).sqrt()) / 2, damping / (w + 4).sqrt()
