import numpy as np
import pytest
import torch
from sklearn.metrics import balanced_accuracy_score, roc_curve

from eegtorch import data, epilepsy, filters, spatial
from eegtorch.errors import InputError
from experiments import _planted as planted
from tests.compare import assert_near, noise, sine
from tests.seizures import ELECTRODES, simulated


def test_wave_features_of_a_sine_ignore_ripple():
    x = 3 * sine(5, 200, 800) + 0.1 * sine(45, 200, 800)
    amplitude, duration, variation, dominant, density = epilepsy.WaveFeatures(200)(x)
    assert (amplitude, duration, dominant) == pytest.approx((6.2, 0.1, 5), rel=0.02)
    assert variation < 1e-3
    assert density == pytest.approx(
        4.5 * (5 / 6) / 0.5, rel=0.01
    )  # two of the Hann window's three terms
    assert not epilepsy.WaveFeatures(200)(torch.ones(2, 800)).any()


def test_a_batch_of_wave_features_gives_what_a_loop_gives():
    x, stage = noise(3, 2, 200).cumsum(-1), epilepsy.WaveFeatures(100)
    assert_near(stage(x).flatten(0, 1), torch.stack([stage(row) for row in x.flatten(0, 1)]), 1e-12)


def test_the_template_detector_fires_within_half_the_nearest_background():
    x = torch.tensor([10.0, 11, 1, 6]).view(4, 1, 1).repeat(1, 3, 1)
    y, new = (
        torch.tensor([1, 1, 0, 0]),
        torch.tensor([[7.3, 7.3, 1], [7.1, 7.1, 10], [7.3, 0, 0], [0, 0, 0]]),
    )
    detector = epilepsy.TemplateDetector().fit(x, y)  # it reaches 4 / sqrt(2) from 10
    assert detector(new.unsqueeze(-1)).argmax(-1).tolist() == [1, 0, 1, 0]
    focal = epilepsy.TemplateDetector(focus=["t7"], channels=["C3", "C4", "T3"]).fit(x, y)
    assert focal(new.unsqueeze(-1)).argmax(-1).tolist() == [0, 1, 0, 0]


def test_one_threshold_is_the_best_point_of_the_roc_curve():
    y = (torch.arange(300) % 5 == 0).long()
    x = noise(300, 3, 1) + y.view(-1, 1, 1)
    false, true, _ = roc_curve(y, x.amax((1, 2)))
    found = epilepsy.ThresholdDetector().fit(x, y)(x).argmax(-1)
    assert balanced_accuracy_score(y, found) == pytest.approx(np.max(1 + true - false) / 2)


def test_thresholds_recover_a_planted_box():
    x = torch.rand(3000, 1, 4)
    y = ((x[..., 0] > 0.3) & (x[..., 1] < 0.8) & ((x[..., 2] - 0.5).abs() < 0.3))[:, 0].long()
    detector = epilepsy.ThresholdDetector(["above", "below", "within", "within"]).fit(
        x[:2000], y[:2000]
    )
    assert (detector(x[2000:]).argmax(-1) == y[2000:]).float().mean() > 0.99
    with pytest.raises(InputError, match="tells two apart"):
        detector.fit(x, torch.arange(3000) % 3)


def test_the_variance_peak_brackets_a_seizure_and_a_pop_is_narrow():
    seizure, pop = simulated(60, [(20, 30)]).signal[2], simulated(60).signal[2].clone()
    seizure[20 * 128 : 30 * 128] *= torch.linspace(6, 3, 1280)
    pop[30 * 128 + 64] += 1e-3
    found = epilepsy.variance_peak(torch.stack([seizure, pop, 0 * pop]), 128, n_after=11)
    assert 19 <= found.onset[0] <= 21
    assert 30 <= found.offset[0] <= 33
    top, _, fall = found.tests[:, :3].T
    assert fall[1] / top[1] > 0.95 > 0.3 > fall[0] / top[0]
    assert_near(top[0], epilepsy.differential_variance(seizure, 128).max(), 1e-6)
    assert not found.tests[2].any()


def test_symmetry_follows_the_ratio_of_powers_and_finds_the_side():
    left = noise(1000)
    x, names = (
        torch.stack([3 * left, left, left, 0 * left, left]),
        ["F8-T4", "F7-T7", "Fz-Cz", "C3", "C4"],
    )
    assert_near(epilepsy.Symmetry(100, names)(x), [0.8, 0.8], 1e-9)
    montage = spatial.Bipolar(["F7-T7", "T7-P7", "F8-T8", "T8-P8"], ELECTRODES)
    calm, seizure = (
        epilepsy.lateralization(
            montage(simulated(60, spans).signal),
            128,
            montage.output_channels(None),
            low=4.5,
            high=5.5,
        )
        for spans in ([], [(0, 60)])
    )
    assert (abs(calm) < 0.2, seizure < -0.8) == (True, True)
    with pytest.raises(InputError, match="has its mirror image"):
        epilepsy.Symmetry(100, ["C3", "Cz", "F3-F4"])


