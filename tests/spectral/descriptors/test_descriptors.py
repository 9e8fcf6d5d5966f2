import os
import subprocess
import sys

import numpy as np
import pytest
import torch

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
