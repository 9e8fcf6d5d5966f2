import functools

import pytest
import torch
import torch.nn.functional as F

from eegtorch import forward, inverse
from eegtorch.errors import InputError
from tests.compare import assert_near, noise, sine
from tests.forward.heads import RADII, SIGMA, bem, spheres

ELECTRODES = 0.1 * F.normalize(noise(64, 3))
GRID = forward.volume_grid(spheres(2)[0], 0.02, margin=0.012)
THREE = [20, 101, 170]


def exact(at):
    return forward.sphere_gain(RADII, SIGMA, ELECTRODES, at)


@functools.cache
def gain():
    """By the BEM, whereas the data comes from the series."""
    return bem(2)(SIGMA, ELECTRODES, GRID)


def recording(at, noise_share=0.0, seed=0):
    patterns = forward.fix_orientation(exact(at), noise(len(at), 3, seed=seed))
    data = 1e-8 * patterns @ noise(len(at), 300, seed=seed + 1)
    return data + noise_share * data.std() * noise(*data.shape, seed=seed + 2)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_sloreta_places_every_lone_dipole_exactly(dtype):
    data = 1e-8 * forward.fix_orientation(exact(GRID), noise(len(GRID), 3))
    power = inverse.sloreta(gain().to(dtype), data.to(dtype), regularization=1e-2)
    assert power.argmax(0).tolist() == list(range(len(GRID)))
    plain = inverse.minimum_norm(gain(), data, regularization=1e-2).square().sum(1)
    assert (plain.argmax(0) == torch.arange(len(GRID))).float().mean() < 0.6


def test_recursive_music_finds_three_dipoles_and_marks_a_fourth_as_absent():
    data = torch.stack([recording(GRID[THREE], 0.05, seed) for seed in range(4)])
    found = inverse.recursive_music(gain(), data, 4)
    assert found.indices[:, :3].sort().values.tolist() == [THREE] * 4
    assert found.correlations[:, :3].min() > 0.99
    assert found.correlations[:, 3].max() < 0.9
    order = found.indices[0, :3].argsort()
    assert (found.orientations[0, order] * F.normalize(noise(3, 3))).sum(-1).abs().min() > 0.99


def test_the_beamformer_peaks_at_a_source_and_gives_its_course_at_any_rank():
    data = recording(GRID[101:102], 0.2)
    for part, least in ((data, 0.95), (data - data.mean(0), 0.95), (data[:, :30], 0.9)):
        sources, activity = inverse.lcmv(gain(), part)
        assert activity.argmax() == 101
        course = noise(1, 3)[0] @ sources[101]
        assert (
            torch.stack([course, noise(1, 300, seed=1)[0, : len(course)]]).corrcoef()[0, 1] > least
        )


def test_dipoles_are_fitted_between_the_grids_points():
    truth = GRID[THREE[:2]] + 0.004 * noise(2, 2, 3)
    data = torch.stack([recording(at, 0.02) for at in truth])
    start = GRID[inverse.recursive_music(gain(), data, 2).indices.sort().values]
    fit = inverse.fit_dipoles(
        bem(2).solve(SIGMA, ELECTRODES), data + 1e-3, start, inside=spheres(2)[0].contains
    )
    assert (fit.positions - truth).norm(dim=-1).max() < 0.0015
    assert fit.goodness.min() > 0.99
    assert_near(
        fit.moments[0], 1e-8 * F.normalize(noise(2, 3))[..., None] * noise(2, 1, 300, seed=1), 0.06
    )


def test_a_dipole_fit_stays_inside_and_warns_if_it_stops_short():
    data, start = recording(GRID[20:21]), torch.zeros(1, 3)
    fit = inverse.fit_dipoles(exact, data, start, inside=lambda at: at.norm(dim=-1) < 0.02)
    assert 0.019 < fit.positions.norm() < 0.02
    with pytest.warns(RuntimeWarning, match="1 of 1 dipole fits did not converge"):
        inverse.fit_dipoles(exact, data, start, inside=spheres(2)[0].contains, max_iter=2)


