"""Simulated signals that look like seizures and are none: sleep, the heart, eyes, light, motion."""

import math

import torch
from torch import Tensor

from eegtorch.training.augment._planting import coloured, signs, size_between, uniform_between


def imitation(x: Tensor, sfreq: float) -> Tensor:
    """Return one of a random kind, to add to ``x``, which is ``(channel, time)`` in volts."""
    time = torch.arange(x.shape[-1], device=x.device, dtype=x.dtype) / sfreq
    return _KINDS[int(torch.randint(len(_KINDS), ()))](x, time, sfreq)


def _some(x: Tensor, most: int) -> Tensor:
    """The weights of a source that reaches at least one channel, and at most so many."""
    count = int(torch.randint(min(most, len(x)), ())) + 1
    return signs(x) * (torch.randperm(len(x), device=x.device) < count)[:, None]


def _cycles(time: Tensor, sfreq: float, rate: float, jitter: float) -> Tensor:
    """The number of cycles so far of a rhythm whose rate wanders by about ``jitter`` of itself."""
    wander = coloured(time[None], sfreq, -1, below=rate / 2)[0]
    return (rate * (1 + jitter * wander).clamp(min=0.1)).cumsum(0) / sfreq + uniform_between(0, 1)


def _bell(seconds: Tensor, width: float) -> Tensor:
    return (-(seconds / width).square().clamp(max=30)).exp()


def _each_cycle(cycles: Tensor, spread: float) -> Tensor:
    """A size near 1, drawn for each cycle."""
    return (spread * torch.randn_like(cycles)).exp()[cycles.long()]


