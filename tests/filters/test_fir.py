import mne
import numpy as np
import pytest
import torch
from scipy import signal

from eegtorch.errors import InputError
from eegtorch.filters import FIR, Gaussian, convolve
from tests.compare import assert_near, noise


@pytest.mark.parametrize("window", ["hamming", "hann", "blackman", "boxcar"])
@pytest.mark.parametrize(
    ("low", "high", "kind"),
    [(None, 30, "lowpass"), (4, None, "highpass"), (8, 32, "bandpass"), (45, 55, "bandstop")],
)
def test_the_window_design_equals_firwin(low, high, kind, window):
    edges = [edge for edge in (low, high) if edge]
    expected = signal.firwin(101, edges, pass_zero=kind, window=window, fs=250)
    ours = FIR(low, high, 250, n_taps=101, window=window, stop=kind == "bandstop", zero_phase=False)
    assert_near(ours.taps, expected, 1e-12)
    freqs, gain = signal.freqz(expected, worN=32, fs=250)
    assert_near(ours.frequency_response(freqs), gain, 1e-12)


@pytest.mark.parametrize(("low", "high"), [(8, 32), (1, 40), (None, 30), (0.5, None)])
def test_the_default_length_is_mnes(low, high):
    assert FIR(low, high, 250).n_taps == len(
        mne.filter.create_filter(None, 250, low, high, verbose="error")
    )


def test_frequency_sampling_gives_the_textbook_17_taps():
    taps = FIR(None, 25, 100, n_taps=17, design="frequency_sampling").taps
    assert taps[[0, 7, 8, 9, 16]].tolist() == pytest.approx(
        [0.0398, 0.31876, 0.5294, 0.31876, 0.0398], abs=5e-5
    )


@pytest.mark.parametrize("stop", [False, True])
def test_frequency_sampling_hits_its_samples(stop):
    freqs = torch.arange(26) * 2.0
    ours = FIR(9, 31, 102, n_taps=51, design="frequency_sampling", stop=stop)
    assert_near(ours.frequency_response(freqs), ((freqs > 9) & (freqs < 31)) ^ stop, 1e-12)
    # Cut-offs halfway between samples split no bin, so the learnable design starts the same.
    soft = FIR(9, 31, 102, n_taps=51, design="frequency_sampling", stop=stop, learnable=True)
    assert_near(soft.taps, ours.taps, 1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_random_convolutions_equal_numpy(seed):
    rng = np.random.default_rng(seed)
    n_samples, n_taps = int(np.exp(rng.uniform(0, 10))), int(np.exp(rng.uniform(0, 6.5)))
    x, taps = noise(n_samples, seed=seed), noise(n_taps, seed=seed + 1)
    delay = (n_taps - 1) // 2
    assert_near(convolve(x, taps), np.convolve(x, taps)[delay : delay + n_samples], 1e-11)
    assert_near(convolve(x, taps, zero_phase=False), np.convolve(x, taps)[:n_samples], 1e-11)
    for padding in ("edge", "reflect")[: 1 + (n_taps < n_samples)]:
        padded = np.pad(x, (n_taps - 1 - delay, delay), padding)
        assert_near(convolve(x, taps, padding=padding), np.convolve(padded, taps, "valid"), 1e-11)


def test_gradients_reach_the_taps():
    inputs = noise(2, 30).requires_grad_(), noise(3, 7).requires_grad_()
    assert torch.autograd.gradcheck(convolve, inputs, fast_mode=True)


def test_float32_is_within_1e_5_of_float64_for_a_slow_band():
    x, stage = noise(2, 2048 * 60).float(), FIR(0.1, 4, 2048)
    taps = signal.firwin(stage.n_taps, [0.1, 4], pass_zero=False, fs=2048)
    assert_near(stage(x), signal.fftconvolve(x.double(), taps[None], "same", axes=-1), 1e-5)


def test_the_gaussian_is_3_db_down_at_its_cutoff_and_does_not_ring():
    stage = Gaussian([10, 40], 1000)
    gains = stage.frequency_response([10, 40]).abs().diagonal()
    assert gains.tolist() == pytest.approx([0.5**0.5] * 2, abs=1e-3)
    assert stage((torch.arange(400) > 200).double()).diff().min() > -1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_taps": 100}, "even.*n_taps=101"),
        ({"window": "haming"}, "did you mean hamming"),
        ({"design": "frequency_sampling", "n_taps": 9}, "no sample falls between"),
        ({"padding": "reflect", "zero_phase": False}, "reads future samples"),
        ({"padding": "reflect"}, "100 samples.*needs more than 206"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        FIR(8, 13, 250, **options)(noise(100))
