"""Simulated sources in real background EEG."""

import pytest
import torch

from eegtorch import filters, inverse, spatial
from eegtorch.errors import InputError
from experiments import _planted as planted
from tests.compare import assert_near, noise, sine


@pytest.fixture(scope="module")
def scene(recordings):
    rest = planted.at_rest(recordings, 1)
    background = filters.butterworth(rest.signal, 1, 40, 160).double()
    return (
        *planted.template_gain(rest.channels),
        background[:, :3200],
        spatial.covariance(background[:, 3200:]),
    )


def source(pattern, freq, background):
    """As strong as the background."""
    x = pattern[:, None] * sine(freq, 160, 3200)
    return x * background.norm() / x.norm()


def test_a_synchronous_pair_is_found_where_a_single_dipole_fits_well_and_is_wrong(scene):
    places, gain, background, covariance = scene
    pairs, patterns = zip(
        *(planted.bilateral_pair(places, gain, s) for s in range(100, 104)), strict=True
    )
    x = torch.stack([background + source(pattern, 7, background) for pattern in patterns])
    found = inverse.r_music(gain, x.float(), 1, noise_covariance=covariance)
    assert found.indices[:, 0].equal(torch.stack(pairs))
    for k, pattern in enumerate(patterns):
        made = torch.einsum("edk,dk->e", gain[:, pairs[k]], found.moments[k, 0].double())
        assert planted.correlations(made, pattern).abs() > 0.99
    assert (
        inverse.recursive_music(gain, x, 1, noise_covariance=covariance).correlations
        < found.correlations
    ).all()


def test_a_lone_source_beside_a_pair_stays_alone(scene):
    places, gain, background, covariance = scene
    pair, pattern = planted.bilateral_pair(places, gain, 100)
    x = background + source(pattern, 7, background) + source(gain[:, 40, 2], 17, background)
    found = inverse.r_music(gain, x, 2, noise_covariance=covariance)
    assert sorted(found.indices.tolist()) == sorted([pair.tolist(), [40, -1]])
    assert not found.moments[found.indices < 0].any()


def test_three_fixed_dipoles_without_noise_and_with_any_reference():
    gain, weights = noise(24, 60), torch.tensor([1.0, -0.8, 0.6]).double()
    x = (gain[:, [5, 31, 47]] @ weights)[:, None] * noise(30, seed=1) + noise(30, seed=2)
    found = inverse.r_music(gain, x, 1, max_dipoles=4)
    assert found.indices.tolist() == [[5, 31, 47, -1]]
    assert_near(found.moments[0, :3, 0] / found.moments[0, 0, 0], weights, 1e-6)


def test_too_many_dipoles_are_refused():
    with pytest.raises(InputError, match="give at most 2"):
        inverse.r_music(noise(8, 20, 3), noise(8, 30), 1, max_dipoles=3)
