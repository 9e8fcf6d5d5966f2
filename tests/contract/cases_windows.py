"""The stages that sum up a short window for a pooled model."""

from functools import partial

import numpy as np
from scipy import signal, stats

from eegtorch import connectivity, filters, models, spectral
from tests.contract.case import SFREQ, Case, Input

LOW, HIGH = [5, 20], [20, 40]
BANK = partial(spectral.FilterBankPower, LOW, HIGH, SFREQ, concentration=True, learnable=True)


def limited(x):
    terms = np.fft.rfft(x - np.linspace(x[:, 0], x[:, -1], 90, axis=1))
    freqs = np.fft.rfftfreq(90, 1 / SFREQ)
    return signal.resample(np.fft.irfft(terms * ((freqs > 0) & (freqs <= 21))), 45, axis=1)


def bank_power(x):
    freqs, psd = signal.periodogram(x, SFREQ, "hann")
    psd[:, -1] *= 2
    designs = (
        signal.butter(4, band, "bandpass", analog=True) for band in zip(LOW, HIGH, strict=True)
    )
    passed = [psd * freqs[1] * abs(signal.freqs(*design, freqs)[1]) ** 2 for design in designs]
    return np.stack([np.linalg.norm(band, p, axis=1) for p in (1, 2) for band in passed], 1)


def locking(x):
    means = []
    for first, end in ((4, 16), (16, 32)):
        waves = np.exp(
            2j
            * np.pi
            * np.outer(range(first, end), np.linspace(0, 1, 2 * (end - first), endpoint=False))
        )
        phase = np.angle(np.fft.fft(x)[:, first:end] @ waves)
        means.append((abs(np.exp(1j * (phase[:, None] - phase)).mean(-1)).sum(1) - 1) / 3)
    return np.stack(means, 1)


CASES = [
    Case(
        "models.Segments", partial(models.Segments, SFREQ, window=0.3), lambda x: x.reshape(12, 30)
    ),
    Case("filters.BandLimit", partial(filters.BandLimit, 21, SFREQ, new_sfreq=50), limited),
    Case("spectral.FilterBankPower", BANK, bank_power, degree=2),
    Case(
        "spectral.FilterBankPower",
        partial(BANK, relative=True),
        lambda x: bank_power(x) / bank_power(x)[:, :2].sum(1, keepdims=True),
        degree=0,
        variant="relative",
    ),
    Case(
        "connectivity.BandLocking",
        partial(connectivity.BandLocking, LOW, HIGH, SFREQ),
        locking,
        Input((4, 80)),
        0,
    ),
    Case(
        "models.SoftLog",
        models.SoftLog,
        lambda x, train, y: np.log1p(100 * abs(x) / stats.gmean(abs(train), axis=(0, 1))),
        Input((4, 5)),
        0,
        True,
    ),
    Case(
        "models.ChannelPool",
        models.ChannelPool,
        lambda x, *_: np.r_[x.mean(0), x.std(0), x.max(0), x.min(0)],
        Input((4, 5)),
        fitted=True,
    ),
]

EXCEPTIONS = {}
