"""Gotman and Gloor's (1976) detector of spikes and sharp waves."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_choice, check_positive
from eegtorch.core.numerics.safe import divide
from eegtorch.epilepsy._half_waves import HalfWaves, half_waves
from eegtorch.epilepsy._spike_artifacts import during_blinks, in_muscle

_BLOCK, _N_BLOCKS = 0.32, 16  # the background is so many blocks of so many seconds
_REVERSAL, _APEX, _SHORTEST = 0.03, 0.008, 0.035  # seconds
_LEAST = 4  # times the background
# The least sharpness, and amplitudes of the three half-waves, in excess of _LEAST. Any row will do.
_RULES = (
    *((0, 3, 4, 0), (1, 1, 4, 0), (1, 2, 3, 0)),
    *((2, 0, 1, 4), (2, 1, 1, 2), (2, 0, 2, 2), (2, 0, 3, 0), (2, 1, 2, 0)),
    *((3, 0, 0, 4), (3, 0, 1, 2), (3, 0, 2, 0), (3, 1, 1, 0), (3, 3, 0, 0)),
)


class Spikes(NamedTuple):
    """A row for each spike.

    Attributes:
        indices: Of its apex in the input, ``(spike, axis)``. The last column is the sample.
        duration: Seconds of its two half-waves. Under 0.07 is a spike, and more a sharp wave.
        amplitude: Their mean, as a multiple of the background's; negative for a trough.
    """

    indices: Tensor
    duration: Tensor
    amplitude: Tensor


@torch.no_grad()
@full_precision
def detect_spikes(
    x: Tensor,
    sfreq: float,
    *,
    sensitivity: float = 1.0,
    rule: str = "strict",
    reject_muscle: bool = False,
    channels: Sequence[str] | None = None,
) -> Spikes:
    """Waves that are large, steep and sharp beside the 5 s before them. There is no gradient.

    They are candidates for review. Electrode pops are never rejected.

    Args:
        x: ``(..., time)``, low-passed at about 70 Hz, in any unit. Each row is searched alone.
        sfreq: Sampling rate, best 200 Hz or more.
        sensitivity: Multiplies every wave's size relative to its background.
        rule: ``"published"`` follows Gotman and Gloor's table, which takes 4 off the relative
            amplitudes alone. ``"strict"`` takes it off the sharpness too, and finds fewer spikes
            and fewer false ones.
        reject_muscle: Drop a wave that lies among many large, fast strokes.
        channels: 10-05 names of the axis before time. With them, waves during a blink are dropped:
            a large, slow, positive wave at a frontal pole.
    """
    check_choice("rule", rule, ("strict", "published"))
    block = max(1, round(_BLOCK * check_positive("sfreq", sfreq)))
    check_signal(x, min_samples=_N_BLOCKS * block)
    rows, gain = x.reshape(-1, x.shape[-1]), check_positive("sensitivity", sensitivity)
    waves = half_waves(rows, _REVERSAL * sfreq, rows.new_zeros(len(rows)))
    row, apex, reach = waves.row, waves.end, max(1, round(_APEX * sfreq))
    sides = (rows[row, (apex + k).clamp(0, x.shape[-1] - 1)] for k in (-reach, reach))
    bend = 2 * rows[row, apex] - sum(sides)
    sharpness = gain * divide(bend.abs(), _background(bend.abs(), waves, rows, block))
    background = _background(waves.amplitude, waves, rows, block)
    strokes = (_later(waves.amplitude, row, k) for k in range(3))
    first, second, third = (gain * divide(stroke, background) for stroke in strokes)
    end = _later(apex, row, 1).maximum(apex)
    duration = (end - waves.start).to(x.dtype) / sfreq

    rise, fall = (
        1000 / sfreq * _pseudo_duration(rows, row, apex, foot) for foot in (waves.start, end)
    )
    steep = (rise <= 150) & (first >= _LEAST + 0.08 * (rise - 50).clamp(min=0))
    limit = _LEAST + (7 * (fall - 60).clamp(0, 90) + 3 * (fall - 150).clamp(min=0)) / 90
    graded = sharpness + _LEAST * (rule == "published")
    excess = (torch.stack([graded, first, second, third], 1) - _LEAST).clamp(min=0)
    passes = (excess.unsqueeze(1) >= excess.new_tensor(_RULES)).all(2).any(1)
    score = sharpness * (
        steep & (fall <= 240) & (second >= limit) & passes & (duration >= _SHORTEST)
    )
    # The waves on either side share a half-wave with a spike, and may pass too.
    beside = F.pad(score, (1, 1))
    found = (score > beside[:-2]) & (score >= beside[2:])
    if reject_muscle:
        sizes = ((first + second) / 2 * background / gain)[found]
        found[found.clone()] = ~in_muscle(rows, sfreq, row[found], apex[found], sizes)
    if channels is not None:
        found &= ~during_blinks(x, sfreq, channels).flatten(0, -2)[row, apex]
    index = torch.stack(torch.unravel_index((row * x.shape[-1] + apex)[found], x.shape), 1)
    return Spikes(index, duration[found], (bend.sign() * (first + second) / 2)[found])


def _later(values: Tensor, row: Tensor, steps: int) -> Tensor:
    """Those of the half-wave so many steps on, or 0 past the row's end."""
    return F.pad(values, (0, steps))[steps:] * (F.pad(row, (0, steps), value=-1)[steps:] == row)


def _background(values: Tensor, waves: HalfWaves, rows: Tensor, block: int) -> Tensor:
    """For each half-wave, the mean over the blocks before it, or over a row's first ones."""
    place, shape = (waves.row, waves.end // block), (len(rows), rows.shape[1] // block + 1)
    total, count = (
        rows.new_zeros(shape).index_put_(place, part, accumulate=True)
        for part in (values, torch.ones_like(values))
    )
    means = (total / (count + 6)).unfold(1, _N_BLOCKS, 1).mean(2)  # the 6 discounts slow waves
    return means[waves.row, (place[1] - _N_BLOCKS).clamp(min=0)]


def _pseudo_duration(rows: Tensor, row: Tensor, apex: Tensor, foot: Tensor) -> Tensor:
    """Samples until the line from the apex through the half-wave's middle is at foot level."""
    middle = (apex + foot) / 2
    level = (rows[row, middle.floor().long()] + rows[row, middle.ceil().long()]) / 2
    top = rows[row, apex]
    return ((foot - apex) / 2 * (top - rows[row, foot]) / (top - level)).abs()
