"""Simulated signals for training a seizure detector: artifacts to pass over, and discharges."""

import math

import torch
from torch import Tensor


def with_artifact(x: Tensor, sfreq: float, is_background: bool) -> Tensor:
    """One window, ``(channel, time)`` in volts, with an artifact of a random kind.

    What would hide a seizure covers at most a third of its channels.
    """
    kind = _KINDS[int(torch.randint(len(_KINDS), ()))]
    hides = kind not in (_muscle, _hum, _eyes, _alpha)
    most = len(x) if is_background or not hides else max(1, len(x) // 3)
    covers_most = uniform_between(0, 1) < (0.6 if hides else 0.3)
    count = most if covers_most else int(torch.randint(most, ())) + 1
    rows = torch.randperm(len(x), device=x.device)[:count]
    time = torch.arange(x.shape[-1], device=x.device, dtype=x.dtype) / sfreq
    changed = kind(x[rows], time, sfreq)
    # Its start or end is the likeliest false alarm.
    if uniform_between(0, 1) < (0.75 if hides else 0.4):
        is_late = time > uniform_between(0, (len(time) - 1) / sfreq)
        during = is_late ^ (uniform_between(0, 1) < 0.5)
        changed = torch.where(during, changed, x[rows])
    return x.index_copy(0, rows, changed)


def with_discharge(x: Tensor, sfreq: float) -> Tensor:
    """One window of background with a lasting rhythm of 2.5 to 7 Hz: sharp, or spikes and waves.

    Without it, all the regular waves that a model has met are artifacts, and it passes over the
    plainest seizures.
    """
    time = torch.arange(x.shape[-1], device=x.device, dtype=x.dtype) / sfreq
    wander, swell = coloured(x[:1].expand(2, -1), sfreq, -2)
    rate = size_between(2.5, 7) * (1 + uniform_between(-0.2, 0.1) * (time / time[-1] - 0.5))
    lags = uniform_between(0, 0.15) * torch.randn_like(x[:, :1])
    phase = 2 * math.pi * (rate.cumsum(0) / sfreq + uniform_between(0, 0.3) * wander + lags)
    spike = (size_between(2, 25) * ((phase - uniform_between(0, 7)).cos() - 1)).exp()
    wave = (phase + uniform_between(-1, 1) * phase.sin()).sin() + size_between(0.1, 4) * spike
    wave = (wave - wave.mean(-1, keepdim=True)) / wave.std(-1, keepdim=True)
    sizes = x.std(-1, keepdim=True)
    live = torch.randperm(len(x), device=x.device)
    live = live[sizes[live, 0] > 0][: int(size_between(2, 1.5 * len(x) + 2))]
    size = (size_between(1.5, 6) * sizes[live].nanmedian()).clamp(min=size_between(2.5e-5, 8e-5))
    added = size * signs(x) * wave * (1 + uniform_between(0, 0.3) * swell).abs()
    return x.index_add(0, live, added[live])


def uniform_between(low: float, high: float) -> float:
    """Draw a number evenly."""
    return low + (high - low) * float(torch.rand(()))


def size_between(low: float, high: float) -> float:
    """Draw a number whose logarithm is even."""
    return math.exp(uniform_between(math.log(low), math.log(high)))


def signs(x: Tensor) -> Tensor:
    """How strongly each channel takes up one source, and with which sign."""
    return (0.3 + 0.7 * torch.rand_like(x[:, :1])) * torch.randn_like(x[:, :1]).sign()


def coloured(
    x: Tensor, sfreq: float, slope: float, above: float = 0.0, below: float = math.inf
) -> Tensor:
    """Noise of unit deviation, with an amplitude that goes as frequency to ``slope`` in a band."""
    freqs = torch.fft.rfftfreq(x.shape[-1], 1 / sfreq, device=x.device).clamp(
        min=min(0.2, below / 2)
    )
    gain = freqs**slope * ((1 + (above / freqs) ** 8) * (1 + (freqs / below) ** 4)).rsqrt()
    own, shared = torch.randn_like(x), signs(x) * torch.randn_like(x[0])
    noise = torch.fft.irfft(
        torch.fft.rfft(own.lerp(shared, uniform_between(0, 1))) * gain, x.shape[-1]
    )
    return noise / noise.std(-1, keepdim=True)


def _muscle(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Chewing: bursts, each with a slow wave of the jaw and tongue. Or a steady clench."""
    rate, wander = size_between(0.7, 2.5), coloured(x[:1], sfreq, -3)[0]
    phase = 2 * math.pi * rate * time + uniform_between(0, 1.5) * wander + uniform_between(0, 7)
    bursts = torch.sigmoid(size_between(3, 20) * (phase.sin() - uniform_between(-0.3, 0.8)))
    is_steady = uniform_between(0, 1) < 0.2
    muscle = coloured(x, sfreq, uniform_between(-0.3, 1), uniform_between(10, 28)) * (
        1 if is_steady else bursts
    )
    slow = (
        0
        if is_steady
        else phase.sin().lerp(2 * bursts, uniform_between(0, 1)) * size_between(3e-6, 1.5e-4)
    )
    return x + signs(x) * (muscle * size_between(1e-5, 2.5e-4) + slow)


def _hum(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Mains, or its alias at a low rate."""
    phase = 2 * math.pi * uniform_between(26, 62) * time + uniform_between(0, 7)
    return x + size_between(1e-5, 5e-4) * signs(x) * phase.sin()


def _eyes(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Blinks at random times, over slow movements."""
    peaks = time[-1] * torch.rand_like(time[: int(size_between(1, 13)), None])
    blinks = (-(((time - peaks) / size_between(0.06, 0.25)) ** 2)).exp().sum(0)
    drift = uniform_between(0, 0.4) * coloured(x[:1], sfreq, -1.8)
    return x + size_between(5e-5, 5e-4) * signs(x) ** 3 * (blinks + drift)


def _alpha(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """The waking rhythm, which waxes and wanes but keeps its pace."""
    slow = coloured(x[:1].expand(2, -1), sfreq, -1.5)
    phase = 2 * math.pi * uniform_between(8, 12.5) * time + slow[0] + 7 * torch.rand_like(x[:, :1])
    return x + size_between(1e-5, 7e-5) * signs(x) * (1 + 0.4 * slow[1]).abs() * phase.sin()


def _loose(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """An electrode that has come off gives noise and drift, and picks up mains."""
    noise = coloured(x, sfreq, uniform_between(-0.6, 0.1)) + size_between(0.2, 10) * coloured(
        x, sfreq, -size_between(1, 2)
    )
    x = size_between(1e-5, 3e-4) * signs(x) * noise + x * (uniform_between(0, 1) < 0.5)
    return _hum(x, time, sfreq) if uniform_between(0, 1) < 0.3 else x


def _railed(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """Swings that the amplifier cuts off at both electrodes of a pair, or at one."""
    limit, depth, is_regular = (
        size_between(2e-4, 3e-3),
        size_between(1.5, 100),
        uniform_between(0, 1) < 0.5,
    )

    def electrode() -> Tensor:
        rates = size_between(0.2, 2) * (0.1 + torch.rand_like(x[:, :1]))
        regular = (2 * math.pi * rates * time + 7 * torch.rand_like(rates)).sin()
        swing = regular if is_regular else coloured(x, sfreq, uniform_between(-2.5, -0.5))
        return (x + limit * depth * swing).clamp(-limit, limit)

    return electrode() - electrode() if uniform_between(0, 1) < 0.5 else electrode()


def _held(x: Tensor, time: Tensor, sfreq: float) -> Tensor:
    """No signal: a level, and the amplifier's own noise."""
    return size_between(1e-6, 3e-3) * signs(x) + size_between(1e-8, 3e-6) * torch.randn_like(x)


_KINDS = (*[_muscle, _loose, _railed] * 3, _eyes, _eyes, _alpha, _hum, _held)
