import numpy as np
import pytest
import torch
from scipy import signal

from eegtorch import spectral
from tests.compare import noise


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
