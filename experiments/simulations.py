"""Two results on simulated truths: a scanner's artifact removed, and a column's parameter found.

EEGTORCH_DATA=DIR python experiments/simulations.py
"""

import math
import os
from pathlib import Path

import torch

from eegtorch import data, filters, fmri, forward, simulate, spectral


def gradient_artifact() -> None:
    """Real EEG under a simulated artifact, with a drifting clock and markers on whole samples."""
    raw = data.read_recording(Path(os.environ["EEGTORCH_DATA"], "eegmmidb/S001/S001R02.edf"))
    clean, period = raw.resample(2000).signal, 2 * (1 + 5e-5)
    phase = (torch.arange(clean.shape[-1], dtype=torch.float64) / 2000 - 2.0003) / period
    harmonics = 30 * torch.arange(1, 41.0)[:, None]  # of 30 slices a volume, up to 600 Hz
    waves = (math.tau * (harmonics * phase + torch.rand(40, 1))).sin() * (
        (phase >= 0) & (phase < 28)
    )
    artifact = torch.randn(len(clean), 40) @ waves.float()
    x = clean + 100 * artifact * (clean.std(-1) / artifact.std(-1))[:, None]
    markers = (2000 * (2.0003 + period * torch.arange(28, dtype=torch.float64))).ceil() / 2000
    for name, signal in (
        ("as recorded", x),
        ("cleaned", fmri.remove_gradient_artifact(x, 2000, markers)),
    ):
        both = filters.butterworth(torch.cat([signal, clean]), None, 40, 2000)
        r = both.corrcoef().diagonal(len(x))
        print(f"Correlation below 40 Hz, {name}: median {r.median():.3f}, least {r.min():.3f}")


def inhibition() -> None:
    """Fit the scalp spectrum of a column under O1. The fit's noise is not the target's."""
    surfaces, conductivities = forward.template_head(2)
    electrodes = forward.template_electrodes(["O1", "O2", "Pz", "Cz"])
    positions, normals = forward.cortical_sources(surfaces[0], depth=0.018)
    nearest = torch.cdist(electrodes[:1], positions).argmin(1)
    gain = forward.fix_orientation(
        forward.bem_gain(surfaces, conductivities, electrodes, positions[nearest]), normals[nearest]
    )

    def spectrum(column: simulate.JansenRit) -> torch.Tensor:
        potentials = column(120 + 200 * torch.rand(512, 1, 625))[..., 375:]
        eeg = simulate.observe(potentials, 250, gain, 1.0).eeg
        return spectral.welch(eeg, 250, n_per_segment=250).psd.mean(0)[:, 2:25].log()

    truth, column = 22e-3, simulate.JansenRit(250, inhibition=19.5e-3, learnable=["inhibition"])
    target = spectrum(simulate.JansenRit(250, inhibition=truth))
    optimiser = torch.optim.Adam(column.parameters(), lr=0.02, betas=(0.5, 0.9))
    for step in range(30):
        optimiser.zero_grad()
        optimiser.param_groups[0]["lr"] = 0.02 * 0.92**step
        (spectrum(column) - target).square().mean().backward()
        optimiser.step()
    found = float(torch.as_tensor(column.value("inhibition")).detach())
    print(f"Inhibition from 19.50 mV: {1e3 * found:.2f} mV, for a truth of {1e3 * truth:.2f}")


if __name__ == "__main__":
    torch.manual_seed(0)
    gradient_artifact()
    inhibition()
