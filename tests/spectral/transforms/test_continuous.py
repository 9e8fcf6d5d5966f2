import numpy as np
import pytest
import torch
from mne.time_frequency import tfr_array_morlet

from eegtorch.connectivity import wavelet_plv
from eegtorch.errors import InputError
from eegtorch.spectral import MexicanHat, Morlet
from tests.compare import assert_near, noise, sine


@pytest.mark.parametrize("seed", range(12))
def test_random_settings_equal_mne(seed):
    rng = np.random.default_rng(seed)
    freqs, cycles, decim = rng.uniform(4, 60, 3), rng.uniform(1, 8, 3), int(rng.integers(1, 12))
    x = noise(1, 2, int(rng.choice([517, 9001])), seed=seed)
    expected = tfr_array_morlet(x.numpy(), 160, freqs, cycles, decim=decim)
    ours = Morlet(freqs, 160, n_cycles=cycles, decim=decim)
    assert_near(ours(x), expected, 1e-11)
    assert_near(ours(x.float()), expected, 1e-5)


def test_a_wavelet_longer_than_the_signal_is_explained():
    with pytest.raises(
        InputError, match=r"500 samples.*1 Hz wavelet needs 2785.*longer signal.*n_cycles"
    ):
        Morlet([1, 10], 250)(noise(500))
    with pytest.raises(InputError, match="freqs=125 Hz is not below the Nyquist"):
        Morlet([10, 125], 250)


@pytest.mark.parametrize(
    "transform",
    [Morlet(np.geomspace(4, 40, 20), 200), MexicanHat(np.geomspace(4, 30, 6), 200)],
    ids=["morlet", "mexican_hat"],
)
def test_the_inverse_restores_what_the_wavelets_cover(transform):
    x = torch.stack([sine(6, 200, 3000) + sine(11.3, 200, 3000, 1), sine(27, 200, 3000)])
    x = x * torch.exp(-0.5 * (torch.arange(-1500, 1500) / 250) ** 2)
    assert_near(transform.inverse(transform(x)), x, 1e-4)
    coefficients = transform(noise(600)).requires_grad_()
    assert torch.autograd.gradcheck(transform.inverse, coefficients, fast_mode=True)
    with pytest.raises(InputError, match="discards what the inverse needs"):
        Morlet([10], 200, output="power").inverse(coefficients)


def test_the_cone_is_where_a_spike_at_the_end_keeps_exp_minus_2_of_its_power():
    transform, spikes = Morlet([5, 10, 30], 200, output="power", decim=2), torch.zeros(1001)
    spikes[[0, -1]] = 1
    power = transform(spikes)
    assert transform.cone_of_influence(1001).equal(power > np.exp(-2) * power[:, :1])


def test_the_mexican_hat_peaks_at_its_frequency_and_passes_no_offset():
    gains = MexicanHat([10], 500).frequency_response([0, 9.9, 10, 10.1]).abs()[0]
    assert gains[0] < 1e-14
    assert gains.argmax() == 2


def test_tuning_finds_a_planted_frequency_and_width_and_stays_bounded():
    x, stage = (
        noise(4, 400),
        Morlet([10], 100, n_cycles=4, output="power", learnable=True, limits=(8, 30)),
    )
    target = Morlet([12], 100, n_cycles=6, output="power")(x)
    optimizer = torch.optim.Adam(stage.parameters(), lr=0.02, betas=(0.7, 0.99))
    for _ in range(80):
        optimizer.zero_grad()
        (stage(x) - target).square().mean().backward()
        optimizer.step()
    assert [stage.freqs.item(), stage.n_cycles.item()] == pytest.approx([12, 6], abs=0.15)
    for _ in range(10):
        stage.offset.data = 1e6 * torch.randn(1, 2)
        assert 8 <= stage.freqs.item() <= 20
        assert 2 <= stage.n_cycles.item() <= 8


def test_wavelet_locking_is_specific_to_the_shared_frequency():
    x = 0.5 * noise(4, 4000) + torch.stack([sine(10, 100, 4000, phase) for phase in range(4)])
    x[2:] = 0.1
    locking = wavelet_plv((1e-5 * x).float(), [10, 30], 100)
    assert locking[0, 1, 0] > 0.95
    assert locking[0, 1, 1] < 0.15
    assert (locking[2:] == 0).all()
