"""Covariance geometry and CSP on data whose rank is below its channel count."""

import numpy as np
import pytest
import torch
from pyriemann.geometry.mean import mean_riemann
from pyriemann.tangentspace import TangentSpace as PeerTangentSpace
from scipy import linalg

from eegtorch.errors import InputError
from eegtorch.spatial import (
    CSP,
    TangentSpace,
    common_average,
    covariance,
    log_variance,
    riemannian_mean,
    tangent_space,
)
from tests.compare import assert_near, noise


def planted(n_classes=2, n_channels=8, n_samples=200):
    """Mixed sources in volts, of which source k is strong in class k."""
    y, mixing = torch.arange(60) % n_classes, noise(n_channels, n_channels, seed=1)
    sources = noise(60, n_channels, n_samples)
    sources[torch.arange(60), y] *= 3
    return 1e-5 * mixing @ sources, y, mixing


def cosines(a, b):
    return torch.cosine_similarity(a.unsqueeze(1).double(), b.unsqueeze(0), dim=-1).abs()


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("options", [{}, {"shrinkage": 1e-4}, {"normalize": True}], ids=str)
def test_csp_recovers_planted_patterns_after_an_average_reference(n_classes, options):
    x, y, mixing = planted(n_classes)
    csp = CSP(n_classes, **options).fit(common_average(x.float()), y)
    assert cosines(csp.patterns(), common_average(mixing).T[:n_classes]).amax(0).min() > 0.98


def test_csp_keeps_no_more_filters_than_the_rank():
    x, y, _ = planted()
    x = common_average(x.float())
    assert CSP(20).fit(x, y)(x).shape == (60, 7, 200)
    with pytest.raises(InputError, match="flat on every channel"):
        CSP().fit(0 * x, y)


def test_csp_fits_each_band_on_its_own():
    x, y, _ = planted()
    banded = torch.stack([x, x.flip(1) * 3 + 1e-5 * noise(*x.shape, seed=2)], 1)
    together = CSP(4).fit(banded, y)(banded)
    assert_near(together[:, 1], CSP(4).fit(banded[:, 1], y)(banded[:, 1]), 1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-6), (torch.float32, 2e-3)])
def test_the_tangent_space_of_referenced_data_is_that_of_its_subspace(dtype, tolerance):
    x = common_average(planted()[0])
    subspace = torch.from_numpy(linalg.null_space(np.ones((1, 8))))
    expected = PeerTangentSpace().fit_transform(covariance(subspace.T @ x).numpy())
    matrices = covariance(x.to(dtype))
    ours = TangentSpace().fit(matrices)(matrices)
    assert_near(ours @ ours.T, expected @ expected.T, tolerance)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_fewer_samples_than_channels_still_tell_the_classes_apart(dtype):
    x, y, _ = planted(n_channels=12, n_samples=9)
    x = x.to(dtype).requires_grad_()
    train, test = slice(40), slice(40, None)
    tangent = TangentSpace().fit(covariance(x[train]))(covariance(x))
    power = log_variance(CSP(2).fit(x[train], y[train])(x))
    for features in (tangent, power):
        centred = features - features[train].mean(0)
        direction = (2 * y[train] - 1).to(dtype) @ centred[train]
        assert ((centred[test] @ direction > 0) == y[test]).float().mean() >= 0.9
        assert torch.autograd.grad(features.sum(), x)[0].isfinite().all()


def test_one_trial_with_a_dead_channel_hardly_moves_the_reference():
    x = planted()[0].float()
    clean = covariance(x)
    x[0, 3] = 0
    moved = TangentSpace().fit(covariance(x))(clean) - TangentSpace().fit(clean)(clean)
    assert moved.abs().max() < 0.2


def test_the_mean_converges_on_widely_spread_matrices_or_warns():
    x = covariance(noise(20, 6, 8) * noise(20, 6, 1, seed=1).exp())
    assert_near(riemannian_mean(x), mean_riemann(x.numpy(), tol=1e-10, maxiter=500), 1e-6)
    with pytest.warns(RuntimeWarning, match="did not reach tol"):
        riemannian_mean(x, max_iter=2)


@pytest.mark.parametrize("seed", range(6))
def test_the_mean_ends_within_its_tolerance(seed):
    signals = noise(30, 8, 9 + 5 * seed, seed=seed) * noise(30, 8, 1, seed=9).mul(0.3 * seed).exp()
    x = signals @ signals.mT
    for tol in (1e-2, 1e-4, 1e-7):
        assert tangent_space(x, riemannian_mean(x, tol=tol)).mean(0).norm() <= tol


def test_a_warm_start_reaches_the_same_mean_sooner():
    signals = noise(2, 40, 6, 12) * torch.logspace(0, 2, 6).double().unsqueeze(1)
    x = signals @ signals.mT
    mean = riemannian_mean(x)
    assert_near(riemannian_mean(x, init=riemannian_mean(x[:, :30])), mean, 1e-8)
    assert_near(riemannian_mean(x, init=mean, max_iter=1), mean, 1e-8)
    trials, earlier = x.transpose(0, 1), TangentSpace().fit(x.transpose(0, 1)[:30])
    warm, cold = TangentSpace()._fit_from(earlier, trials, None), TangentSpace().fit(trials)
    assert_near(warm(trials), cold(trials), 1e-7)


def test_misuse_is_explained():
    x, y, _ = planted()
    with pytest.raises(InputError, match="CSP is not fitted yet"):
        CSP()(x)
    with pytest.raises(InputError, match=r"7 channels.*expects 8"):
        CSP().fit(x, y)(x[:, :7])
    with pytest.raises(InputError, match="compute covariances first"):
        TangentSpace().fit(x)
    x[5, 0, 0] = torch.nan
    with pytest.raises(InputError, match="first in trial 5"):
        CSP().fit(x, y)


def test_gradients_for_each_trial_by_vmap_equal_autograds():
    x = noise(5, 4, 50)
    stage = TangentSpace().fit(covariance(x))

    def loss(trial):
        return stage(covariance(trial)).square().sum()

    (expected,) = torch.autograd.grad(loss(x.requires_grad_()), x)
    assert_near(torch.vmap(torch.func.grad(loss))(x.detach()), expected, 1e-9)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        torch.func.grad(lambda x: torch.func.grad(loss)(x).square().sum())(x.detach())
