"""Scanner artifacts are simulated throughout; the EEG under them is real where it is at hand."""

import numpy as np
import pytest
import torch

from eegtorch import data, fmri
from eegtorch.errors import InputError
from eegtorch.filters import butterworth, resample
from experiments import _planted as planted
from tests.compare import assert_near, noise

SFREQ = 1000.0


@pytest.fixture(scope="module")
def eeg(recordings):
    return data.read_recording(next(recordings.rglob("S001R02.edf"))).signal.double()


def scanner(like, tr=1.0, start=2.3004, n_volumes=55, sfreq=SFREQ, drift=1.37e-4):
    """Sixteen slices a volume, with harmonics up to a third of the rate, 100 times the EEG."""
    period = tr * (1 + drift)
    phase = (torch.arange(like.shape[-1], dtype=torch.float64) / sfreq - start) / period
    harmonics = torch.arange(16, sfreq * tr / 3, 16, dtype=torch.float64)[:, None]
    waves = (
        noise(len(like), len(harmonics), seed=2) @ (2 * np.pi * harmonics * phase + harmonics).sin()
    )
    waves = waves * (1 + 0.3 * (2 * np.pi * phase).cos()) * ((phase >= 0) & (phase < n_volumes))
    return 100 * waves * (like.std(-1) / waves.std(-1))[:, None], start + period * np.arange(
        n_volumes
    )


def agreement(a, b, sfreq=SFREQ):
    a, b = (butterworth(v.double(), None, 40, sfreq) for v in (a, b))
    return torch.cat([a, b]).corrcoef().diagonal(len(a))


@pytest.mark.parametrize("timing", ["exact", "rounded", "detected"])
def test_a_drifting_gradient_artifact_100_times_the_eeg(eeg, timing):
    clean = resample(eeg[::16], 160, SFREQ)
    artifact, onsets = scanner(clean)
    x = (clean + artifact).float()
    given = {"exact": onsets, "rounded": np.ceil(onsets * SFREQ) / SFREQ}.get(timing)
    if given is None:
        given = fmri.find_volumes(x, SFREQ, 1.0)
        assert (given - torch.from_numpy(onsets)).abs().max() < 0.002
    found = fmri.remove_gradient_artifact(x, SFREQ, given)
    assert agreement(x, clean).max() < 0.2
    assert agreement(found, clean).min() > 0.95
    assert found[:, :2200].equal(x[:, :2200])


def test_allens_rule_keeps_a_movement_out_of_the_other_epochs():
    clean = noise(2, 30_000)
    artifact, onsets = scanner(clean, n_volumes=25)
    x = clean + artifact
    x[:, 12_400:12_900] += 200 * torch.hann_window(500)
    errors = [
        (fmri.remove_gradient_artifact(x, SFREQ, onsets, min_correlation=least, step=0) - clean)[
            :, 15_000:25_000
        ].std()
        for least in (0.975, 0)
    ]
    assert errors[0] < 0.5 < 2 < errors[1]


def test_the_canceller_follows_what_an_average_cannot():
    clean = noise(1, 30_000)
    artifact, onsets = scanner(clean, n_volumes=25)
    x = clean + artifact * (1 + 0.05 * (2 * np.pi * 0.4 * torch.arange(30_000) / SFREQ).sin())
    with_it, without = (
        (fmri.remove_gradient_artifact(x, SFREQ, onsets, step=step) - clean).std()
        for step in (0.1, 0)
    )
    assert with_it < without / 2


def test_batches_gradients_and_bad_onsets():
    x = noise(2, 2, 1500)
    artifact, onsets = scanner(x[0], tr=0.2, start=0.1, n_volumes=6)
    x = (x + artifact).requires_grad_()
    for remove in (fmri.remove_gradient_artifact, fmri.remove_pulse_artifact):
        found = remove(x, SFREQ, onsets)
        assert_near(found[1], remove(x[1], SFREQ, onsets), 1e-10)
        assert torch.autograd.grad(found.square().sum(), x)[0].isfinite().all()
        assert not remove(0 * x, SFREQ, onsets).any()
        with pytest.raises(InputError, match=r"seconds within the signal's 1\.5 s"):
            remove(x, SFREQ, onsets * SFREQ)


def test_the_spectral_method(eeg):
    clean = eeg[::16, :9600]
    artifact = scanner(clean[:, 4800:], start=0, sfreq=160, drift=0)[0]
    assert (
        agreement(
            fmri.remove_gradient_lines(clean[:, 4800:] + artifact, clean[:, :4800]),
            clean[:, 4800:],
            160,
        ).min()
        > 0.9
    )


@pytest.mark.parametrize("method", ["template", "svd", "ica"])
def test_a_pulse_artifact_with_detected_beats(eeg, method):
    clean = butterworth(eeg[::2], 1, None, 160)
    beats = (0.85 + 0.04 * noise(68)).cumsum(0)
    lags = torch.arange(clean.shape[-1]) / 160 - beats[:, None]

    def bump(at, width):
        return (-0.5 * ((lags - at) / width) ** 2).exp().sum(0)

    ecg = bump(0, 0.012) + 1.5 * bump(0.25, 0.06) + 0.05 * noise(clean.shape[-1])
    found = fmri.find_heartbeats(ecg, 160)
    assert (found - beats).abs().max() < 0.01
    waves = torch.stack(
        [bump(0.21, 0.04) - bump(0.33, 0.04), bump(0.27, 0.03) - 0.5 * bump(0.45, 0.06)]
    )
    x = clean + 8 * clean.std() * noise(32, 2, seed=3) @ (waves - waves.mean(-1, keepdim=True))
    cleaned = fmri.remove_pulse_artifact(x, 160, found, method=method, n_components=2)
    assert agreement(x, clean, 160).median() < 0.5
    assert agreement(cleaned, clean, 160).median() > 0.9


@pytest.mark.parametrize("method", ["svd", "ica"])
def test_eeg_without_a_pulse_artifact_is_left_alone(eeg, method):
    clean = butterworth(eeg[::4], 1, None, 160).float()
    beats = planted.pulse_artifact(clean, 0)[1]
    cleaned = fmri.remove_pulse_artifact(clean, 160, beats, method=method)
    assert planted.correlations(cleaned, clean).min() > 0.999


def test_a_template_follows_beats_that_jitter(eeg):
    clean = butterworth(eeg[::2], 1, None, 160).float()
    artifact, beats = planted.pulse_artifact(clean, 0.01)
    plain = fmri.remove_pulse_artifact(clean + artifact, 160, beats)
    both = fmri.remove_pulse_artifact(
        torch.stack([clean + artifact, clean]), 160, beats, max_shift=0.03
    )
    assert planted.correlations(plain, clean).median() < 0.8
    assert (planted.correlations(both, clean).median(1).values > 0.94).all()
