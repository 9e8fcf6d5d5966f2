from functools import partial

import numpy as np
import pytest
import torch
from mne_connectivity import spectral_connectivity_epochs
from scipy import stats
from sklearn.metrics import mutual_info_score

from eegtorch import connectivity, filters
from eegtorch import connectivity as c
from eegtorch.errors import InputError
from eegtorch.filters import Butterworth
from tests.compare import assert_near, noise, sine
from tests.contract.cases_synchrony import pairs


@pytest.mark.parametrize(
    ("method", "measure"),
    [
        ("cohy", c.coherency),
        ("coh", partial(c.coherence, squared=False)),
        ("imcoh", c.imaginary_coherence),
        ("wpli", c.wpli),
    ],
)
def test_coupling_over_trials_equals_mne_connectivity(method, measure):
    x = noise(20, 4, 200)
    x[:, 1] += x[:, 0].roll(2, -1)
    peer = spectral_connectivity_epochs(
        x.numpy(), method=method, sfreq=100, mode="fourier", fmin=5, fmax=40, verbose="error"
    )
    freqs, values = measure(x, 100, over="trials", band=(5, 40))
    below = np.tril_indices(4, -1)
    assert_near(freqs, peer.freqs, 1e-12)
    assert_near(values[below], peer.get_data("dense")[below], 1e-10)


def test_volume_conduction_fools_coherence_but_not_the_lag_measures():
    source = noise(20_000)
    x = torch.stack([source, 0.7 * source, source.roll(2)]) + 0.2 * noise(3, 20_000, seed=1)
    at = {"sfreq": 100, "band": (8, 16)}
    assert c.coherence(x, **at).values[0, 1].min() > 0.8
    for measure in (c.imaginary_coherence, c.wpli):
        values = measure(x, **at).values
        assert values[0, 1].abs().mean() < 0.1
        assert values[0, 2].min() > 0.7
    copies = torch.stack([source, 0.3 * source]).float()
    assert c.wpli(copies, **at).values.max() == 0


def test_hard_counts_equal_plain_histograms():
    x = noise(3, 60)
    expected = pairs(
        lambda a, b: mutual_info_score(None, None, contingency=np.histogram2d(a, b, 5)[0])
    )
    assert_near(c.mutual_information(x, n_bins=5), expected(x.numpy()), 1e-12)
    assert_near(c.mutual_information(x, normalize=True).diagonal(), np.ones(3), 1e-12)


@pytest.mark.parametrize("softness", [0, 0.5])
def test_the_likelihood_of_two_periods_is_the_share_of_lags_that_they_have_in_common(softness):
    # Of the lags 19 to 30, a period of 4 recurs at 20, 24 and 28, and one of 5 at 20, 25 and 30.
    # Single samples recur at other lags too, so it takes the delay vectors to see this.
    x = torch.tensor([[0.0, 0, 1, 2] * 30, [0, 0, 1, 1, 2] * 24], dtype=torch.float64)
    options = {"dimension": 2, "lag": 1, "near": 18, "far": 31, "fraction": 0.25}
    found = c.synchronization_likelihood(x, over_time=True, softness=softness, **options)
    assert_near(found[:, 30:-30], np.full((2, 59), 1 / 3), 1e-12)


def test_a_soft_threshold_shares_a_recurrence_between_neighbours_that_tie():
    # The middle sample of the first channel has two nearest neighbours, and of the second one.
    x = torch.tensor([[-1.0, 0, 1, 50], [0, 0, 9, 50]], dtype=torch.float64)
    options = {"dimension": 1, "lag": 1, "near": 0, "far": 4, "fraction": 0.3, "softness": 1}
    found = c.synchronization_likelihood(x, over_time=True, **options)
    assert found[:, 1].tolist() == pytest.approx([0.5**0.5] * 2)


def test_the_likelihood_finds_a_coupling_that_correlation_misses():
    x = noise(3, 1500)
    x[1] = x[0].abs()
    found = c.synchronization_likelihood(x, dimension=2, lag=1)
    assert c.correlation(x)[0, 1].abs() < 0.1
    assert found[0, 1] > 0.3
    assert found[0, 2] == pytest.approx(0.05, abs=0.01)


