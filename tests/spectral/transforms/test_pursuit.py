import numpy as np
import pytest
import torch
from scipy import signal

from eegtorch import spectral
from tests.compare import assert_near, noise


def gabor(time, freq, width, amplitude, phase):
    t = torch.arange(600, dtype=torch.float64) / 100 - time
    return amplitude * (-np.pi * (t / width) ** 2).exp() * (2 * np.pi * freq * t + phase).cos()


def test_matching_pursuit_finds_planted_atoms_and_keeps_the_energy():
    planted = [(1.53, 11.3, 0.9, 3.0, 0.0), (4.2, 27.7, 0.23, 2.0, 1.0)]
    x = (sum(gabor(*atom) for atom in planted) + 0.01 * noise(600)).requires_grad_()
    found = spectral.matching_pursuit(x, 100, 2)
    assert_near(
        torch.stack(found[:4], 1).detach() / torch.tensor(planted)[:, :4], np.ones((2, 4)), 0.05
    )
    assert_near(found.energies.sum() + found.residual.square().sum(), x.square().sum(), 1e-9)
    assert_near(sum(map(gabor, *(part.detach() for part in found[:5]))) + found.residual, x, 1e-9)
    assert torch.autograd.gradcheck(
        lambda v: spectral.matching_pursuit(v, 100, 2).amplitudes, x, fast_mode=True
    )
    stage = spectral.MatchingPursuit(100, 2)
    volts, flat = stage(torch.stack([1e-6 * x, 0 * x]).float())
    assert_near(volts[:6], stage(x)[:6], 1e-6)
    assert flat.isfinite().all()
    assert stage(x.to("meta")).shape == (8,)


def test_matching_pursuit_finds_the_spindles_of_real_sleep(recordings):
    def spindles(pattern, sfreq):
        x = np.loadtxt(next((recordings / "sleep").glob(pattern)))
        a = spectral.matching_pursuit(torch.from_numpy(x), sfreq, 50)
        kept = (
            (a.freqs > 11)
            & (a.freqs < 16)
            & (a.widths > 0.4)
            & (a.widths < 2.5)
            & (a.amplitudes > 12.5)
        )
        sigma = signal.sosfiltfilt(signal.butter(4, (11, 16), "band", fs=sfreq, output="sos"), x)
        bursts = signal.find_peaks(np.abs(signal.hilbert(sigma)), height=20, distance=2 * sfreq)[0]
        return sorted(a.times[kept].tolist()), (bursts / sfreq).tolist()

    found, bursts = spindles("*N2*", 200)
    assert len(found) == 2
    assert found == pytest.approx(bursts, abs=0.3)
    assert spindles("*N3*", 100) == ([], [])
