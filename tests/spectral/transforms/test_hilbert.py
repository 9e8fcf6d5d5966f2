import pytest
import torch
from scipy import signal

from eegtorch import spectral
from tests.compare import assert_near, noise, sine


@pytest.mark.parametrize("n_samples", [1, 2, 3, 480, 481, 1009])
def test_any_length_equals_scipy(n_samples):
    x = noise(3, n_samples) + 2
    assert_near(spectral.analytic_signal(x), signal.hilbert(x), 1e-12)


def test_the_envelope_of_a_modulated_tone():
    amplitude = 1 + 0.5 * sine(1, 200, 800)
    assert_near(spectral.envelope(amplitude * sine(20, 200, 800)), amplitude, 1e-12)


def test_the_frequency_of_a_chirp():
    time = torch.arange(2000, dtype=torch.float64) / 200
    found = spectral.instantaneous_frequency(torch.cos(2 * torch.pi * (10 * time + time**2)), 200)
    assert_near(found[200:-200], (10 + 2 * time)[200:-200], 1e-3)


def test_an_hour_in_float32_keeps_its_frequency():
    found = spectral.instantaneous_frequency((1e-5 * sine(10, 100, 360_000)).float(), 100)
    assert (found - 10).abs().max() < 1e-3


def test_complex_input_is_taken_as_analytic():
    x = noise(2, 100)
    z = spectral.analytic_signal(x)
    assert_near(spectral.instantaneous_phase(z), spectral.instantaneous_phase(x), 1e-12)
    assert_near(spectral.envelope(z), spectral.envelope(x), 1e-12)
