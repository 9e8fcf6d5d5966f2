from functools import partial

import pytest
import torch

from eegtorch.errors import InputError
from eegtorch.spectral import (
    ambiguity_function,
    analytic_signal,
    choi_williams,
    cohen_class,
    wigner_ville,
)
from tests.compare import assert_near, noise

SFREQ = 64
TIME = torch.arange(256, dtype=torch.float64) / SFREQ


def atom(time, freq):
    return torch.exp(-0.5 * ((TIME - time) / 0.15) ** 2) * torch.cos(
        2 * torch.pi * freq * (TIME - time)
    )


def born_jordan(x, sfreq):
    return cohen_class(x, sfreq, lambda doppler, lag: torch.sinc(doppler * lag))


@pytest.mark.parametrize(
    "distribution", [wigner_ville, partial(choi_williams, sigma=4), born_jordan]
)
def test_both_marginals(distribution):
    z = analytic_signal(atom(1.7, 10) + 2 * atom(2.3, 20))
    freqs, times, values = distribution(z, SFREQ)
    assert_near(values.sum(0) * freqs[1], z.abs() ** 2, 1e-10)
    assert_near(values.sum(1) * times[1], (torch.fft.fft(z, 512)[:256] / SFREQ).abs() ** 2, 1e-4)


@pytest.mark.parametrize(
    ("distribution", "second", "most"),
    [
        (partial(wigner_ville, lag_window=0.8), (3, 10), 0.01),
        (partial(wigner_ville, time_window=0.3), (1, 22), 0.02),
        (partial(wigner_ville, lag_window=0.8, time_window=0.3), (3, 22), 0.001),
        (choi_williams, (3, 22), 0.01),
    ],
)
def test_cross_terms_fall(distribution, second, most):
    def cross_over_own(method):
        values = method(atom(1, 10) + atom(*second), SFREQ).values
        return values[4 * (10 + second[1]), 32 * (1 + second[0])].abs() / values[80, 64]

    assert cross_over_own(wigner_ville) == pytest.approx(2, abs=0.01)
    assert cross_over_own(distribution) < most


@pytest.mark.parametrize("n_freqs", [None, 65, 512])
def test_a_chirp_lies_on_its_instantaneous_frequency(n_freqs):
    chirp = torch.exp(2j * torch.pi * (4 * TIME + 2.5 * TIME**2))
    freqs, times, values = wigner_ville(chirp, SFREQ, n_freqs=n_freqs)
    assert (freqs[values.argmax(0)] - 4 - 5 * times)[8:-8].abs().max() <= freqs[1] / 2 + 1e-9


def test_the_ambiguity_function_of_a_gaussian_atom():
    dopplers, lags, values = ambiguity_function(atom(2, 16), SFREQ)
    exponent = -((lags / 0.3) ** 2) - (torch.pi * 0.15 * dopplers[:, None]) ** 2
    assert_near(values.abs(), 0.15 * torch.pi**0.5 * exponent.exp(), 1e-9)


def test_gradients_reach_the_kernel_and_a_huge_map_is_refused():
    def transform(width):
        return cohen_class(noise(16), SFREQ, lambda v, u: torch.exp(-width * (v * u) ** 2)).values

    assert torch.autograd.gradcheck(
        transform, torch.tensor(0.5, dtype=torch.float64, requires_grad=True), fast_mode=True
    )
    with pytest.raises(InputError, match="cut the signal into windows"):
        wigner_ville(noise(100_000), SFREQ)