def test_phase_indices_of_locked_unrelated_and_flat_channels():
    x = torch.stack(
        [sine(10, 100, 1000), sine(10, 100, 1000, 1.0), sine(13.3, 100, 1000), torch.ones(1000)]
    )
    assert c.phase_entropy_index(x)[0].tolist() == pytest.approx([1, 1, 0, 0], abs=1e-3)
    x = noise(3, 1000)
    x[1] = x[0].roll(1)  # which turns each harmonic 2 pi / 1000 further than the last
    found = c.fourier_synchrony(x)
    assert found[0, 1] == pytest.approx(1 / (1 + 2 * np.pi / 1000))
    assert found[0, 2] == pytest.approx(1 / (1 + np.pi / 2), abs=0.02)
    a, b = np.fft.rfft(x[[0, 2]].numpy())[:, 1:-1]
    tangents = (a.real * b.imag - a.imag * b.real) / (a.real * b.real + a.imag * b.imag)
    assert c.fourier_synchrony(x, step="tangent")[0, 2] == pytest.approx(
        1 / (1 + np.abs(np.diff(tangents)).mean())
    )


def test_peaks_score_the_strips_of_a_normal_curve():
    x = torch.zeros(2, 100, dtype=torch.float64)
    x[0, [20, 50, 80]], x[1, [20, 51]] = 1, 1
    expected, half = np.zeros(100), stats.norm.ppf(0.75)
    expected[20], expected[50:52] = 0.5, stats.norm.cdf(3 * half) - 0.75
    assert_near(c.peak_synchrony(x), expected, 1e-12)
    assert_near(c.peak_synchrony(x[[0, 0, 0]]).max(), 0.5, 1e-12)


@pytest.mark.parametrize(
    ("method", "least", "most"),
    [("phase", 0.03, 0.075), ("shift", 0.03, 0.075), ("shuffle", 0.5, 1)],
)
def test_false_positives_on_independent_band_passed_noise(method, least, most):
    x = Butterworth(8, 13, 100)(noise(500, 2, 700).float())[..., 100:-100]
    found = c.surrogate_test(lambda v: c.plv(v)[..., 0, 1], x, n_surrogates=39, method=method)
    assert least < (found.p_value <= 0.05).float().mean() <= most


def test_surrogates_keep_what_they_should_and_find_a_real_coupling():
    x = Butterworth(8, 13, 100)(noise(2, 1000))
    x[1] += x[0]
    assert_near(
        torch.fft.rfft(c.surrogates(x, 3)).abs(), torch.fft.rfft(x).abs().expand(3, -1, -1), 1e-12
    )
    for method in ("shift", "shuffle"):
        assert c.surrogates(x, 3, method=method).sort().values[1].equal(x.sort().values)
    assert c.surrogates(x, 2, seed=1).equal(c.surrogates(x, 2, seed=1))
    assert_near(c.surrogate_test(c.plv, x).p_value, [[1, 0.005], [0.005, 1]], 1e-12)


@pytest.mark.parametrize("method", ["lwr", "least_squares"])
def test_directed_measures_recover_a_chain(method):
    weights = np.zeros((2, 3, 3))
    weights[0], weights[1] = np.diag([1.2, 0.3, 0.2]), np.diag([-0.7, 0, 0])
    weights[0, 1, 0] = weights[1, 2, 1] = 0.6  # 0 drives 1, which drives 2
    x = noise(8000, 3).numpy()
    for t in range(2, len(x)):
        x[t] += weights[0] @ x[t - 1] + weights[1] @ x[t - 2]
    x = 1e-6 * torch.from_numpy(x.T).float()
    model = c.mvar(x, 2, method=method)
    assert c.mvar_order(x, 8) == 2
    assert_near(model.coefficients, weights, 0.03)
    assert_near(model.covariance, 1e-12 * np.eye(3), 0.05)
    flow, direct = (measure(model, [12.0], 100)[..., 0] for measure in (c.dtf, c.pdc))
    assert flow[1:, 0].min() > 0.7
    assert flow.triu(1).max() < 0.01
    assert min(direct[1, 0], direct[2, 1]) > 0.3
    assert direct[2, 0] < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: c.coherence(noise(2, 50), 100, n_per_segment=50), "always 1"),
        (lambda: c.coherence(noise(2, 500), 100, band=(10.2, 10.8)), "widen it"),
        (lambda: c.mvar(noise(8, 40), 5), "needs 46 samples"),
        (lambda: c.mutual_information(noise(2, 50), softness=2), "softness"),
        (lambda: c.surrogates(noise(2, 50), 5, method="phases"), "did you mean phase"),
        (lambda: c.surrogate_test(lambda x: c.wpli(x, 100), noise(2, 500)), r"\.values"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("sfreq", [128, 500])
def test_lags_from_the_band_give_independent_alpha_its_chance_level_at_any_rate(sfreq):
    x = filters.butterworth(noise(4, 12 * sfreq), 8, 13, sfreq).float()
    x[3] = -2 * x[0]
    found = connectivity.synchronization_likelihood(x, band=(8, 13), sfreq=sfreq)
    assert float(found[[0, 0, 1], [1, 2, 2]].mean()) == pytest.approx(0.05, abs=0.01)
    assert found[0, 3] > 0.99
