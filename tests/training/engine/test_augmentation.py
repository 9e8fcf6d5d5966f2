import pytest
import torch
from scipy import signal

from eegtorch.errors import InputError
from eegtorch.training import Augment
from tests.compare import noise, sine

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


def test_a_gain_is_one_for_the_whole_trial_and_even_in_decibels():
    decibels = 20 * (Augment(100, gain=6)(X) / X).log10().flatten(1)
    assert decibels.std(1).max() < 1e-9
    quartiles = decibels[:, 0].quantile(torch.linspace(0, 1, 5, dtype=X.dtype))
    assert quartiles.tolist() == pytest.approx([-6, -3, 0, 3, 6], abs=0.7)


def test_the_sign_of_whole_trials_is_turned():
    signs = (Augment(100, polarity=0.25)(X) / X).mean((1, 2))
    assert signs.unique().tolist() == [-1, 1]
    assert signs.mean() == pytest.approx(0.5, abs=0.15)


def test_the_hemispheres_change_places_and_the_midline_stays():
    names = ["F7-T3", "Fz-Cz", "F8-T8", "C3-P3"]
    assert Augment(100, mirror=1, channels=names)(X).equal(X[:, [2, 1, 0, 3]])
    with pytest.raises(InputError, match="mirror needs channels with their mirror images"):
        Augment(100, mirror=0.5, channels=names[:2])


def test_a_tilt_is_straight_in_octaves_and_leaves_8_hz():
    x = sum(sine(f, 128, 1281) for f in (2, 8, 32)).expand(100, 1, -1)
    powers = [
        signal.periodogram(v[:, 0, :-1], 128)[1][:, [20, 80, 320]]
        for v in (x, Augment(128, tilt=3)(x))
    ]
    low, middle, high = 10 * torch.from_numpy(powers[1] / powers[0]).log10().T
    assert max(middle.abs().max(), (low + high).abs().max()) < 0.02
    assert (high.min(), high.max()) == pytest.approx((-6, 6), abs=0.4)


def test_only_background_is_mixed_in_and_flat_channels_stay_flat():
    y = torch.arange(200) % 2
    x = torch.stack([1e3 * sine(10, 100, 100), sine(3, 100, 100)])[y, None].repeat(1, 3, 1)
    x[:, 2] = 0
    added = (Augment(100, background=1)(x, y) - x)[y == 1]
    assert torch.fft.rfft(added[:, 0]).abs().argmax(-1).unique().tolist() == [10]
    assert 0.6 < (added[:, 0].std(-1) / x[1, 0].std()).max() <= 0.7
    assert not added[:, 2].any()
    with pytest.raises(InputError, match="need a label for each trial"):
        Augment(100, background=1)(x)


def test_artifacts_come_at_their_rate_and_leave_most_of_a_seizure():
    x, y = 3e-5 * noise(300, 9, 400), torch.ones(300)
    x = x + 1e-4 * sine(5, 100, 400)
    spoilt = Augment(100, artifacts=0.5)(x, y)
    assert (spoilt != x).flatten(1).any(1).double().mean() == pytest.approx(0.5, abs=0.09)
    rhythm = torch.fft.rfft(spoilt)[..., 20].abs() / 200
    assert spoilt.isfinite().all()
    assert ((rhythm > 5e-5).sum(1) >= 6).all()


def test_a_stretch_moves_a_rhythm_within_its_octaves_and_keeps_its_size():
    stretched = Augment(100, stretch=0.5)(sine(5, 100, 2001).expand(100, 1, -1))[:, 0, 500:1500]
    freqs, power = signal.periodogram(stretched, 100)
    peaks = freqs[power.argmax(-1)]
    assert (peaks.min(), peaks.max()) == pytest.approx((5 / 2**0.5, 5 * 2**0.5), abs=0.2)
    assert (stretched.std(-1) - 0.5**0.5).abs().max() < 0.01


def test_small_background_is_raised_to_the_median_and_nothing_else_changes():
    x = torch.tensor([1.0, 5, 9, 2, 50])[:, None, None] * sine(5, 100, 100)
    found = Augment(100, amplify=1)(x, torch.tensor([0, 0, 0, 1, 1]))
    assert (found.std((1, 2)) / x[0].std()).tolist() == pytest.approx([5, 5, 9, 2, 50])


def test_a_discharge_is_a_theta_or_delta_rhythm_on_background_in_place_of_a_seizure():
    y = torch.arange(100) % 2
    x = 1e-5 * noise(1, 6, 1000) + y[:, None, None] * sine(30, 100, 1000)
    x[:, 5] = 0
    changed = Augment(100, discharges=1)(x, y)
    assert changed[y == 0].equal(x[y == 0])
    added = changed[y == 1] - x[0]
    assert (added.any(-1).sum(1) >= 2).all()
    assert not added[:, 5].any()
    assert added.abs().max() < 2e-3
    peaks = torch.fft.rfft(added).abs().sum(1).argmax(-1) / 10
    assert ((peaks > 2) & (peaks < 7.8)).double().mean() > 0.9


def test_recombination_takes_each_piece_from_the_same_class_and_place():
    x, y = torch.randn(40, 2, 30), torch.arange(40) % 4
    x -= x.mean(-1, keepdim=True)
    found = Augment(10, recombine=3)(x, y)
    for new, old in zip(found.split(10, -1), x.split(10, -1), strict=True):
        distance, source = torch.cdist(new.flatten(1), old.flatten(1)).min(1)
        assert distance.max() < 1e-2
        assert y[source].equal(y)
        assert 8 < (source != torch.arange(40)).sum() < 30


def test_mixup_mixes_the_labels_as_it_mixes_the_trials():
    y, augment = torch.arange(12), Augment(10, mixup=0.4)
    x = y.float()[:, None, None].expand(12, 2, 5)
    shares = []
    for _ in range(400):
        mixed, labels = augment.mix(x, y)
        torch.testing.assert_close(mixed[:, 0, 0], sum(share * own for share, own in labels))
        shares.append(labels[0][0])
    assert torch.tensor(shares).var() == pytest.approx(1 / (4 * (2 * 0.4 + 1)), rel=0.15)
    assert augment.eval().mix(x, y)[0] is x
