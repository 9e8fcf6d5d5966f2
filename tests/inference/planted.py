"""Artifacts and a focal seizure, simulated, to plant in real background EEG."""

import numpy as np
import torch
from scipy import signal

from eegtorch import data

NAMES = "Fp1 F3 C3 P3 O1 F7 T7 P7 Fz Cz Pz Fp2 F4 C4 P4 O2 F8 T8 P8"
ELECTRODES = NAMES.split()
SPAN = 30, 90  # seconds
_JAW = {"T7": 1.0, "T8": 0.9, "F7": 0.7, "F8": 0.6, "P7": 0.4, "P8": 0.4, "Fp1": 0.3, "Fp2": 0.3}


def _spread(weights):
    return np.array([[weights.get(name, 0.1)] for name in ELECTRODES])


def flat(x, time, rng):
    return np.zeros_like(x)


def held(x, time, rng):
    return np.broadcast_to(x[:, :1], x.shape)


def railed(x, time, rng):
    swings = np.sin(2 * np.pi * rng.uniform(0.1, 1, (len(x), 1)) * time)
    return (x + 5e-3 * swings).clip(-8e-4, 8e-4)


def disconnected(x, time, rng):
    drift = 1e-5 * rng.standard_normal(x.shape).cumsum(1)
    return mains_50(drift + 5e-5 * rng.standard_normal(x.shape), time, rng)


def one_electrode_off(x, time, rng):
    return np.where(_spread({"T7": 1}) == 1, disconnected(x, time, rng), x)


def mains_50(x, time, rng, hertz=50):
    return x + rng.uniform(0, 5e-4, (len(x), 1)) * np.sin(2 * np.pi * hertz * time)


def mains_60(x, time, rng):
    return mains_50(x, time, rng, 60)


def chewing(x, time, rng):
    """Bursts of muscle over the temples, about 1.3 a second, each with a slow wave."""
    band = signal.butter(2, [20, 60], "band", fs=1 / time[1], output="sos")
    muscle = signal.sosfilt(band, rng.standard_normal(x.shape))
    bites = np.cumsum(rng.normal(0.77, 0.06, 200))
    bursts = np.exp(-(((time - bites[:, None]) / 0.12) ** 2)).sum(0)
    return x + _spread(_JAW) * bursts * (1.5e-4 * muscle / muscle.std() + 4e-5)


def focal_seizure(x, time, rng, focus="T7"):
    """Sharp waves at one electrode, slowing from 6 Hz to 3 Hz."""
    wave = signal.sawtooth(2 * np.pi * (6 * time - 1.5 * time**2 / time[-1]), 0.25)
    return x + 2e-4 * (np.array(ELECTRODES) == focus)[:, None] * wave


ARTIFACTS = [flat, held, railed, disconnected, one_electrode_off, mains_50, mains_60, chewing]


def planted(path, change, seed=0, **options):
    """The first two minutes of a recording, with ``change`` during ``SPAN``."""
    source = data.open_recording(path).pick(ELECTRODES)
    x, sfreq = source.read(0, round(120 * source.sfreq)).double().numpy(), source.sfreq
    during = slice(*(round(t * sfreq) for t in SPAN))
    time = np.arange(during.stop - during.start) / sfreq
    x[:, during] = change(x[:, during], time, np.random.default_rng(seed), **options)
    return data.Recording(torch.from_numpy(x).float(), sfreq, ELECTRODES)


def blinks(x, time, rng):
    """Three a second, each the upper half of a sine."""
    eyes = {"Fp1": 1.0, "Fp2": 1.0, "F7": 0.4, "F8": 0.4, "F3": 0.45, "F4": 0.45, "Fz": 0.4}
    return x + 1.5e-4 * _spread(eyes) * np.sin(2 * np.pi * 3 * time).clip(min=0)


def heart(x, time, rng):
    """150 beats a minute, each a Ricker wavelet, with a field from left to right."""
    since = (time % 0.4 - 0.2) / 0.018
    sides = {
        name: (-1) ** int(name[-1]) * rng.uniform(0, 1) for name in ELECTRODES if name[-1] != "z"
    }
    return x + 1.5e-4 * _spread(sides) * (1 - since**2) * np.exp(-(since**2) / 2)


def photic(x, time, rng):
    """A response at the back of the head to each flash of a light, at 6 to 18 a second."""
    back = {"O1": 1.0, "O2": 1.0, "P3": 0.4, "P4": 0.4, "Pz": 0.5, "P7": 0.4, "P8": 0.4}
    since = time % (1 / rng.integers(6, 19))
    return x + 1e-4 * _spread(back) * np.sin(2 * np.pi * 12 * since) * np.exp(-since / 0.08)


IMITATIONS = [blinks, heart, photic]
