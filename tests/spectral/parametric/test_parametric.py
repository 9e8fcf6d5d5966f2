import numpy as np
import pytest
import torch
from arch import univariate
from scipy import signal
from statsmodels.regression.linear_model import burg

from eegtorch import data, spectral
from eegtorch.errors import InputError
from eegtorch.filters import Butterworth
from tests.compare import assert_near, noise


def filtered(b, a, *shape, seed=0):
    return torch.from_numpy(signal.lfilter(b, a, noise(*shape, seed=seed).numpy()))


def test_burg_equals_statsmodels_on_real_eeg(recordings):
    x = data.read_recording(next(recordings.rglob("S001R02.edf"))).signal[-4:, :1000]
    found = spectral.ar(x, 24)
    expected = [burg(row, 24) for row in x.double().numpy()]
    assert_near(found.coefficients, np.stack([a for a, _ in expected]), 1e-6)
    assert_near(found.variance, [v for _, v in expected], 1e-6)


def test_burg_stays_stable_on_a_narrow_band():
    x = Butterworth(8, 12, 500, order=8)(noise(20, 2000)).float()
    for weights in spectral.ar(x.double(), 30).coefficients.numpy():
        assert np.abs(np.roots(np.r_[1, -weights])).max() <= 1


def test_a_planted_model_its_order_and_its_spectrum_come_back():
    a, b, freqs = [1, -1.2, 0.9, -0.3], [1, 0.6], np.linspace(0, 50, 26)
    x = filtered([1], a, 40, 4000)
    assert (
        spectral.ar_order(x, 12).mode().values
        == spectral.ar_order(x, 12, method="yule_walker").mode().values
        == 3
    )
    x = filtered(b, a, 60_000)
    model = spectral.arma(x, 3, 1)
    assert_near(torch.cat([-model.coefficients, model.moving_average]), a[1:] + b[1:], 0.02)
    expected = 2 / 100 * np.abs(signal.freqz(b, a, freqs, fs=100)[1]) ** 2
    assert_near(spectral.ar_spectrum(model, freqs, 100), expected, 0.05)


@pytest.mark.parametrize("method", ["rls", "lms"])
def test_coefficients_follow_a_switch(method):
    x = torch.cat([filtered([1], [1, -0.7], 3000), filtered([1], [1, 0.5], 3000, seed=1)])
    found = spectral.time_varying_ar(x, 1, 100, memory=2.0, method=method)[0]
    assert found[2000:3000].mean() == pytest.approx(0.7, abs=0.06)
    assert found[5000:].mean() == pytest.approx(-0.5, abs=0.06)


def test_prony_finds_planted_poles():
    t = torch.arange(200, dtype=torch.float64) / 100
    x = (
        2 * (-3 * t).exp() * (2 * np.pi * 10 * t + 0.5).cos()
        + (0.4 * t).exp() * (2 * np.pi * 23 * t).cos()
        + 5 * (-t).exp()
    )
    expected = [
        [-23, -10, 0, 10, 23],
        [-0.4, 3, 1, 3, -0.4],
        [0.5, 1, 5, 1, 0.5],
        [0, -0.5, 0, 0.5, 0],
    ]
    assert_near(torch.stack(spectral.prony(x, 5, 100)), expected, 1e-9)


def volatile(n, seed=0):
    """Simulated GJR, with a premium."""
    x, variance = noise(n, seed=seed).numpy(), 1.0
    for t in range(n):
        shock = x[t] * variance**0.5
        x[t] = 0.2 + 0.2 * variance**0.5 + shock
        variance = 0.15 + (0.12 + 0.16 * (shock < 0)) * shock**2 + 0.65 * variance
    return x


