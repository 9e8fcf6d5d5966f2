import math

import pytest
import torch

from eegtorch import artifacts, data, filters, spatial
from eegtorch.errors import InputError
from experiments import _planted as planted
from experiments._added_blinks import simulated_blinks
from tests.compare import assert_near, noise, sine

SOURCE = data.simulate_motor_imagery(n_trials=5)
CLEAN, SFREQ, CHANNELS = SOURCE.signal, SOURCE.sfreq, SOURCE.channels


def blinks(channels, sfreq, n_samples, times):
    """Simulated: 200 microvolts at the front, falling off toward the back."""
    forward = spatial.electrode_positions(channels)[:, 1].float()
    time = torch.arange(n_samples) / sfreq
    course = sum(torch.exp(-0.5 * ((time - centre) / 0.07) ** 2) for centre in times)
    return 2e-4 * torch.exp((forward - forward.max()) / 0.04).outer(course)


ADDED = blinks(CHANNELS, SFREQ, CLEAN.shape[1], [2, 6.3, 10, 15.5, 21, 24.4, 30])


@pytest.mark.parametrize("model", ["three_way", "segmented"])
@pytest.mark.parametrize("method", ["beamformer", "semi_blind"])
def test_planted_blinks_go_and_everything_else_stays_exactly(method, model):
    x = torch.stack([CLEAN + ADDED, CLEAN, 0 * CLEAN])
    cleaned = artifacts.remove_blinks(x, SFREQ, CHANNELS, method=method, model=model)
    assert (cleaned[0] - CLEAN).norm() < 0.15 * ADDED.norm()
    between = slice(round(12 * SFREQ), round(14.5 * SFREQ))
    assert cleaned[0, :, between].equal(x[0, :, between])
    assert cleaned[1:].equal(x[1:])


@pytest.mark.parametrize(
    ("change", "names"),
    [
        (lambda x: 1e6 * x, CHANNELS),
        (lambda x: -x, CHANNELS),
        (spatial.common_average, CHANNELS),
        (lambda x: x + 1e-2 * noise(19, 1).float() + torch.linspace(0, 1e-3, x.shape[1]), CHANNELS),
        (lambda x: x * (torch.arange(19) != 9).unsqueeze(1), CHANNELS),
        (
            spatial.Bipolar("longitudinal", CHANNELS),
            spatial.Bipolar("longitudinal", CHANNELS).output_channels(None),
        ),
    ],
    ids=["microvolts", "inverted", "average", "offset_and_drift", "flat_channel", "bipolar"],
)
def test_any_unit_reference_or_offset(change, names):
    x, clean = change(CLEAN + ADDED), change(CLEAN)
    assert (artifacts.remove_blinks(x, SFREQ, names) - clean).norm() < 0.2 * (x - clean).norm()


def test_a_long_recording_with_few_blinks():
    long = data.simulate_motor_imagery(n_trials=330).signal  # 33 minutes
    added = blinks(CHANNELS, SFREQ, long.shape[1], [5, 600, 1200, 1975])
    assert (
        artifacts.remove_blinks(long + added, SFREQ, CHANNELS) - long
    ).norm() < 0.2 * added.norm()


def test_bursts_that_are_not_frontal_or_not_slow_are_left():
    at_the_back = CLEAN + ADDED.flip(0)
    fast = CLEAN + ADDED * sine(12, SFREQ, CLEAN.shape[1]).float()
    for x in (at_the_back, fast):
        assert artifacts.remove_blinks(x, SFREQ, CHANNELS).equal(x)


@pytest.mark.parametrize("model", ["three_way", "segmented"])
def test_the_blink_factor_has_the_planted_signatures(model):
    found = artifacts.find_blink_factor((CLEAN + ADDED)[:, :640], SFREQ, CHANNELS, model=model)
    space, _, time = (factor[:, found.component] for factor in found.result.factors)
    assert torch.cosine_similarity(space, ADDED[:, 256].square() * 1e8, 0) > 0.99
    assert found.times[time.argmax()] == pytest.approx(2, abs=0.07)
    assert artifacts.find_blink_factor(CLEAN[:, :640], SFREQ, CHANNELS, model=model).component == -1


def test_both_filters_extract_a_source_from_a_rough_pattern():
    sources = torch.stack([sine(3, 100, 4000), sine(11, 100, 4000), sine(23, 100, 4000)])
    mixing = noise(6, 3)
    x, rough = (
        mixing @ sources + 0.01 * noise(6, 4000, seed=1),
        mixing[:, 0] + 0.1 * noise(6, seed=2),
    )

    def likeness(weights):
        return torch.cosine_similarity(weights @ x, sources[0], 0)

    covariance = spatial.covariance(x)
    assert likeness(artifacts.robust_beamformer(covariance, rough, mismatch=0)) < 0.5
    assert likeness(artifacts.robust_beamformer(covariance, rough, mismatch=0.15)) > 0.98
    assert likeness(artifacts.semi_blind_filter(x, rough)) > 0.99
    assert_near(artifacts.deflate(x, sources[0]), mixing[:, 1:] @ sources[1:], 0.02)


