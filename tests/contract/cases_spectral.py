from functools import partial

import numpy as np
import pywt
import torch
from mne.time_frequency import tfr_array_morlet
from scipy import signal
from scipy.signal import hilbert

from eegtorch import spectral
from tests.contract.case import SFREQ, Case, Input, both


def frequency(x):
    return np.gradient(np.unwrap(np.angle(hilbert(x))), axis=-1) * SFREQ / (2 * np.pi)


SHORT = Input((2, 21))
FREQS = [12.0, 20.0]
SEGMENTS = {"n_per_segment": 32}


def last_of(function, *arguments, **options):
    return lambda: lambda x: function(x, *arguments, **options)[-1]


def welch(x, **options):
    return signal.welch(x, SFREQ, nperseg=32, **options)[1]


def spectrogram(x):
    return signal.spectrogram(x, SFREQ, "hann", nperseg=32, noverlap=16)[2]


def band_power(x):
    psd = signal.welch(x, SFREQ, nperseg=50)[1]  # bins 2 Hz apart
    return 2 * np.stack([psd[:, 4:7].sum(-1), psd[:, 7:15].sum(-1) + psd[:, 15] / 2], -1)


def morlet(x, output="complex", decim=1):
    return tfr_array_morlet(x[None], SFREQ, FREQS, 4.0, output=output, decim=decim)[0]


def mexican_hat(x):
    """The continuous formula, which the sampled wavelet follows but for its cut-off tails."""
    maps = []
    for freq in (4, 8):
        scale = np.sqrt(2) * SFREQ / (2 * np.pi * freq)
        u = np.arange(-40, 41) / scale
        hat = 2 / np.sqrt(3 * scale) / np.pi**0.25 * (1 - u**2) * np.exp(-(u**2) / 2)
        maps.append(signal.fftconvolve(x, hat[None], "same", axes=-1))
    return np.stack(maps, 1)


