from functools import partial

import numpy as np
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
]

EXCEPTIONS = {}
