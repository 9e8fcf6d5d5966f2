"""Changes of power and phase around an event, over ``(..., trial, channel, time)``."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count, check_fraction, check_non_negative
from eegtorch.core.numerics.itemwise import seeded
from eegtorch.core.numerics.plans import stage_for
from eegtorch.core.numerics.reflection import padded
from eegtorch.core.numerics.safe import centred, divide, log, magnitude, peak, power
from eegtorch.errors import InputError
from eegtorch.evoked._averages import TRIALS, part
from eegtorch.filters import Butterworth
from eegtorch.spectral import Morlet, TimeFrequency
from eegtorch.spectral.internal import Numbers, as_numbers


class ERDMap(NamedTuple):
    """The time-frequency map that :func:`erd_map` gives.

    Attributes:
        freqs: Centres of the bands in hertz, ``(frequency,)``.
        times: Seconds from the event, ``(time,)``.
        values: Change in power from the baseline in percent, ``(..., channel, frequency, time)``.
        significant: True where the change differs significantly from 0, shaped like ``values``.
    """

    freqs: Tensor
    times: Tensor
    values: Tensor
    significant: Tensor


def _by_channel(x: Tensor) -> Tensor:
    check_signal(x, axes=TRIALS)
    if x.shape[-3] < 2:
        raise InputError(
            f"x has {x.shape[-3]} trial, but this is a measure over trials; pass at least 2"
        )
    rows = centred(x).transpose(-3, -2)
    return rows / peak(rows, (-2, -1))


def _on_grid(freqs: Numbers, sfreq: float, tmin: float, values: Tensor) -> TimeFrequency:
    times = torch.arange(values.shape[-1], dtype=values.dtype, device=values.device) / sfreq + tmin
    return TimeFrequency(
        torch.tensor(as_numbers(freqs), dtype=values.dtype, device=values.device), times, values
    )


@full_precision
def ersp(
    x: Tensor,
    freqs: Numbers,
    sfreq: float,
    baseline: Sequence[float],
    *,
    tmin: float = 0.0,
    n_cycles: Numbers = 7.0,
) -> TimeFrequency:
    """Event-related spectral perturbation: the change in power from a baseline, in decibels.

    Morlet power is averaged over the trials, and divided at each frequency by its mean over the
    baseline. Keep the baseline half a wavelet away from the trial's start.

    Args:
        x: At least two trials, ``(..., trial, channel, time)``.
        freqs: Frequencies of the wavelets in hertz.
        sfreq: Sampling rate in hertz.
        baseline: The baseline's ``(start, end)`` in seconds from the event.
        tmin: Time of the first sample, in seconds from the event.
        n_cycles: Number of cycles in a wavelet, as one number or one for each frequency.

    Returns:
        The frequencies, the times in seconds from the event, and the values in decibels,
        ``(..., channel, frequency, time)``.
    """
    wavelets = Morlet(freqs, sfreq, n_cycles=n_cycles, output="power")
    mean = map_chunks(
        lambda rows: wavelets(rows).mean(1),
        _by_channel(x),
        item_ndim=2,
        growth=len(as_numbers(freqs)),
    )
    level = part(mean, sfreq, baseline, tmin, "baseline").mean(-1, keepdim=True)
    return _on_grid(freqs, sfreq, tmin, 10 / math.log(10) * (log(mean) - log(level)))


@full_precision
def inter_trial_coherence(
    x: Tensor, freqs: Numbers, sfreq: float, *, tmin: float = 0.0, n_cycles: Numbers = 7.0
) -> TimeFrequency:
    """How consistent the phase is from trial to trial, at each frequency and time.

    It is the magnitude of the mean over trials of the Morlet coefficients, each scaled to a
    magnitude of 1. It is 1 if every trial has the same phase, and near 0 for many trials with
    random phases.

    Args:
        x: At least two trials, ``(..., trial, channel, time)``.
        freqs: Frequencies of the wavelets in hertz.
        sfreq: Sampling rate in hertz.
        tmin: Time of the first sample, in seconds from the event.
        n_cycles: Number of cycles in a wavelet, as one number or one for each frequency.

    Returns:
        The frequencies, the times in seconds from the event, and the values from 0 to 1,
        ``(..., channel, frequency, time)``.
    """
    wavelets = Morlet(freqs, sfreq, n_cycles=n_cycles)

    def apply(rows: Tensor) -> Tensor:
        z = wavelets(rows)
        floor = torch.finfo(rows.dtype).eps ** 2
        return magnitude((z * (power(z) + floor).rsqrt()).mean(1))

    values = map_chunks(apply, _by_channel(x), item_ndim=2, growth=2 * len(as_numbers(freqs)))
    return _on_grid(freqs, sfreq, tmin, values)


def _induced_power(rows: Tensor, bank: Butterworth, width: float, size: int) -> Tensor:
    """Smoothed, and without the evoked response: ``(n, trial, band, time)``."""
    # A narrow filter rings for longer than its own padding, and the ends would lose their power.
    n_samples = rows.shape[-1]
    pad = min(n_samples - 1, round(3 * bank.sfreq / width))
    mirrored = padded(rows - rows.mean(1, keepdim=True), pad, pad, reflect=True)
    squares = bank(mirrored)[..., pad : pad + n_samples].square()
    smooth = F.avg_pool1d(squares.flatten(0, 1), size, 1, size // 2, count_include_pad=False)
    return smooth.view_as(squares)


def _odd(smoothing: float, sfreq: float) -> int:
    return 2 * round(check_non_negative("smoothing", smoothing) * sfreq / 2) + 1


def _percent(mean: Tensor, level: Tensor) -> Tensor:
    return 100 * divide(mean - level, level)


@full_precision
def erd(
    x: Tensor,
    low: float,
    high: float,
    sfreq: float,
    baseline: Sequence[float],
    *,
    tmin: float = 0.0,
    smoothing: float = 0.25,
) -> Tensor:
    """Event-related desynchronisation: the change in band power from a baseline, in percent.

    The power is the variance over trials of the band-passed signal, so the evoked response does not
    count (Kalcher and Pfurtscheller, 1995). Trials are mirrored at their ends for filtering, so the
    first and last ``1 / (high - low)`` seconds are noisier.

    Args:
        x: At least two trials, ``(..., trial, channel, time)``.
        low: Lower edge of the band in hertz.
        high: Upper edge of the band in hertz.
        sfreq: Sampling rate in hertz.
        baseline: The baseline's ``(start, end)`` in seconds from the event.
        tmin: Time of the first sample, in seconds from the event.
        smoothing: Length in seconds of the moving average over the power.

    Returns:
        The change in percent, ``(..., channel, time)``. It is negative for desynchronisation, and
        positive for synchronisation.
    """
    bank, size = stage_for(x, Butterworth, [low], [high], sfreq), _odd(smoothing, sfreq)
    mean = map_chunks(
        lambda rows: _induced_power(rows, bank, high - low, size).mean((1, 2)),
        _by_channel(x),
        item_ndim=2,
    )
    return _percent(mean, part(mean, sfreq, baseline, tmin, "baseline").mean(-1, keepdim=True))


@full_precision
def erd_map(
    x: Tensor,
    freqs: Numbers,
    sfreq: float,
    baseline: Sequence[float],
    *,
    tmin: float = 0.0,
    width: float = 2.0,
    smoothing: float = 0.25,
    n_resamples: int = 500,
    alpha: float = 0.01,
    seed: int = 0,
) -> ERDMap:
    """:func:`erd` in many narrow bands, with a bootstrap test of each point.

    The trials are resampled. A point is significant if the studentised bootstrap interval of its
    change from the baseline excludes 0 (Graimann and colleagues, 2002).

    Args:
        x: At least two trials, ``(..., trial, channel, time)``.
        freqs: Centres of the bands in hertz.
        sfreq: Sampling rate in hertz.
        baseline: The baseline's ``(start, end)`` in seconds from the event.
        tmin: Time of the first sample, in seconds from the event.
        width: Width of each band in hertz.
        smoothing: Length in seconds of the moving average over the power.
        n_resamples: Number of bootstrap resamples. It should exceed ``2 / alpha``.
        alpha: Two-sided significance level of each point on its own, with no correction for the
            number of points.
        seed: Seed of the resampling.

    Returns:
        The change in percent and where it is significant, each ``(..., channel, frequency, time)``,
        with the frequencies and times.
    """
    centres, size = as_numbers(freqs), _odd(smoothing, sfreq)
    edges = [f - width / 2 for f in centres], [f + width / 2 for f in centres]
    bank = stage_for(x, Butterworth, *edges, sfreq, order=2)
    rows, n_trials = _by_channel(x), x.shape[-3]
    tail = int(check_fraction("alpha", alpha) / 2 * (check_count("n_resamples", n_resamples) + 1))
    if tail < 1:
        raise InputError(
            f"n_resamples={n_resamples} is too few for alpha={alpha:g}; raise it above 2 / alpha"
        )
    generator = torch.Generator().manual_seed(check_count("seed", seed, 0))
    drawn = seeded(
        lambda: torch.randint(n_trials, (n_resamples, n_trials), generator=generator, device="cpu")
    )
    weights = (
        torch.zeros(drawn.shape, device="cpu")
        .scatter_add_(1, drawn, torch.ones(drawn.shape, device="cpu"))
        .to(x)
        / n_trials
    )

    def beyond_chance(changes: Tensor) -> Tensor:
        """Of ``(n, trial, time)``."""
        mean = changes.mean(1, keepdim=True)
        apart = changes - mean
        shifts = weights @ apart
        drawn_t = divide(shifts, (weights @ apart.square() - shifts.square()).clamp(min=0).sqrt())
        own_t = divide(mean, apart.square().mean(1, keepdim=True).sqrt())
        return ((drawn_t >= own_t).sum(1) < tail) | ((drawn_t <= own_t).sum(1) < tail)

    def apply(channels: Tensor) -> Tensor:
        powers = _induced_power(channels, bank, width, size)
        levels = part(powers, sfreq, baseline, tmin, "baseline").mean(-1, keepdim=True)
        changes = (powers - levels).detach().transpose(1, 2)
        marked = map_chunks(beyond_chance, changes, item_ndim=2, growth=n_resamples / n_trials)
        return torch.stack([_percent(powers.mean(1), levels.mean(1)), marked], 1)

    values, marked = map_chunks(apply, rows, item_ndim=2, growth=len(centres)).unbind(-3)
    return ERDMap(*_on_grid(freqs, sfreq, tmin, values), marked > 0)
