import pytest
import torch

from eegtorch import artifacts, filters
from eegtorch.errors import InputError
from tests.compare import noise, sine


def left(cleaned, clean):
    return (cleaned - clean).std() / clean.std()


def test_a_delayed_reference_needs_taps_and_a_drifting_one_adaptation():
    clean, eye = noise(3, 6000), 5 * noise(1, 6000, seed=1)
    x = clean + 0.5 * eye + eye.roll(2, -1)
    assert left(artifacts.regress_out(x, eye), clean) > 3
    assert left(artifacts.regress_out(x, eye, n_taps=5), clean) < 0.15
    x = clean + torch.linspace(0, 1, 6000) * eye
    assert left(artifacts.regress_out(x, eye), clean) > 1
    for normalized in (True, False):
        assert left(filters.lms(x, eye, step=0.02, normalized=normalized), clean) < 0.2
    with pytest.raises(InputError, match="diverge"):
        filters.lms(x, eye, step=2)


def test_planted_bad_channels_are_named():
    x = 1e-5 * (noise(10, 1000) + 3 * sine(10, 200, 1000)).float()
    x[0], x[1], x[2], x[3, 7] = 1e-3, 10 * x[1], (4 * x[2]).clamp(-1e-4, 1e-4), torch.nan
    x[4] = 3e-5 * sine(95, 200, 1000) * 2  # no larger, but far faster
    found = artifacts.channel_quality(x)
    assert [mask.nonzero()[:, 0].tolist() for mask in found] == [[0], [1, 4], [2], [3]]
    assert found.bad.sum() == 5


def test_planted_bad_trials_are_rejected():
    x = 1e-5 * noise(2, 40, 4, 200)
    x[0, 3, 1, 50], x[0, 9, 2], x[0, 20, 0, 0], x[0, 30, 0, 0] = 1e-3, 0, torch.inf, 1e-4
    assert artifacts.reject_trials(x).nonzero().tolist() == [[0, 3], [0, 9], [0, 20]]
    assert artifacts.reject_trials(x[0], max_range=1e-4).nonzero()[:, 0].tolist() == [3, 9, 20, 30]