def lag_products(x):
    z, n = hilbert(x), x.shape[-1]
    products = np.zeros((len(x), n, n), complex)
    for t in range(n):
        for m in range(-min(t, n - 1 - t), min(t, n - 1 - t) + 1):
            products[:, t, m + n // 2] = z[:, t + m] * z[:, t - m].conj()
    return products


def ambiguity(x):
    waves = np.exp(-2j * np.pi * np.outer(np.arange(-10, 11), np.arange(21)) / 21)
    return waves @ lag_products(x) / SFREQ


def cohen(kernel, x):
    """By sums over time, Doppler and lag, with time padded to 48 samples."""
    dopplers, lags = np.fft.fftfreq(48, 1 / SFREQ)[:, None], 2 * np.arange(-10, 11) / SFREQ
    waves = np.exp(-2j * np.pi * dopplers * np.arange(21) / SFREQ)
    smoothed = waves.conj().T @ (kernel(dopplers, lags) * (waves @ lag_products(x))) / 48
    freqs = np.arange(21) * SFREQ / 42
    return (smoothed @ np.exp(-2j * np.pi * np.outer(lags, freqs))).real.swapaxes(1, 2) * 2 / SFREQ


def choi_williams(doppler, lag):
    return np.exp(-((2 * np.pi * doppler * lag) ** 2) / 2)


def pseudo(doppler, lag):
    return np.cos(np.pi / 2 * (lag / 0.15).clip(-1, 1)) ** 2


def wavedec(x):
    return np.hstack(pywt.wavedec(x, "db2", level=3))


def from_coefficients(x):
    return spectral.idwt([x[..., :13], x[..., 13:26], x[..., 26:50], x[..., 40:86]], "db2", 90)


CASES = [
    *both(spectral.analytic_signal, spectral.AnalyticSignal, (), {}, hilbert),
    *both(spectral.envelope, spectral.Envelope, (), {}, lambda x: np.abs(hilbert(x))),
    *both(
        spectral.instantaneous_phase,
        spectral.InstantaneousPhase,
        (),
        {"unwrap": True},
        lambda x: np.unwrap(np.angle(hilbert(x))),
        degree=0,
    ),
    *both(
        spectral.instantaneous_frequency,
        spectral.InstantaneousFrequency,
        (SFREQ,),
        {},
        frequency,
        degree=0,
    ),
    Case(
        "spectral.periodogram",
        last_of(spectral.periodogram, SFREQ),
        lambda x: signal.periodogram(x, SFREQ)[1],
        degree=2,
    ),
    Case("spectral.welch", last_of(spectral.welch, SFREQ, **SEGMENTS), welch, degree=2),
    Case(
        "spectral.Welch",
        partial(spectral.Welch, SFREQ, average="median", **SEGMENTS),
        partial(welch, average="median"),
        degree=2,
    ),
    Case(
        "spectral.spectrogram",
        last_of(spectral.spectrogram, SFREQ, **SEGMENTS),
        spectrogram,
        degree=2,
    ),
    Case(
        "spectral.Spectrogram",
        partial(spectral.Spectrogram, SFREQ, **SEGMENTS),
        spectrogram,
        degree=2,
    ),
    Case(
        "spectral.stft",
        last_of(spectral.stft, SFREQ, **SEGMENTS),
        lambda x: signal.stft(x, SFREQ, nperseg=32)[2],
    ),
    *both(
        spectral.band_power,
        spectral.BandPower,
        (SFREQ,),
        {"bands": [(7, 13), (13, 30)], "n_per_segment": 50},
        band_power,
        degree=2,
    ),
    Case(
        "spectral.BandPower",
        partial(
            spectral.BandPower, SFREQ, bands=[(7, 13), (13, 30)], n_per_segment=50, relative=True
        ),
        lambda x: band_power(x) / band_power(x).sum(-1, keepdims=True),
        degree=0,
        variant="relative",
    ),
    *both(spectral.morlet, spectral.Morlet, (FREQS, SFREQ), {"n_cycles": 4}, morlet),
    *(
        Case(
            "spectral.Morlet",
            partial(
                spectral.Morlet, FREQS, SFREQ, n_cycles=4, output="power", decim=3, learnable=True
            ),
            partial(morlet, output="power", decim=3),
            Input((2, n_samples)),
            degree=2,
            variant=f"learnable-{n_samples}",
        )
        for n_samples in (90, 5000)
    ),
    Case(
        "spectral.mexican_hat",
        lambda: lambda x: spectral.mexican_hat(x, [4, 8], SFREQ),
        mexican_hat,
        tolerance=2e-4,
    ),
    Case(
        "spectral.MexicanHat",
        partial(spectral.MexicanHat, [4, 8], SFREQ, learnable=True, decim=2),
        lambda x: mexican_hat(x)[..., ::2],
        tolerance=2e-4,
    ),
    Case(
        "spectral.dwt",
        lambda: lambda x: torch.cat(spectral.dwt(x, "db2", 3), -1),
        wavedec,
        Input((2, 700)),
    ),
    Case("spectral.DWT", partial(spectral.DWT, "db2", 3), wavedec),
    Case(
        "spectral.idwt",
        lambda: from_coefficients,
        lambda x: pywt.waverec([x[:, :13], x[:, 13:26], x[:, 26:50], x[:, 40:86]], "db2"),
    ),
    *both(
        spectral.multiresolution,
        spectral.Multiresolution,
        ("bior2.2", 3),
        {},
        lambda x: np.stack(pywt.mra(x, "bior2.2", 3, transform="dwt", mode="symmetric"), 1),
    ),
    Case(
        "spectral.ambiguity_function",
        last_of(spectral.ambiguity_function, SFREQ),
        ambiguity,
        SHORT,
        degree=2,
    ),
    Case(
        "spectral.wigner_ville",
        last_of(spectral.wigner_ville, SFREQ),
        partial(cohen, lambda v, u: 1),
        SHORT,
        degree=2,
    ),
    Case(
        "spectral.WignerVille",
        partial(spectral.WignerVille, SFREQ, lag_window=0.15),
        partial(cohen, pseudo),
        SHORT,
        degree=2,
    ),
    Case(
        "spectral.choi_williams",
        last_of(spectral.choi_williams, SFREQ, sigma=2),
        partial(cohen, choi_williams),
        SHORT,
        degree=2,
    ),
    Case(
        "spectral.ChoiWilliams",
        partial(spectral.ChoiWilliams, SFREQ, sigma=2),
        partial(cohen, choi_williams),
        SHORT,
        degree=2,
    ),
    Case(
        "spectral.cohen_class",
        last_of(spectral.cohen_class, SFREQ, lambda v, u: torch.sinc(v * u)),
        partial(cohen, lambda v, u: np.sinc(v * u)),
        SHORT,
        degree=2,
    ),
]


CASES += [
    Case(
        "spectral.DWT",
        lambda mode=mode: spectral.DWT("db3", 2, mode=mode),
        lambda x, mode=mode: np.concatenate(pywt.wavedec(x, "db3", mode, 2), -1),
        variant=mode,
    )
    for mode in ("periodization", "antireflect")
]

EXCEPTIONS = {
    "spectral.BANDS": "a table",
    **{f"spectral.{name}": "a result" for name in ("Ambiguity", "Spectrum", "TimeFrequency")},
}
