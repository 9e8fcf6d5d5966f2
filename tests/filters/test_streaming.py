import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from eegtorch.errors import InputError
from eegtorch.filters import FIR, Butterworth, Notch
from tests.compare import assert_near, noise

CAUSAL = {
    "butterworth": lambda: Butterworth(0.5, 40, 256, zero_phase=False),
    "bank": lambda: Butterworth([None, 4, 8], [4, 8, 13], 256, zero_phase=False, learnable=True),
    "fir": lambda: FIR([4, 8], [8, 30], 256, n_taps=51, zero_phase=False),
    "fir_edge": lambda: FIR(None, 30, 256, zero_phase=False, padding="edge"),
    "notch": lambda: Notch(50, 256, n_harmonics=2, zero_phase=False),
}


def in_chunks(stage, x, cuts):
    state, parts = None, []
    for chunk in x.tensor_split(cuts, -1):
        part, state = stage.stream(chunk, state)
        parts.append(part)
    return torch.cat(parts, -1)


@pytest.mark.parametrize("build", CAUSAL.values(), ids=CAUSAL)
@pytest.mark.parametrize("seed", range(3))
def test_uneven_chunks_equal_one_pass(build, seed):
    cuts = sorted([1, 65, 65, 193, *np.random.default_rng(seed).integers(1, 4000, 5).tolist()])
    stage, x = build(), noise(2, 3, 6000, seed=seed).requires_grad_()
    chunked, whole = in_chunks(stage, x, cuts), stage(x)
    assert_near(chunked, whole, 1e-11)
    gradients = [torch.autograd.grad(y.square().sum(), x)[0] for y in (chunked, whole)]
    assert_near(*gradients, 1e-10)


@st.composite
def cut_signals(draw):
    """With chunks that may be empty, of one sample, or shorter than a filter."""
    x = noise(draw(st.integers(1, 3)), draw(st.integers(1, 700)), seed=draw(st.integers(0, 99)))
    return x, sorted(draw(st.lists(st.integers(0, x.shape[1]), max_size=12)))


@given(cut_signals(), st.floats(0.1, 30), st.floats(1.2, 4), st.integers(1, 6), st.booleans())
def test_any_chunks_of_any_butterworth_equal_scipys_one_pass(cut, low, ratio, order, stop):
    (x, cuts), band = cut, [low, low * ratio]
    stage = Butterworth(*band, 256, order=order, stop=stop, zero_phase=False)
    sos = signal.butter(order, band, "bandstop" if stop else "bandpass", fs=256, output="sos")
    assert_near(in_chunks(stage, x, cuts), signal.sosfilt(sos, x), 1e-7)


@given(cut_signals(), st.floats(2, 100), st.integers(1, 150))
def test_any_chunks_of_any_fir_equal_scipys_one_pass(cut, high, half):
    (x, cuts), n_taps = cut, 2 * half + 1
    stage = FIR(None, high, 256, n_taps=n_taps, zero_phase=False)
    expected = signal.lfilter(signal.firwin(n_taps, high, fs=256), 1, x)
    assert in_chunks(stage, x, cuts).numpy() == pytest.approx(expected, abs=1e-10)


def test_float32_sample_by_sample_does_not_drift():
    stage, x = Butterworth(0.1, 4, 2048, zero_phase=False), noise(3000).float()
    assert_near(in_chunks(stage, x, 3000), stage(x.double()), 1e-6)


def test_what_cannot_stream_is_refused():
    with pytest.raises(InputError, match="zero_phase=False"):
        Butterworth(8, 30, 256).stream(noise(100))
    stage = CAUSAL["butterworth"]()
    with pytest.raises(InputError, match="state has shape"):
        stage.stream(noise(3, 10), stage.stream(noise(2, 10))[1])
