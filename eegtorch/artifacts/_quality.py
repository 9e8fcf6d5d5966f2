"""Find bad channels and bad trials. These are decisions, and have no gradient."""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_fraction, check_non_negative, check_positive

_PLATEAU = 4  # equal samples in a row; a quantised crest seldom has as many
_SAMPLED = 2**16  # of a longer channel, about so many samples give its medians
_LEAST_SPREAD = 0.2  # of log amplitudes, so that among near-equal channels 20 % more is no outlier


class ChannelQuality(NamedTuple):
    """The faults that :func:`channel_quality` found, as boolean masks of shape ``(..., channel)``.

    Attributes:
        flat: True for a channel that hardly varies.
        noisy: True for a channel that is far larger or rougher than the others.
        railed: True for a channel that sticks at its greatest or least value, as a saturated
            amplifier does.
        missing: True for a channel with NaN or infinite samples.
    """

    flat: Tensor
    noisy: Tensor
    railed: Tensor
    missing: Tensor

    @property
    def bad(self) -> Tensor:
        """True for a channel with any of the four faults, ``(..., channel)``."""
        return self.flat | self.noisy | self.railed | self.missing


def _outliers(sizes: Tensor, usable: Tensor, deviations: float) -> Tensor:
    """Sizes far above the usable ones along the last axis, on a log scale."""
    logs = sizes.log().masked_fill(~usable, torch.nan)
    excess = logs - logs.nanquantile(0.5, -1, keepdim=True, interpolation="lower")
    spread = 1.4826 * excess.abs().nanmedian(-1, keepdim=True).values
    return excess > check_positive("deviations", deviations) * spread.clamp(min=_LEAST_SPREAD)


@torch.no_grad()
@full_precision
def channel_quality(
    x: Tensor, *, flat: float = 1e-7, deviations: float = 5.0, railed: float = 0.01
) -> ChannelQuality:
    """Find the channels that are flat, noisy, railed (saturated) or missing.

    These are decisions, and have no gradient.

    Args:
        x: Signal in volts, before any filter, ``(..., channel, time)``.
        flat: A channel is flat if half its samples lie within this many volts of its median.
        deviations: A channel is noisy if its median absolute deviation, or its median step from
            sample to sample, lies this many robust standard deviations above the other channels',
            on a log scale. That test needs at least three usable channels.
        railed: A channel is railed if more than this fraction of its samples lies in plateaus at
            its greatest or its least value.

    Returns:
        A boolean mask for each fault, ``(..., channel)``. Its ``bad`` joins them.
    """
    check_signal(x, axes=("channel", "time"), min_samples=_PLATEAU)
    check_non_negative("flat", flat)
    check_fraction("railed", railed)

    def measure(rows: Tensor) -> Tensor:
        some = rows[:, :: (stride := rows.shape[1] // _SAMPLED | 1)]
        spread = (some - some.median(-1, keepdim=True).values).abs().median(-1).values
        ends = (rows == rows.amax(-1, keepdim=True)) | (rows == rows.amin(-1, keepdim=True))
        stuck = functools.reduce(torch.logical_and, ends.unfold(-1, _PLATEAU, 1).unbind(-1))
        stuck = stuck.count_nonzero(-1).to(x.dtype) / stuck.shape[-1]
        steps = (rows[:, 1::stride] - rows[:, :-1:stride]).abs().median(-1).values
        return torch.stack([spread, steps, stuck, rows.amax(-1) - rows.amin(-1)], -1)

    spread, steps, stuck, span = map_chunks(measure, x).unbind(-1)
    missing = ~span.isfinite()
    is_railed = (stuck > railed) & (span > flat) & ~missing
    is_flat = (spread <= flat) & ~is_railed & ~missing
    usable = ~(missing | is_flat | is_railed)
    noisy = _outliers(spread, usable, deviations) | _outliers(
        steps, usable & (steps > 0), deviations
    )
    return ChannelQuality(is_flat, noisy & (usable.sum(-1, keepdim=True) > 2), is_railed, missing)


@torch.no_grad()
@full_precision
def reject_trials(
    x: Tensor,
    *,
    max_range: float | None = None,
    min_range: float = 1e-7,
    deviations: float | None = 5.0,
) -> Tensor:
    """Mark the trials that should be left out.

    A trial is rejected if any of its channels holds NaN or infinity, or has a peak-to-peak range
    that is too large or too small. Drop bad channels first, since one that is always flat rejects
    every trial. These are decisions, and have no gradient.

    Args:
        x: Trials in volts, ``(..., trial, channel, time)``.
        max_range: The greatest range allowed, in volts, such as ``150e-6``. None sets no limit.
        min_range: The least range allowed, in volts.
        deviations: The number of robust standard deviations by which a log range may exceed that
            channel's median over the trials. None sets no limit. This test looks at all the trials
            given, so pass training trials alone.

    Returns:
        True for each trial to reject, ``(..., trial)``.
    """
    check_signal(x, axes=("trial", "channel", "time"))
    ranges = (x.amax(-1) - x.amin(-1)).mT
    usable = ranges.isfinite() & (ranges >= check_non_negative("min_range", min_range))
    bad = ~usable
    if max_range is not None:
        bad |= ranges > check_positive("max_range", max_range)
    if deviations is not None and ranges.numel():
        bad |= _outliers(ranges, usable & (ranges > 0), deviations)
    return bad.any(-2)
