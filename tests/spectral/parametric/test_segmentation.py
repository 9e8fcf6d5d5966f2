import numpy as np
import pytest
import torch
from scipy import signal

from eegtorch import connectivity, spectral
from experiments import _planted as planted
from tests.compare import noise


def boundaries(x, **options):
    return (spectral.segment(x, 100, **options).diff().nonzero()[:, 0] + 1) / 100


def rhythm(freq, n, seed):
    return torch.from_numpy(
        signal.lfilter(
            [1], [1, -1.6 * np.cos(2 * np.pi * freq / 100), 0.64], noise(n, seed=seed).numpy()
        )
    )


@pytest.mark.parametrize(
    "criterion",
    ["autocorrelation", "periodogram", "prediction_error", "ar_spectrum", "spectral_error"],
)
def test_segmentation_finds_known_changes(criterion):
    x = (
        1e-6
        * torch.cat([rhythm(10, 3000, 0), 3 * rhythm(30, 2500, 1), rhythm(10, 3000, 2)]).float()
    )
    assert boundaries(x, criterion=criterion, window=3.0).tolist() == pytest.approx([30, 55], abs=1)
    both = spectral.segment(torch.stack([x, 0 * x]), 100, criterion=criterion, window=3.0)
    assert both[:, -1].tolist() == [2, 0]


def test_kurtosis_sees_a_change_that_the_spectrum_does_not():
    x = noise(20_000)
    x[12_000:] = x[12_000:].sign()
    assert boundaries(x, criterion="kurtosis", window=10.0).tolist() == pytest.approx([120], abs=2)
    assert len(boundaries(x, window=10.0)) == 0


def test_a_reference_window_sees_a_slow_drift():
    x = noise(12_000) * torch.linspace(1, 6, 12_000)
    assert len(boundaries(x)) == 0
    assert len(boundaries(x, criterion="spectral_error")) >= 1


@pytest.mark.parametrize("filtered", [True, False])
@pytest.mark.parametrize("criterion", ["autocorrelation", "prediction_error"])
def test_real_eyes_opening_and_closing_are_found(filtered, criterion, recordings):
    segments = spectral.segment(planted.eye_splices(recordings, filtered), 160, criterion=criterion)
    hits, others = planted.score_boundaries(segments, 160)
    assert hits.float().mean() >= 0.85
    assert others < 1


def test_real_seizure_onsets_are_found(recordings):
    x = planted.onset_splices(recordings, "sub-0[1-5]")
    assert planted.score_boundaries(spectral.segment(x, 128), 128)[0].any(1).float().mean() >= 0.85


def test_a_brief_burst_is_still_cut_out():
    x = noise(12_000)
    x[6000:6300] *= 6
    assert boundaries(x).tolist() == pytest.approx([60, 63], abs=0.5)


def test_mvar_sees_a_change_of_coupling_that_no_single_channel_shows():
    a, b = noise(2, 8000)
    coupled = torch.cat([b[:4000], 0.6 * b[4000:] + 0.8 * a[3998:-2]])
    x = 1e-5 * torch.stack([a, coupled, 0 * a]).float()
    assert not spectral.segment(x, 100).any()
    found = connectivity.segment_mvar(torch.stack([x, x.flip(0)]), 100).diff().nonzero()
    assert (found[:, 0].tolist(), (found[:, 1] / 100).tolist()) == (
        [0, 1],
        pytest.approx([40, 40], abs=0.5),
    )


def test_mvar_finds_real_eyes_closing(recordings):
    segments = connectivity.segment_mvar(planted.eye_splices(recordings, True)[:4], 160)
    hits, others = planted.score_boundaries(segments, 160)
    assert (hits.all(), others < 1) == (True, True)
