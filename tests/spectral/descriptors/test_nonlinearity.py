import pytest
import torch
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import bds

from eegtorch import spectral
from eegtorch.core.numerics import chunking
from experiments import _planted as planted
from tests.compare import assert_near, noise


@pytest.mark.parametrize("dimension", [2, 4])
def test_bds_equals_statsmodels_on_real_eeg_in_any_chunks(dimension, recordings, monkeypatch):
    monkeypatch.setattr(chunking, "_CPU_BYTES_PER_THREAD", 2**17)
    x = planted.at_rest(recordings, 1).signal[:2, :400].double().diff()
    found = spectral.bds(x, dimension, distance=1.2)
    for k, row in enumerate(x.numpy()):
        statistic, p = (part.ravel()[-1] for part in bds(row, dimension, distance=1.2))
        assert (found.statistic[k], found.p_value[k]) == pytest.approx((statistic, p), rel=1e-8)


def test_mcleod_li_has_the_p_value_of_statsmodels():
    x = noise(300)
    expected = acorr_ljungbox((x - x.mean()).square().numpy(), [10]).lb_pvalue
    assert_near(spectral.mcleod_li(x).p_value, expected.item(), 1e-9)


@pytest.mark.parametrize("test", [spectral.bds, spectral.mcleod_li])
def test_they_keep_their_level_and_see_a_variance_that_clusters(test):
    x = 1e-5 * noise(200, 400).float()
    assert 0.01 < (test(x).p_value < 0.05).float().mean() < 0.11
    swelling = 1 + 0.8 * (torch.arange(1600) / 10).sin()
    assert (test(x[:20].view(5, -1) * swelling).p_value < 0.01).all()
    x[0], x[1, 3] = 1e-5, torch.nan
    flat, spoilt = test(x[:2]).statistic
    assert (flat == 0, spoilt.isnan()) == (True, True)
