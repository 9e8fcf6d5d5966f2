import copy
import pickle

import numpy as np
import pytest
import torch
from scipy import signal

from eegtorch.errors import InputError
from eegtorch.filters import Butterworth, Notch, butterworth_order
from tests.compare import assert_near, noise, sine

KINDS = [(None, 30, False), (1, None, False), (8, 32, False), (45, 55, True)]


def sections(low, high, sfreq, order=4, stop=False):
    if low is None or high is None:
        return signal.butter(order, low or high, "high" if low else "low", fs=sfreq, output="sos")
    return signal.butter(order, [low, high], "stop" if stop else "pass", fs=sfreq, output="sos")


@pytest.mark.parametrize("seed", range(40))
def test_random_designs_and_lengths_equal_scipy(seed):
    rng = np.random.default_rng(seed)
    sfreq, order = rng.choice([128, 173.61, 500]), int(rng.integers(1, 11))
    low, high = np.sort(np.exp(rng.uniform(np.log(0.2), np.log(0.49 * sfreq), 2)))
    low, high, stop = [
        (None, high, False),
        (low, None, False),
        (low, high, False),
        (low, high, True),
    ][seed % 4]
    x = noise(2, int(np.exp(rng.uniform(np.log(70), np.log(30_000)))), seed=seed) + 5
    sos = sections(low, high, sfreq, order, stop)
    for zero_phase, reference in ((True, signal.sosfiltfilt), (False, signal.sosfilt)):
        ours = Butterworth(low, high, sfreq, order=order, stop=stop, zero_phase=zero_phase)
        # In float64, SciPy's own sections are off by 1e-7 on a wide band-stop of order 10.
        assert_near(ours(x), reference(sos, x.numpy().astype(np.longdouble)), 1e-8)


@pytest.mark.parametrize("n_samples", [1, 63, 64, 65, 1280, 1281, 64 * 161])
def test_lengths_at_the_edges_of_blocks(n_samples):
    x, sos = noise(n_samples), sections(8, 32, 250)
    assert_near(Butterworth(8, 32, 250, zero_phase=False)(x), signal.sosfilt(sos, x), 1e-12)
    padded = noise(max(28, n_samples - 54))
    assert_near(Butterworth(8, 32, 250)(padded), signal.sosfiltfilt(sos, padded), 1e-12)


@pytest.mark.parametrize("zero_phase", [True, False])
@pytest.mark.parametrize(
    ("low", "high", "sfreq", "order"),
    [(0.1, 4, 2048, 4), (0.5, 4, 256, 4), (0.5, 120, 250, 12), (10, 10.02, 250, 4)],
)
def test_float32_is_within_1e_5_of_float64(low, high, sfreq, order, zero_phase):
    x = (1e-5 * noise(3, 60 * sfreq)).float()
    reference = signal.sosfiltfilt if zero_phase else signal.sosfilt
    ours = Butterworth(low, high, sfreq, order=order, zero_phase=zero_phase)
    assert_near(ours(x), reference(sections(low, high, sfreq, order), x.double()), 1e-5)


@pytest.mark.parametrize("order", [1, 4])
def test_a_wide_band_stop_is_as_accurate_in_float32(order):
    x = noise(3, 5000).float()
    expected = signal.sosfiltfilt(sections(0.2, 100, 250, order, stop=True), x.double())
    assert_near(Butterworth(0.2, 100, 250, order=order, stop=True)(x), expected, 1e-5)


def test_a_large_offset_costs_nothing_even_at_the_edges():
    x = (1e-5 * noise(4, 768) + 0.02).float()
    expected = signal.sosfiltfilt(sections(0.5, 40, 256), x.double())
    assert_near(Butterworth(0.5, 40, 256)(x), expected, 1e-5)


def test_coinciding_poles():
    # At this width, the two poles that an odd order has on the real axis meet.
    low = 5.0
    high = np.arctan((3 + 2 * np.sqrt(2)) * np.tan(np.pi * low / 250)) * 250 / np.pi
    x = noise(500)
    ours = Butterworth(low, high, 250, order=3, learnable=True)
    assert_near(ours(x.float()), signal.sosfiltfilt(sections(low, high, 250, 3), x), 1e-5)
    ours(x).square().sum().backward()
    assert ours.bands.offset.grad.isfinite().all()


def test_a_bank_may_mix_kinds():
    lows, highs, x = [None, 4, 8, 30], [4, 8, 13, None], noise(3, 400)
    expected = [
        signal.sosfiltfilt(sections(a, b, 128), x) for a, b in zip(lows, highs, strict=True)
    ]
    assert_near(Butterworth(lows, highs, 128)(x), np.stack(expected, 1), 1e-10)
    assert Butterworth(torch.tensor([4.0, 8.0]), 30, 128)(x).shape == (3, 2, 400)
    assert Butterworth([8], [30], 128)(x).shape == (3, 1, 400)


