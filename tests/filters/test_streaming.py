import numpy as np
import pytest
import torch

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


def test_float32_sample_by_sample_does_not_drift():
    stage, x = Butterworth(0.1, 4, 2048, zero_phase=False), noise(3000).float()
    assert_near(in_chunks(stage, x, 3000), stage(x.double()), 1e-6)


def test_what_cannot_stream_is_refused():
    with pytest.raises(InputError, match="zero_phase=False"):
        Butterworth(8, 30, 256).stream(noise(100))
    stage = CAUSAL["butterworth"]()
    with pytest.raises(InputError, match="state has shape"):
        stage.stream(noise(3, 10), stage.stream(noise(2, 10))[1])
