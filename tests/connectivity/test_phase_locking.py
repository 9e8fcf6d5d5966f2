import pytest
import torch

from eegtorch.connectivity import plv, sliding_plv
from eegtorch.errors import InputError
from eegtorch.spectral import analytic_signal
from tests.compare import assert_near, noise, sine


@pytest.mark.parametrize("unit", [1e-15, 1e-6, 1, 1e6])
def test_locked_sines_give_1_and_other_frequencies_0_in_any_unit(unit):
    x = unit * torch.stack([sine(10, 100, 300), 50 * sine(10, 100, 300, 1.0), sine(13, 100, 300)])
    assert_near(plv(x.float()), [[1, 1, 0], [1, 1, 0], [0, 0, 1]], 1e-5)


@pytest.mark.parametrize("prepare", [lambda x: x, analytic_signal], ids=["real", "analytic"])
@pytest.mark.parametrize("over", ["time", "trials"])
def test_flat_channels_lock_with_nothing(over, prepare):
    x = (1e-5 * noise(6, 4, 481)).float()
    x[:, 0], x[:, 1], x[:, 2] = 0, 3e-4, -2e-4
    x.requires_grad_()
    locking = plv(prepare(x), over=over)
    locking.sum().backward()
    channels_first = locking.movedim(0, -1) if over == "time" else locking
    assert (channels_first[:3] == 0).all()
    assert (channels_first[3, 3] > 0.9999).all()
    assert x.grad.isfinite().all()


def test_locking_over_trials_shows_when_it_happens():
    phases = 2 * torch.pi * torch.rand(200, 2, 1)
    late = torch.arange(100) >= 50
    phases = torch.where(late, phases[:, :1] + torch.tensor([[0.0], [1.0]]), phases)
    locking = plv(torch.exp(1j * phases), over="trials")[0, 1]
    assert locking[:50].max() < 0.2
    assert locking[50:].min() > 0.9999


def test_sliding_windows_follow_a_change():
    second = torch.cat([sine(10, 100, 400, 1.0), sine(14, 100, 400)])
    locking = sliding_plv(torch.stack([sine(10, 100, 800), second]), 100, window=1.0)[0, 1]
    assert_near(locking, [1] * 4 + [0] * 4, 0.03)


@pytest.mark.parametrize("seed", range(5))
def test_it_is_symmetric_bounded_and_blind_to_each_channels_gain(seed):
    x = noise(5, 77, seed=seed)
    locking = plv(x)
    assert_near(locking, locking.T, 1e-14)
    assert 0 <= locking.min() <= locking.max() <= 1
    assert_near(plv(x * (10 * noise(5, 1, seed=seed)).exp()), locking, 1e-12)


def test_bad_input():
    with pytest.raises(InputError, match=r"1 trial.*always 1"):
        plv(noise(1, 3, 50), over="trials")
    with pytest.raises(InputError, match="did you mean trials"):
        plv(noise(2, 3, 50), over="trial")
    with pytest.raises(InputError, match=r"must be \(\.\.\., channel, time\)"):
        plv(noise(50))
    with pytest.raises(InputError, match=r"longer than the signal's 0\.5 s"):
        sliding_plv(noise(3, 50), 100, window=1)