def _slow_waves(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Deep sleep: large waves under 3 Hz that never keep one pace, and a few spindles."""
    peak = size_between(0.5, 1.6)
    waves = coloured(x, sfreq, uniform_between(-2.2, -1.2), above=peak, below=size_between(3, 12))
    waves = waves + uniform_between(-0.15, 0.15) * (waves.square() - 1)
    swell = (1 + 0.35 * coloured(x[:1], sfreq, -2, below=0.3)).abs()
    slow = size_between(1e-5, 7e-5) * signs(x) * swell * waves
    return slow + uniform_between(0, 0.6) * _spindles(x, time, sfreq)


def _drowsy(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """The waking background fades and loses its fast waves, and small irregular theta comes."""
    freqs = torch.fft.rfftfreq(x.shape[-1], 1 / sfreq, device=x.device)
    kept = uniform_between(0.2, 1) * (1 + (freqs / size_between(4, 25)) ** 2).rsqrt()
    peak, size = size_between(1, 6), size_between(4e-6, 3e-5)
    theta = coloured(x, sfreq, uniform_between(-1.6, 0), peak, peak * size_between(1.5, 4))
    swell = (1 + 0.3 * coloured(x[:1], sfreq, -1, below=0.5)).abs()
    fading = torch.fft.irfft(torch.fft.rfft(x - x[:, :1]) * (kept - 1), x.shape[-1])
    return fading + size * (
        signs(x) * swell * theta + uniform_between(0, 2e4) * _spindles(x, time, sfreq)
    )


def _steady_alpha(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """A slow or a fast alpha rhythm that hardly wanes, over a faint background."""
    phase = 2 * math.pi * _cycles(time, sfreq, uniform_between(7, 12), size_between(0.005, 0.04))
    swell = (1 + size_between(0.1, 0.5) * coloured(x[:1], sfreq, -1, below=1)).abs()
    wave = size_between(8e-6, 5e-5) * signs(x) ** 3 * swell * (phase + signs(x)).sin()
    return wave - uniform_between(0, 0.8) * (x - x[:, :1])


def _bad_contact(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Jumps of up to millivolts in clusters, which the amplifier's high-pass lets decay."""
    busy = torch.sigmoid(5 * coloured(x[:1], sfreq, -1, below=0.3) + uniform_between(-7, 1))
    found = torch.zeros_like(x)
    for _ in range(2):  # electrodes, each of which lies in a few pairs
        is_jump = torch.rand_like(busy) < (busy * size_between(1, 30) + 0.1) / sfreq
        jumps = is_jump * torch.randn_like(busy) * (0.7 * torch.randn_like(busy)).exp()
        decay = (-(time / size_between(0.02, 1.5)).clamp(max=30)).exp()
        wave = torch.fft.irfft(torch.fft.rfft(jumps) * torch.fft.rfft(decay), len(time))
        found = found + size_between(3e-5, 6e-4) * _some(x, 6) * wave
    return found


def _spindles(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Light sleep: bursts of 11 to 16 Hz, and now and then a K-complex or a vertex wave."""
    rate = size_between(0.1, 0.4)
    cycles, rare = (
        _cycles(time, sfreq, rate, 0.4),
        _cycles(time, sfreq, size_between(0.07, 0.5), 0.5),
    )
    bursts = _bell((cycles % 1 - 0.5) / rate, size_between(0.25, 0.8)) * _each_cycle(cycles, 0.4)
    phase = 2 * math.pi * _cycles(time, sfreq, uniform_between(11, 16), 0.03)
    around = (rare % 1 - 0.5) / size_between(0.015, 0.06)
    sharp = (around + uniform_between(-1, 1)) * _bell(around, 1) * _each_cycle(rare, 0.5)
    spindles = size_between(1e-5, 7e-5) * signs(x) * bursts * (phase + signs(x)).sin()
    return spindles + size_between(2e-5, 3e-4) * signs(x) * sharp


def _heart(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Narrow beats at 50 to 190 a minute, each with its T wave; or the slow wave of the pulse."""
    rate = uniform_between(0.8, 3.2)
    since = (_cycles(time, sfreq, rate, size_between(0.003, 0.05)) % 1 - 0.25) / rate
    width = size_between(0.009, 0.03)
    beat = _bell(since, width) - uniform_between(0, 0.8) * _bell(since - 1.8 * width, width)
    after = _bell(since - min(0.25, 0.45 / rate), size_between(0.04, 0.07))
    wave = beat + uniform_between(-0.4, 0.4) * after
    if rate < 1.8 and uniform_between(0, 1) < 0.25:
        wave = 0.3 * _bell(since, 0.2 / rate)
    weights = signs(x) if uniform_between(0, 1) < 0.6 else _some(x, 8)
    return size_between(1.5e-5, 3e-4) * weights * wave


def _flutter(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Blinks of one sign that follow each other at 1 to 4 Hz, in the few channels near the eyes."""
    rate = size_between(0.8, 4)
    cycles = _cycles(time, sfreq, rate, size_between(0.005, 0.25))
    since, width = (cycles % 1 - 0.45) / rate, min(size_between(0.045, 0.15), 0.28 / rate)
    blinks = _bell(torch.where(since < 0, since * uniform_between(1, 1.8), since), width)
    near = _some(x, 5).abs() + uniform_between(0, 0.35) * signs(x).abs() ** 3
    return size_between(4e-5, 3.5e-4) * near * blinks * _each_cycle(cycles, uniform_between(0, 0.3))


def _photic(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """The response to a flickering light, which keeps the light's rate exactly."""
    rate, lags = size_between(4, 25), 7 * torch.rand_like(x[:, :1])
    wave = sum(
        uniform_between(0, 1) ** (k - 1) * (k * 2 * math.pi * rate * time + k * lags).sin()
        for k in (1, 2, 3)
        if k == 1 or 2 * k * rate < sfreq
    )
    swell = 1 + uniform_between(0, 0.3) * coloured(x[:1], sfreq, -1, below=1)
    return size_between(6e-6, 6e-5) * (_some(x, 8) + 0.15 * signs(x)) * swell * wave


def _movement(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Irregular swings in bursts, with some muscle, and electrodes that pop."""
    bursts = torch.sigmoid(
        4 * coloured(x[:1], sfreq, -1, below=size_between(0.1, 1)) + uniform_between(-4, 2)
    )
    swings = coloured(
        x, sfreq, uniform_between(-2, -0.7), size_between(0.2, 2), size_between(3, 30)
    )
    swings = swings + size_between(0.01, 0.5) * coloured(x, sfreq, 0, above=18)
    rate = size_between(0.15, 1.5)
    cycles = _cycles(time, sfreq, rate, 0.7)
    pops = (-(cycles % 1 / rate / size_between(0.03, 0.6)).clamp(max=30)).exp() * _each_cycle(
        cycles, 0.8
    )
    weights = signs(x) if uniform_between(0, 1) < 0.5 else _some(x, 8)
    return (
        size_between(2e-5, 3e-4) * weights * bursts * swings
        + size_between(5e-6, 3e-4) * _some(x, 2) * pops
    )


_KINDS = (
    *[_drowsy, _flutter] * 3,
    *[_slow_waves, _bad_contact] * 2,
    *[_movement, _steady_alpha, _spindles, _heart, _photic],
)
