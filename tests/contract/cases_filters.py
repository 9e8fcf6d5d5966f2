from functools import partial

import numpy as np
import torch
from scipy import ndimage, signal

from eegtorch import filters
from tests.contract.case import SFREQ, Case, Input, both

TAPS = [0.5, -1.0, 2.0, 0.25]
SIGMA = SFREQ * np.sqrt(np.log(2)) / (2 * np.pi * 10)


def sos(low, high):
    return signal.butter(4, [low, high], "bandpass", fs=SFREQ, output="sos")


def firwin(x, low, high):
    taps = signal.firwin(31, [low, high], pass_zero=False, fs=SFREQ)
    return signal.fftconvolve(x, taps[None], mode="same", axes=-1)


def bank(apply):
    return lambda x: np.stack([apply(x, 4, 10), apply(x, 8, 30)], -2)


def gaussian(x, radius):
    return ndimage.gaussian_filter1d(x, SIGMA, mode="nearest", radius=radius)


def sinc_interpolation(x):
    """Kaiser-windowed sinc interpolation from 100 to 75 Hz, sample by sample."""
    extended = np.pad(x, [(0, 0), (80, 80)], mode="reflect", reflect_type="odd")
    level = x.mean(-1, keepdims=True)
    lag = (np.arange(68)[:, None] / 0.75 - np.arange(-80, 170)) * 0.75 * 0.94
    window = np.i0(8.6 * np.sqrt((1 - (lag / 48) ** 2).clip(0))) / np.i0(8.6) * (abs(lag) < 48)
    return (extended - level) @ (0.75 * 0.94 * np.sinc(lag) * window).T + level


CASES = [
    *both(
        filters.butterworth,
        filters.Butterworth,
        (8, 30, SFREQ),
        {},
        partial(signal.sosfiltfilt, sos(8, 30)),
    ),
    *(
        Case(
            "filters.Butterworth",
            partial(filters.Butterworth, [4, 8], [10, 30], SFREQ, zero_phase=twice, learnable=True),
            bank(lambda x, *band, run=run: run(sos(*band), x)),
            variant=f"learnable-{run.__name__}",
        )
        for twice, run in ((True, signal.sosfiltfilt), (False, signal.sosfilt))
    ),
    Case(
        "filters.Butterworth",
        partial(filters.Butterworth, 8, 30, SFREQ, learnable=True),
        partial(signal.sosfiltfilt, sos(8, 30)),
        Input((2, 1500)),
        variant="long",
    ),
    *both(filters.fir, filters.FIR, (8, 30, SFREQ), {"n_taps": 31}, lambda x: firwin(x, 8, 30)),
    *(
        Case(
            "filters.FIR",
            partial(filters.FIR, [4, 8], [10, 30], SFREQ, n_taps=31, learnable=True),
            bank(firwin),
            Input((2, n_samples)),
            variant=f"learnable-{n_samples}",
        )
        for n_samples in (90, 5000)
    ),
    Case(
        "filters.convolve",
        lambda: lambda x: filters.convolve(x, torch.tensor(TAPS)),
        lambda x: signal.fftconvolve(x, [TAPS], mode="same", axes=-1),
    ),
    *both(filters.gaussian, filters.Gaussian, (10, SFREQ), {}, partial(gaussian, radius=6)),
    Case(
        "filters.Gaussian",
        partial(filters.Gaussian, 10, SFREQ, learnable=True),
        partial(gaussian, radius=11),
        variant="learnable",
    ),
    *both(
        filters.notch,
        filters.Notch,
        (20, SFREQ),
        {},
        partial(signal.filtfilt, *signal.iirnotch(20, 10, SFREQ)),
    ),
    # torchaudio's window ends on a step of 1 / i0(8.6), but the sinc is 0 there.
    *both(filters.resample, filters.Resample, (SFREQ, 75), {}, sinc_interpolation, tolerance=1e-6),
]

EXCEPTIONS = {
    "filters.butterworth_order": "a design rule on numbers",
    "filters.ButterworthDesign": "its result",
}