def test_bad_input():
    for x, names, options, message in (
        (CLEAN[8:11], CHANNELS[8:11], {}, "frontal electrodes"),
        (CLEAN[1:], CHANNELS, {}, "18 channels"),
        (CLEAN[:, :64], CHANNELS, {}, "at least 1 s"),
        (CLEAN * torch.nan, CHANNELS, {}, "NaN"),
        (CLEAN, CHANNELS, {"method": "ica"}, "beamformer, semi_blind"),
    ):
        with pytest.raises(InputError, match=message):
            artifacts.remove_blinks(x, SFREQ, names, **options)


def test_real_blinks_shrink_and_closed_eyes_come_back_unchanged(recordings):
    opened, closed = (
        data.read_recording(recordings / f"eegmmidb/S001/S001R0{run}.edf") for run in (1, 2)
    )
    assert artifacts.remove_blinks(closed.signal, 160, closed.channels).equal(closed.signal)
    cleaned = artifacts.remove_blinks(opened.signal, 160, opened.channels)
    row = opened.channels.index("Fpz")
    before, after = (
        filters.butterworth(x[row], 1, 10, 160).max() for x in (opened.signal, cleaned)
    )
    assert after < before / 3


@pytest.mark.parametrize(("model", "n_false"), [("three_way", 0), ("consistent", 1)])
def test_constrained_ica_removes_added_blinks(model, n_false, recordings):
    rest = planted.at_rest(recordings, 2).pick(planted.TEN_TWENTY)
    clean = filters.butterworth(rest.signal, 1, None, 160)
    blinks = torch.from_numpy(simulated_blinks(rest.channels, 160, clean.shape[1], 0)[0]).float()
    x = torch.stack([clean + blinks, clean])
    cleaned, alone = artifacts.remove_blinks(
        x, 160, rest.channels, method="constrained_ica", model=model
    )
    assert (cleaned - clean).norm() < 0.5 * blinks.norm()
    # Without blinks, the second model takes one real frontal wave for one, as the manual says.
    assert (alone != clean).any(0).sum() <= 2 * 160 * n_false


def test_the_chosen_model_has_the_planted_rank_and_period():
    time = torch.arange(1280) / 128
    swell = [(math.tau * time / 0.625 + phase).sin().clamp(min=0) ** 2 for phase in (0, 2, 4)]
    waves = torch.stack(
        [(math.tau * f * time).sin() * s for f, s in zip((5, 8, 12), swell, strict=True)]
    )
    waves *= 0.2 + (-((time - torch.tensor([[2.0], [5], [8]])) ** 2) / 4).exp()
    x = torch.eye(6)[:, :3] @ waves + 0.01 * torch.randn(6, 1280)
    chosen = artifacts.choose_blink_model(
        torch.stack([x, x * torch.tensor([1, 1, 0, 1, 1, 1])[:, None]]), 128
    )
    assert chosen.rank.tolist() == [3, 2]
    assert chosen.segment.tolist() == [0.625, 0.625]


def test_blinks_are_found_in_a_bipolar_montage_with_a_strong_background(recordings):
    child = planted.backgrounds(recordings)[0]
    clean = filters.butterworth(child.signal, 1, None, 128)
    added = simulated_blinks(planted.TEN_TWENTY, 128, clean.shape[1], 0)[0]
    blinks = spatial.Bipolar(child.channels, planted.TEN_TWENTY)(torch.from_numpy(added)).float()
    left = artifacts.remove_blinks(clean + blinks, 128, child.channels) - clean
    assert (left * blinks).sum() < 0.6 * blinks.square().sum()


@pytest.mark.parametrize(("run", "blinks"), [(3, True), (2, False)])
def test_a_real_bipolar_recording_is_changed_only_if_it_has_blinks(run, blinks, recordings):
    real = planted.at_rest(recordings, run)
    montage = spatial.Bipolar("longitudinal", real.channels)
    x = montage(real.signal)
    assert artifacts.remove_blinks(x, 160, montage.output_channels(None)).equal(x) != blinks


def test_blinks_go_at_a_rate_of_kilohertz_too():
    clean = filters.resample(CLEAN, SFREQ, 2048)
    added = blinks(CHANNELS, 2048, clean.shape[1], [2, 6.3, 10, 15.5, 21, 24.4, 30])
    found = artifacts.remove_blinks(clean + added, 2048, CHANNELS)
    assert (found - clean).norm() < 0.3 * added.norm()
    assert found[:, :2048].equal((clean + added)[:, :2048])


def test_a_long_channel_is_judged_by_a_sample_of_it():
    x = 1e-5 * noise(6, 300_000).float()
    x[1], x[2], x[3, :9000] = 30 * x[1], 0, 1e-4
    found = artifacts.channel_quality(x)
    assert [mask.nonzero()[:, 0].tolist() for mask in found] == [[2], [1], [3], []]
