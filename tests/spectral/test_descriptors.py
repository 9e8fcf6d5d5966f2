import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy import signal

from eegtorch import spectral
from tests.compare import assert_near, noise, sine


def test_hjorth_and_spectral_entropy_equal_antropy(tmp_path):
    x = noise(3, 500).cumsum(-1)
    np.save(tmp_path / "x.npy", x.numpy())
    # Importing antropy compiles for half a minute unless numba is switched off before it loads.
    script = (
        "import antropy as a, numpy as np; x = np.load('x.npy'); np.save('y.npy', "
        "[*a.hjorth_params(x), a.spectral_entropy(x, 100, 'welch', 128, normalize=True)])"
    )
    subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        check=True,
    )
    entropy = spectral.spectral_entropy(spectral.welch(x, 100, n_per_segment=128))
    assert_near(torch.stack([*spectral.hjorth(x)[1:], entropy]), np.load(tmp_path / "y.npy"), 1e-12)


def test_closed_forms():
    wave, white = sine(10.2, 1000, 20_000), noise(200_000)
    assert [float(v) for v in spectral.hjorth(wave, 1000)] == pytest.approx(
        [0.5, 10.2, 1], rel=1e-3
    )
    two = spectral.welch(wave + 2 * sine(23.7, 1000, 20_000), 1000, n_per_segment=2000)
    assert spectral.spectral_peaks(two, 2).freqs.tolist() == pytest.approx([23.7, 10.2], abs=0.02)
    assert spectral.SpectralShape(100, ["slope"], band=(3, 10))(white.cumsum(0)) == pytest.approx(
        -2, abs=0.05
    )
    assert spectral.negentropy(white, n_bins=100).abs() < 0.002
    assert spectral.negentropy(torch.linspace(0, 1, 3200)) == pytest.approx(
        np.log(np.pi * np.e / 6) / 2, abs=1e-3
    )
    assert spectral.kl_divergence(white + 1, white, n_bins=64) == pytest.approx(0.5, abs=0.01)
    assert spectral.snr(1e-5 * wave.float(), 1e-6 * wave.float()) == pytest.approx(20, abs=1e-3)


def test_the_logistic_and_henon_maps():
    logistic, henon = [0.3], [0.0, 0.1]
    for _ in range(3100):
        logistic.append(4 * logistic[-1] * (1 - logistic[-1]))
        henon.append(1 - 1.4 * henon[-1] ** 2 + 0.3 * henon[-2])
    logistic, henon = torch.tensor(logistic[100:]), torch.tensor(henon[100:])
    assert spectral.lyapunov_exponent(logistic, 1, dimension=2, lag=1) == pytest.approx(
        np.log(2), abs=0.01
    )
    assert spectral.correlation_dimension(henon, dimension=2, lag=1) == pytest.approx(
        1.21, abs=0.05
    )
    assert spectral.correlation_dimension(sine(np.pi, 100, 2000)) == pytest.approx(1, abs=0.05)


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


def boundaries(x, **options):
    return (spectral.segment(x, 100, **options).diff().nonzero()[:, 0] + 1) / 100


def rhythm(freq, n, seed):
    return torch.from_numpy(
        signal.lfilter(
            [1], [1, -1.6 * np.cos(2 * np.pi * freq / 100), 0.64], noise(n, seed=seed).numpy()
        )
    )


@pytest.mark.parametrize(
    "criterion",
    ["autocorrelation", "periodogram", "prediction_error", "ar_spectrum", "spectral_error"],
)
def test_segmentation_finds_known_changes(criterion):
    x = (
        1e-6
        * torch.cat([rhythm(10, 3000, 0), 3 * rhythm(30, 2500, 1), rhythm(10, 3000, 2)]).float()
    )
    assert boundaries(x, criterion=criterion, window=3.0).tolist() == pytest.approx([30, 55], abs=1)
    both = spectral.segment(torch.stack([x, 0 * x]), 100, criterion=criterion, window=3.0)
    assert both[:, -1].tolist() == [2, 0]


def test_kurtosis_sees_a_change_that_the_spectrum_does_not():
    x = noise(20_000)
    x[12_000:] = x[12_000:].sign()
    assert boundaries(x, criterion="kurtosis", window=10.0).tolist() == pytest.approx([120], abs=2)
    assert len(boundaries(x, window=10.0)) == 0


def test_a_reference_window_sees_a_slow_drift():
    x = noise(12_000) * torch.linspace(1, 6, 12_000)
    assert len(boundaries(x)) == 0
    assert len(boundaries(x, criterion="spectral_error")) >= 1
