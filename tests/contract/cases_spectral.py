import numpy as np
from scipy.signal import hilbert

from eegtorch import spectral
from tests.contract.case import SFREQ, both


def frequency(x):
    return np.gradient(np.unwrap(np.angle(hilbert(x))), axis=-1) * SFREQ / (2 * np.pi)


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
]

EXCEPTIONS = {}
