"""From a blink-dominated trace to the blinks alone: no baseline, and zero between them."""

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core.numerics.reflection import padded
from eegtorch.core.numerics.safe import unit
from eegtorch.filters import gaussian

_SMOOTHING = 15.0  # hertz; what is faster is not the eyelid
_BASELINE = 5.0  # seconds over which the running median is taken, ...
_BASELINE_RATE = 8.0  # ... this many times a second
_BEFORE, _AFTER = 0.1, 0.2  # seconds kept whole around what exceeds the threshold: lids open slowly
_REBOUND = 1.5  # seconds after a blink in which a dip is the amplifier's high-pass rebounding
_RAMP = 0.1  # seconds over which the subtraction then fades


def above_baseline(rows: Tensor, sfreq: float) -> Tensor:
    """``(..., time)``, smoothed and less its running median, which blinks hardly move."""
    smooth = gaussian(rows - rows[..., :1], _SMOOTHING, sfreq).reshape(-1, 1, rows.shape[-1])
    slope = unit(torch.linspace(-1, 1, rows.shape[-1], dtype=rows.dtype, device=rows.device))
    smooth = smooth - (smooth * slope).sum(-1, keepdim=True) * slope  # a drift biases the ends
    step = round(sfreq / _BASELINE_RATE)
    coarse = smooth[..., ::step]
    half = min(round(_BASELINE * _BASELINE_RATE / 2), coarse.shape[-1] - 1)
    median = padded(coarse, half, half, reflect=True).unfold(-1, 2 * half + 1, 1).median(-1).values
    median = torch.cat([median, median[..., -1:]], -1).unsqueeze(-1)
    within = torch.arange(step, dtype=rows.dtype, device=rows.device) / step
    baseline = torch.lerp(median[:, :, :-1], median[:, :, 1:], within).flatten(2)
    return (smooth - baseline[..., : rows.shape[-1]]).view_as(rows)


def gate(trace: Tensor, threshold: Tensor, sfreq: float) -> Tensor:
    """1 around what exceeds ``threshold`` in ``(..., time)``, and its rebound; else 0."""
    before, after, ramp = (round(seconds * sfreq) for seconds in (_BEFORE, _AFTER, _RAMP / 2))
    soon_after = _count_within(trace > threshold, round(_REBOUND * sfreq), 0) > 0
    large = (trace > threshold) | (soon_after & (trace < -threshold / 2))
    widened = _count_within(large, after + ramp, before + ramp) > 0
    inside = _count_within(torch.ones_like(widened), ramp, ramp)
    return _count_within(widened, ramp, ramp).to(trace.dtype) / inside


def _count_within(marks: Tensor, earlier: int, later: int) -> Tensor:
    totals = F.pad(marks.long(), (earlier + 1, later)).cumsum(-1)
    return totals[..., earlier + later + 1 :] - totals[..., : marks.shape[-1]]