def test_planted_spikes_are_found_and_slow_waves_and_rhythms_are_not():
    time = torch.arange(12_000, dtype=torch.float64) / 200
    x = filters.butterworth(noise(2, 12_000), 1, 25, 200, order=2)
    x = x / x.std()
    for at, width in ((10, 0.025), (25, 0.035), (40, 0.05)):
        x[1] -= 14 * (1 - (time - at).abs() / width).clamp(min=0)
    x[0] += 14 * torch.exp(-0.5 * ((time - 30) / 0.2) ** 2) + 3 * sine(10, 200, 12_000)
    found = epilepsy.detect_spikes(1e-5 * x.float(), 200)
    assert found.indices.tolist() == [[1, 2000], [1, 5000], [1, 8000]]
    assert (found.amplitude < -8).all()
    assert len(epilepsy.detect_spikes(torch.zeros(2, 3, 2000), 200).indices) == 0


def test_the_published_rule_finds_more_planted_spikes_in_real_eeg(recordings):
    bonn = data.load_bonn(recordings / "bonn")
    added, samples = planted.with_spikes(bonn.x[bonn.y == bonn.classes.index("Z"), 0], bonn.sfreq)
    counts = []
    for rule in ("strict", "published"):
        found = epilepsy.detect_spikes(added, bonn.sfreq, rule=rule, reject_muscle=True).indices
        counts.append(int(((found[:, 1:] - samples).abs() <= 3).sum()))
        rows = epilepsy.detect_spikes(bonn.x[:, 0], bonn.sfreq, rule=rule).indices[:, 0]
        rates = dict(zip(bonn.classes, bonn.y[rows].bincount().tolist(), strict=True))
        assert rates["F"] > 10 * rates["Z"]  # the epileptogenic zone, and the healthy
    assert counts[1] > 1.1 * counts[0] > 150


def test_muscle_and_blinks_are_rejected_and_a_spike_is_not(recordings):
    names, time = ["Fp1", "T7", "C3"], torch.arange(4800) / 160
    x = filters.butterworth(planted.at_rest(recordings, 2).pick(names).signal[:, :4800], 1, 70, 160)

    def triangle(at, width):
        return (1 - (time - at).abs() / width).clamp(min=0)

    x[0] += 1.5e-3 * triangle(10, 0.1)
    x[1] += 4e-4 * noise(4800).float() * ((time - 17).abs() < 0.6)
    x[0] -= 7e-4 * triangle(25, 0.035)

    def seconds(**options):
        found = epilepsy.detect_spikes(x, 160, rule="published", **options).indices[:, 1] / 160
        return {at for at in (10, 17, 25) if ((found - at).abs() < 0.7).any()}

    assert seconds() == {10, 17, 25}
    assert seconds(reject_muscle=True) == {10, 25}
    assert seconds(channels=names) == {17, 25}


def test_symmetry_takes_the_sleep_montage():
    left, other = noise(2, 1000)
    x, names = torch.stack([left, 3 * left, other, other]), ["F3-M2", "F4-M1", "F3-F4", "F4-F3"]
    assert_near(epilepsy.Symmetry(100, names)(x), [0.8, 0.8], 1e-9)


@pytest.mark.parametrize(("seconds", "floor"), [(2, 0.5), (5, 0.28)])
def test_the_floor_of_a_short_window_is_told_or_taken_off(seconds, floor):
    x, names = noise(400, 2, 100 * seconds), ["C3", "C4"]
    with pytest.warns(UserWarning, match=f"symmetric noise would read {floor}"):
        assert epilepsy.brain_symmetry_index(x, 100, names).mean() == pytest.approx(floor, abs=0.01)
    assert epilepsy.brain_symmetry_index(x, 100, names, corrected=True).mean().abs() < 0.015
    assert epilepsy.brain_symmetry_index(x, 100, names, segment=0.25).mean() < floor / 2


def test_similarity_falls_when_the_rhythm_changes():
    alpha, theta = (filters.butterworth(noise(2, 48_000), f, f + 4, 100) for f in (8, 6))
    windows = (
        torch.cat([alpha[:, 12_000:], theta[:, :3000]], 1).unfold(-1, 3000, 3000).transpose(0, 1)
    )
    index = epilepsy.similarity_index(windows, alpha[:, :12_000])
    assert index[:-1].min() > 0.9
    deviation, p = epilepsy.similarity_significance(index[8:], index[:8])
    assert (deviation[-1].max() < -10, p[-1].max() < 0.01, p[:-1].min() > 0.01) == (
        True,
        True,
        True,
    )
    assert_near(epilepsy.similarity_index(1e-6 * alpha, alpha), [1, 1], 1e-3)
    assert epilepsy.similarity_index(0 * alpha, alpha).isnan().all()


def test_a_real_seizure_has_the_larger_features(recordings):
    calm, seizure = (
        data.read_recording(recordings / f"chbmit/chb01_03_{n}.edf").signal
        for n in ("NonSeizure", "Seizure")
    )
    for feature in (epilepsy.line_length, lambda x: epilepsy.WaveFeatures(256)(x)[:, 0]):
        assert feature(seizure).median() > 1.5 * feature(calm).median()
