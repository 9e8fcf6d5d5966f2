import numpy as np
import pytest
import statsmodels.api as sm
import torch
from scipy import signal

from eegtorch import decomposition, fmri, inverse, spectral
from eegtorch.errors import InputError
from eegtorch.filters import gaussian
from tests.compare import assert_near, noise, sine
from tests.contract.cases_fmri import response


def test_the_linear_model_of_real_bold_equals_statsmodels(recordings):
    series, codes = np.loadtxt(
        recordings / "bold/event_related_fmri.csv", delimiter=",", skiprows=1
    ).T
    events = [(2.0 * k, 0.0, f"type{codes[k]:.0f}") for k in np.flatnonzero(codes)]
    design = fmri.design_matrix(events, 2.0, len(series), high_pass=0.002)
    x, bold = design.matrix.numpy(), torch.from_numpy(np.c_[series, np.ones(len(series))])
    white = sm.OLS(series, x).fit()
    rho = white.resid[1:] @ white.resid[:-1] / (white.resid @ white.resid)

    def whitened(v):
        return np.concatenate([np.sqrt(1 - rho**2) * v[:1], v[1:] - rho * v[:-1]])

    for kind, peer in (("white", white), ("ar1", sm.OLS(whitened(series), whitened(x)).fit())):
        fit, eye = fmri.glm(bold, design, noise=kind), np.eye(x.shape[1])
        assert_near(fit.coefficients[:, 0], peer.params, 1e-9)
        t, expected = fit.t_test({"type1": 1, "type6": -1}), peer.t_test(eye[0] - eye[5])
        assert [*t.statistic.tolist(), float(t.p_value[0])] == pytest.approx(
            [expected.tvalue.item(), 0, expected.pvalue.item()]
        )
        f = fit.f_test(design.names[:6])
        assert float(f.statistic[0]) == pytest.approx(peer.f_test(eye[:6]).fvalue)
        assert f.p_value[0] < 1e-6


def test_regressors_and_drifts_equal_nilearns():
    import pandas as pd
    from nilearn.glm.first_level import make_first_level_design_matrix

    events = [(10.3, 12.0, "a"), (60.0, 4.0, "b"), (95.0, 20.0, "a")]
    table = pd.DataFrame(events, columns=["onset", "duration", "trial_type"])
    peer = make_first_level_design_matrix(2.0 * np.arange(80), table, "spm", high_pass=0.01)
    ours = fmri.design_matrix(events, 2.0, 80)
    assert ours.names == list(peer.columns)
    assert_near(ours.matrix[:, :2], peer.to_numpy()[:, :2], 0.01)
    assert_near(ours.matrix[:, 2:-1] / 40**0.5, peer.to_numpy()[:, 2:-1], 1e-9)
    spikes = fmri.event_regressor([3.3, 41.0], 2.0, 40, amplitudes=[1, 2])
    assert_near(
        spikes, response(2 * np.arange(40) - 3.3) + 2 * response(2 * np.arange(40) - 41), 1e-9
    )


def test_the_responses_delay_is_learnt_through_the_model():
    onsets = (4 + 20 * torch.rand(30)).cumsum(0)
    bold = fmri.event_regressor(onsets, 1.0, 400, hrf=fmri.HRF(delay=7.5))[:, None] + 0.01 * noise(
        400, 1
    )
    hrf = fmri.HRF(learnable=True).double()
    optimiser = torch.optim.LBFGS(hrf.parameters(), line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        design = fmri.design_matrix(
            [(t, 0, "spike") for t in onsets.tolist()], 1.0, 400, drift="polynomial", hrf=hrf
        )
        value = fmri.glm(bold, design).variance.log().sum()
        value.backward()
        return value

    optimiser.step(loss)
    assert hrf.shape()[0].item() == pytest.approx(7.5, abs=0.1)


def test_a_planted_alpha_coupling_comes_back():
    n_scans, sfreq = 200, 64
    slow = gaussian(noise(n_scans * 2 * sfreq), 0.1, sfreq)
    power = (0.5 * slow / slow.std()).exp()
    pattern = torch.tensor([0, 0, 0.2, 0.5, 1, 1], dtype=torch.float64)
    x = 1e-5 * (
        pattern[:, None] * power.sqrt() * sine(10, sfreq, len(power)) + noise(6, len(power), seed=1)
    )
    expected = signal.fftconvolve(power - power.mean(), response(np.arange(32 * sfreq) / sfreq))[
        : len(power) : 2 * sfreq
    ]
    regressor = fmri.power_regressor(
        power.sqrt() * sine(10, sfreq, len(power)), sfreq, (9, 11), 2.0
    )
    assert np.corrcoef(regressor, expected)[0, 1] > 0.999
    voxels = -(torch.arange(50) < 10).double()
    bold = torch.from_numpy(expected / expected.std())[:, None] * voxels + noise(
        n_scans, 50, seed=2
    )
    freqs, _, spectra = spectral.spectrogram(x, sfreq, n_per_segment=sfreq, n_overlap=0)
    tensor = fmri.HRF(1.0)(spectra - spectra.mean(-1, keepdim=True))[..., ::2].permute(2, 0, 1)
    found = decomposition.multiway_pls(tensor.float(), bold.float(), 2)
    assert freqs[found.factors[1][:, 0].argmax()] == 10
    assert np.corrcoef(found.factors[0][:, 0], pattern**2)[0, 1] > 0.99
    assert np.corrcoef(found.y_factors[:, 0], voxels)[0, 1] > 0.95


def test_activation_pulls_the_minimum_norm_to_its_source():
    places = 0.03 * noise(200, 3)
    gain = 1 / torch.cdist(0.12 * torch.nn.functional.normalize(noise(16, 3, seed=1)), places) ** 2
    deep = int((places.norm(dim=-1) - 0.05).abs().argmin())
    activation = fmri.activation_at(
        torch.tensor([-8.0]).double(), places[deep : deep + 1], places, radius=0.001
    )
    assert (activation.abs() > 3).nonzero().tolist() == [[deep]]
    potentials, options = gain[:, deep : deep + 1], {"regularization": 1e-3}
    assert inverse.minimum_norm(gain, potentials, **options).abs().argmax() != deep
    assert (
        fmri.weighted_minimum_norm(gain, potentials, activation, floor=0.01, **options)
        .abs()
        .argmax()
        == deep
    )


def test_bad_designs():
    design = fmri.design_matrix([(500.0, 1.0, "late")], 2.0, 50)
    with pytest.raises(InputError, match="a column of the design is 0"):
        fmri.glm(noise(50, 2), design)
    with pytest.raises(InputError, match="more scans than columns"):
        fmri.glm(noise(2, 50), design)
    with pytest.raises(InputError, match="did you mean constant"):
        fmri.glm(noise(50, 2), fmri.design_matrix([], 2.0, 50)).t_test("constants")
