import pytest
import torch

from eegtorch import artifacts, data, filters, spatial
from eegtorch.errors import InputError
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