@pytest.mark.parametrize(("low", "high", "stop"), KINDS)
def test_frequency_response(low, high, stop):
    freqs, expected = signal.sosfreqz(sections(low, high, 250, stop=stop), 64, fs=250)
    causal = Butterworth(low, high, 250, stop=stop, zero_phase=False)
    assert_near(causal.frequency_response(freqs), expected, 1e-10)
    twice = Butterworth(low, high, 250, stop=stop)
    assert_near(twice.frequency_response(freqs), np.abs(expected) ** 2, 1e-10)


@pytest.mark.parametrize("zero_phase", [True, False])
@pytest.mark.parametrize(
    ("passband", "stopband"), [(30, 40), (4, 1), ((8, 30), (4, 45)), ((40, 62), (48, 52))]
)
def test_a_specification_is_met_by_the_least_order(passband, stopband, zero_phase):
    limits = {"ripple": 1, "attenuation": 50, "zero_phase": zero_phase}

    def losses(stage, freqs):
        return -20 * stage.frequency_response(np.atleast_1d(freqs)).abs().log10()

    ours = Butterworth.from_specification(passband, stopband, 250, **limits)
    assert losses(ours, passband).max() <= 1 + 1e-6
    assert losses(ours, stopband).min() >= 50
    low, high, order, stop = butterworth_order(passband, stopband, 250, **limits)
    lower = Butterworth(low, high, 250, order=order - 1, stop=stop, zero_phase=zero_phase)
    assert losses(lower, passband).max() > 1 or losses(lower, stopband).min() < 50


@pytest.mark.parametrize(("passband", "stopband"), [(30, 30), ((8, 30), 40), ((8, 30), (10, 45))])
def test_an_impossible_specification_is_refused(passband, stopband):
    with pytest.raises(InputError, match="describe no filter"):
        butterworth_order(passband, stopband, 250)


def test_a_later_sample_changes_no_earlier_output():
    x, causal = noise(300).float(), Butterworth(1, 30, 250, zero_phase=False)
    changed = x.clone()
    changed[150:] = 1e6
    assert causal(changed)[:150].equal(causal(x)[:150])


def test_a_used_filter_survives_copying_pickling_and_half():
    x, stage = noise(200).float(), Butterworth(8, 32, 250)
    expected = stage(x)
    for other in (copy.deepcopy(stage), pickle.loads(pickle.dumps(stage)), stage.half()):
        assert other(x).equal(expected)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (
            (8, 90, 160),
            {},
            r"high=90 Hz is not below the Nyquist frequency of 80 Hz \(sfreq=160\); lower "
            "high or pass high=None",
        ),
        ((30, 8, 160), {}, "low=30 Hz is not below high=8 Hz.*stop=True"),
        ((0, 8, 160), {}, "low=0 Hz is not above 0 Hz.*low=None"),
        ((None, None, 160), {}, "both None"),
        ((float("nan"), 8, 160), {}, "low=nan"),
        (("8", 30, 160), {}, "low='8' must be a finite number"),
        (([4, 8], [8, 13, 30], 160), {}, "do not make a bank"),
        ((8, 30, -1), {}, "sfreq=-1"),
        ((8, 30, 160), {"order": 0}, "order=0"),
        ((8, None, 160), {"stop": True}, "needs both edges"),
        ((8, 30, 160), {"limits": (10, 40)}, "do not enclose"),
    ],
)
def test_bad_settings(arguments, options, message):
    with pytest.raises(InputError, match=message):
        Butterworth(*arguments, **options)


def test_bad_signals():
    with pytest.raises(InputError, match=r"27 samples.*more than 27"):
        Butterworth(8, 30, 160)(noise(27))
    with pytest.raises(InputError, match="floating point"):
        Butterworth(8, 30, 160)(torch.zeros(100, dtype=torch.int16))


def test_the_notch_removes_hum_with_its_harmonics_and_keeps_alpha():
    alpha = sine(10, 500, 5000)
    hum = sum(sine(50 * k, 500, 5000, k) for k in range(1, 5))
    cleaned = Notch(50, 500, n_harmonics=None)(alpha + hum)
    assert_near(cleaned[1000:-1000], alpha[1000:-1000], 1e-3)
    freqs, expected = signal.freqz(*signal.iirnotch(60, 30, 160), 50, fs=160)
    assert_near(Notch(60, 160, zero_phase=False).frequency_response(freqs), expected, 1e-10)
    with pytest.raises(InputError, match=r"n_harmonics=2 reaches 120 Hz.*lower it to 1"):
        Notch(60, 160, n_harmonics=2)
