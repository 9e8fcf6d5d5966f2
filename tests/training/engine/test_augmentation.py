import pytest
import torch

from eegtorch.errors import InputError
from eegtorch.training import Augment
from tests.compare import noise

X = 1e-5 * noise(300, 4, 100) + 1e-3


def test_nothing_changes_in_eval_mode_or_by_default():
    everything = Augment(100, time_shift=0.2, noise=1, channel_dropout=0.5, time_mask=0.3)
    assert everything.eval()(X).equal(X)
    assert Augment(100)(X).equal(X)


def test_each_trial_is_shifted_whole_within_the_limit():
    shifted = Augment(100, time_shift=0.05)(torch.arange(100.0).expand(300, 4, 100))
    assert shifted[:, :, 50].unique().tolist() == list(range(45, 56))
    assert (shifted == shifted[:, :1]).all()
    assert (shifted.diff().abs() == 1).all()


def test_noise_is_relative_to_each_channel():
    x = X * torch.tensor([[1], [10], [100], [1000]])
    ratio = (Augment(100, noise=0.5)(x) - x).std(-1) / x.std(-1)
    assert ratio.mean(0).tolist() == pytest.approx([0.5] * 4, abs=0.01)


def test_dropped_channels_are_flat_at_their_mean():
    y = Augment(100, channel_dropout=0.25)(X)
    dropped = (y != X).any(-1)
    assert dropped.float().mean() == pytest.approx(0.25, abs=0.04)
    assert (y[dropped] == X.mean(-1, keepdim=True)[dropped]).all()


def test_one_span_is_masked_on_all_channels():
    masked = Augment(100, time_mask=0.2)(X) != X
    assert (masked == masked[:, :1]).all()
    assert masked.sum(-1).unique().tolist() == list(range(21))
    assert masked.diff().sum(-1).max() == 2
    with pytest.raises(InputError, match="time_mask=1 s is not below"):
        Augment(100, time_mask=1)(X)