def test_the_l_curves_corner_follows_the_noise_and_is_near_the_best_choice():
    clean = gain().flatten(1) @ (sources := noise(3 * len(GRID), 50, seed=3))
    data = torch.stack([clean + share * clean.std() * noise(64, 50) for share in (0.01, 0.1)])
    curve = inverse.l_curve(gain(), data)
    assert curve.regularization[1] > 10 * curve.regularization[0]

    def error(value):
        return (
            inverse.minimum_norm(gain(), data, regularization=value).flatten(1, 2) - sources
        ).norm(dim=(1, 2))

    assert (
        error(curve.regularization)
        < 1.02 * torch.stack([error(v) for v in curve.candidates[::10]]).amin(0)
    ).all()


def test_depth_weighting_and_the_prior_pull_toward_the_source():
    deep, shallow = GRID.norm(dim=1).argmin(), GRID[:, 2].argmax()

    def share(source, data, **options):
        power = (
            inverse.minimum_norm(gain(), data, regularization=0.01, **options).square().sum((1, 2))
        )
        return power[source] / power.sum()

    data = recording(GRID[deep][None], 0.05)
    assert share(deep, data, depth=0.8) > share(deep, data, depth=0.4) > share(deep, data)
    data = forward.fix_orientation(exact(GRID), GRID + 1e-9)[:, shallow].outer(sine(10, 100, 300))
    data = data + 0.3 * data.std() * noise(64, 300)
    prior = inverse.synchrony_prior(gain(), data)
    assert (GRID[prior.argmax()] - GRID[shallow]).norm() < 0.03
    assert share(shallow, data, prior=prior) > 1.5 * share(shallow, data)


SOLVERS = {
    "minimum_norm": lambda g, x, **o: inverse.minimum_norm(
        g, x, regularization=0.1, depth=0.8, **o
    ),
    "sloreta": lambda g, x, **o: inverse.sloreta(g, x, regularization=0.1, **o),
    "music": lambda g, x, **o: inverse.music(g, x, 3, **o),
    "recursive_music": lambda g, x, **o: inverse.recursive_music(g, x, 3, **o).correlations,
    "lcmv": lambda g, x, **o: inverse.lcmv(g, x, **o).sources,
    "l_curve": lambda g, x, **o: inverse.l_curve(g, x, **o).regularization,
    "synchrony_prior": lambda g, x, **o: inverse.synchrony_prior(g, x),
}


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("fixed", [False, True])
def test_no_solver_depends_on_the_reference(name, fixed):
    g, data = gain()[..., 0] if fixed else gain(), recording(GRID[THREE], 0.1)
    background = 1e-6 * noise(64, 200, seed=5)
    expected = SOLVERS[name](g, data, noise_covariance=background.cov())
    covariance = (background - background[9]).cov()
    assert_near(
        SOLVERS[name](g - g[3], data - data[9], noise_covariance=covariance), expected, 1e-7
    )


@pytest.mark.parametrize("name", ["minimum_norm", "sloreta", "music", "lcmv"])
def test_gradients_reach_a_batch_of_gains(name):
    gains, data = noise(2, 6, 4, 3).requires_grad_(), noise(2, 6, 20, seed=1)
    assert_near(SOLVERS[name](gains, data)[1], SOLVERS[name](gains[1], data[1]), 1e-10)
    assert torch.autograd.gradcheck(lambda g: SOLVERS[name](g, data), gains, fast_mode=True)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="data has 63 electrodes and gain 64"):
        inverse.sloreta(gain(), noise(63, 5), regularization=0.1)
    with pytest.raises(InputError, match="regularization=-1"):
        inverse.sloreta(gain(), noise(64, 5), regularization=-1)
    with pytest.raises(InputError, match="n_sources=6 is more than the 5"):
        inverse.music(gain(), noise(64, 5), 6)