@pytest.mark.parametrize(
    ("options", "volatility"),
    [
        ({}, univariate.GARCH()),
        ({"p": 2, "q": 0}, univariate.ARCH(2)),
        ({"q": 2}, univariate.GARCH(q=2)),
        ({"kind": "gjr"}, univariate.GARCH(o=1)),
        ({"kind": "egarch"}, univariate.EGARCH(o=1)),
        ({"in_mean": True}, univariate.GARCH()),
        ({"kind": "tgarch"}, univariate.GARCH(o=1, power=1.0)),
    ],
    ids=str,
)
def test_garch_equals_the_arch_package(options, volatility):
    x = volatile(800)
    mean = univariate.ARCHInMean if options.get("in_mean") else univariate.ConstantMean
    peer = mean(x, volatility=volatility).fit(disp="off", tol=1e-12)
    found = spectral.garch(torch.from_numpy(x), **options)
    assert found.log_likelihood == pytest.approx(peer.loglikelihood, abs=1e-3)
    assert_near(found.variance, peer.conditional_volatility**2, 2e-3)
    for name in ("alpha", "gamma", "beta"):
        expected = peer.params.filter(like=name).tolist()
        assert getattr(found, name).tolist()[: len(expected)] == pytest.approx(expected, abs=2e-3)
    assert found.omega == pytest.approx(peer.params["omega"], abs=2e-3)


def test_power_garch_equals_the_arch_package():
    x = volatile(1500)
    peer = univariate.ConstantMean(x, volatility=univariate.APARCH(o=1)).fit(disp="off", tol=1e-12)
    found, given = spectral.power_garch(torch.from_numpy(x)), peer.params
    rise, fall = (
        given["alpha[1]"] * (1 + s * given["gamma[1]"]) ** given["delta"] for s in (-1, 1)
    )
    # The two start their recursions otherwise, which shows in the first samples alone.
    assert_near(found.variance[100:], peer.conditional_volatility[100:] ** 2, 0.02)
    ours = [float(v) for v in (found.alpha, found.alpha + found.gamma, found.beta, found.power)]
    assert ours == pytest.approx([rise, fall, given["beta[1]"], given["delta"]], rel=0.05)


@pytest.mark.parametrize("in_mean", [False, True])
def test_quadratic_garch_obeys_its_equation_and_finds_planted_values(in_mean):
    variance, x = 1.0, []
    for z in noise(600 if in_mean else 20_000).tolist():
        x.append(variance**0.5 * z)
        variance = 0.2 + 0.15 * x[-1] ** 2 - 0.2 * x[-1] + 0.7 * variance
    x = 3 * torch.tensor(x, dtype=torch.float64)
    fit = spectral.garch(x, kind="qgarch", in_mean=in_mean, max_iter=5 if in_mean else 100)
    e = (x - fit.mean - fit.premium * fit.variance.sqrt())[:-1]
    following = fit.omega + fit.alpha * e**2 + fit.gamma * e + fit.beta * fit.variance[:-1]
    assert_near(fit.variance[1:], following, 1e-9)
    if not in_mean:
        found = [float(v) for v in (fit.omega / 9, fit.alpha, fit.gamma / 3, fit.beta)]
        assert found == pytest.approx([0.2, 0.15, -0.2, 0.7], abs=0.03)


@pytest.mark.parametrize("kind", ["gjr", "egarch", "apgarch"])
def test_garch_has_the_gradient_of_its_optimum_and_no_unit(kind):
    stage = spectral.GARCH(kind=kind, tol=1e-15, max_iter=40)
    x = torch.from_numpy(volatile(300, seed=3)).requires_grad_()
    (gradient,) = torch.autograd.grad(stage(x).sum(), x)
    nudge = 1e-3 * noise(300, seed=1)
    above, below, volts, flat = stage(torch.stack([x + nudge, x - nudge, 1e-6 * x, 0 * x]).detach())
    assert (above - below).sum() / 2 == pytest.approx(float(gradient @ nudge), rel=0.01)
    assert_near(volts, (above + below) / 2, 1e-4)
    assert not flat.any()


def test_garch_stays_on_its_device_and_is_finite_when_flat():
    x = torch.zeros(2, 40, requires_grad=True)
    assert torch.autograd.grad(sum(part.sum() for part in spectral.garch(x)), x)[0].isfinite().all()
    assert spectral.GARCH(max_iter=1, tol=0)(x.to("meta")).shape == (2, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: spectral.ar(noise(20), 10), "more than 20 samples"),
        (lambda: spectral.ARSpectrum([60], 100, order=4), "from 0 to 50 Hz"),
        (lambda: spectral.garch(noise(200), kind="arch"), "did you mean garch"),
        (lambda: spectral.TimeVaryingAR(8, 100, memory=0.05), "lengthen it"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
