"""Simulated blinks, each with its own waveform and topography, to add to real EEG."""

import numpy as np

from eegtorch.spatial import electrode_positions

EYES = np.array([[-0.033, 0.085, -0.015], [0.033, 0.085, -0.015]])  # metres, head frame


def simulated_blinks(
    channels: list[str], sfreq: float, n_samples: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The artifact in volts, ``(channel, time)``, and which samples lie within a blink.

    A blink every 2 to 7 s, of 100 to 300 microvolts, closes in 80 to 160 ms and opens in 150 to
    350 ms. Its source is a dipole at each eye, whose tilt and strength vary from blink to blink.
    """
    rng = np.random.default_rng(seed)
    offsets = electrode_positions(channels).numpy()[:, None] - EYES
    fields = offsets / np.linalg.norm(offsets, axis=-1, keepdims=True) ** 3
    time, artifact = np.arange(n_samples) / sfreq, np.zeros((len(channels), n_samples))
    during, centre = np.zeros(n_samples, dtype=bool), rng.uniform(1, 3)
    while centre < time[-1] - 1:
        closing, opening = rng.uniform(0.08, 0.16), rng.uniform(0.15, 0.35)
        phase = (time - centre) / np.where(time < centre, closing, opening)
        moments = (np.array([0, 0.5, 1]) + rng.normal(0, 0.15, 3)) * rng.uniform(0.85, 1.15, (2, 1))
        pattern = (fields * moments).sum((1, 2))
        pattern *= rng.uniform(100e-6, 300e-6) / np.abs(pattern).max()
        artifact += np.outer(pattern, np.cos(np.pi / 2 * phase.clip(-1, 1)) ** 2 * (abs(phase) < 1))
        during |= abs(phase) < 1
        centre += rng.uniform(2, 7)
    return artifact, during
