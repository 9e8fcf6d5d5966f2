import numpy as np
import pytest
from scipy import signal

from eegtorch import spectral
from tests.compare import assert_near, noise


@pytest.mark.parametrize("seed", range(16))
def test_random_settings_equal_scipy_axes_included(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(8, 70))
    overlap, window = int(rng.integers(size)), ["hann", "hamming", "blackman", "boxcar"][seed % 4]
    x = noise(2, int(rng.integers(size, 400)), seed=seed) + 3
    ours = {"n_per_segment": size, "n_overlap": overlap, "window": window}
    theirs = {"nperseg": size, "noverlap": overlap, "window": window}
    for name, extra in (
        ("welch", {}),
        ("welch", {"average": "median"}),
        ("stft", {}),
        ("spectrogram", {}),
    ):
        found = getattr(spectral, name)(x, 173.61, **ours, **extra)
        for part, expected in zip(
            found, getattr(signal, name)(x.numpy(), 173.61, **theirs, **extra), strict=True
        ):
            assert_near(part, expected, 1e-11)
