from functools import partial

import numpy as np
from mne.time_frequency import tfr_array_morlet
from scipy.signal import hilbert

from eegtorch import connectivity, spectral
from tests.contract.case import SFREQ, Case, Input, both


def differences(x):
    phase = np.angle(hilbert(x))
    return np.exp(1j * (phase[..., :, None, :] - phase[..., None, :, :]))


def over_time(x):
    return np.abs(differences(x).mean(-1))


def sliding(x):
    return np.stack([np.abs(differences(x)[..., i : i + 40].mean(-1)) for i in (0, 25, 50)], -1)


def by_wavelets(x, axis):
    centred = (x - x.mean(-1, keepdims=True)).reshape(-1, *x.shape[-2:])
    phase = tfr_array_morlet(centred, SFREQ, [12.0, 20.0], 3.0, output="phase")
    return np.abs(np.exp(1j * (phase[:, :, None] - phase[:, None])).mean(axis))


CASES = [
    *both(connectivity.plv, connectivity.PLV, (), {}, over_time, degree=0),
    Case(
        "connectivity.plv",
        lambda: lambda x: connectivity.plv(spectral.analytic_signal(x)),
        over_time,
        degree=0,
        variant="complex",
    ),
    Case(
        "connectivity.plv",
        lambda: partial(connectivity.plv, over="trials"),
        lambda x: np.abs(differences(x).mean(0)),
        Input((5, 3, 30)),
        degree=0,
        variant="trials",
    ),
    *both(
        connectivity.sliding_plv,
        connectivity.SlidingPLV,
        (SFREQ,),
        {"window": 0.4, "step": 0.25},
        sliding,
        degree=0,
    ),
    Case(
        "connectivity.WaveletPLV",
        partial(connectivity.WaveletPLV, [12, 20], SFREQ, n_cycles=3, learnable=True),
        partial(by_wavelets, axis=(0, -1)),
        degree=0,
    ),
    Case(
        "connectivity.wavelet_plv",
        lambda: lambda x: connectivity.wavelet_plv(x, [12, 20], SFREQ, n_cycles=3, over="trials"),
        partial(by_wavelets, axis=0),
        Input((5, 3, 50)),
        degree=0,
    ),
]

EXCEPTIONS = {}
