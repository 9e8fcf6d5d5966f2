"""Head models under ``torch.func``."""

import pytest
import torch

from eegtorch import forward
from tests.compare import assert_near

HEAD = [forward.icosphere(1, radius=radius) for radius in (0.05, 0.075, 0.1)]
ELECTRODES = HEAD[-1].vertices[:3]
MODELS = {
    "symmetric": lambda: forward.BEM(HEAD),
    "collocation": lambda: forward.BEM(HEAD, method="collocation"),
    "FEM": lambda: forward.FEM(forward.voxelize(HEAD, 0.01)),
    "FDM": lambda: forward.FDM(forward.voxelize(HEAD, 0.01)),
}


@pytest.mark.filterwarnings("ignore:There is a performance drop")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:label . conducts poorly")
def test_jacobians_equal_autograds(name):
    model = MODELS[name]()
    sigma = torch.tensor([0.3, 0.02, 0.3], dtype=torch.float64)
    source = torch.tensor([[0.005, 0.004, 0.01]], dtype=torch.float64)

    def gain(sigma, source):
        return model(sigma, ELECTRODES, source)[:, 0, 2]

    expected = torch.autograd.functional.jacobian(gain, (sigma, source))
    for found, own in zip(torch.func.jacrev(gain, (0, 1))(sigma, source), expected, strict=True):
        assert_near(found, own, 1e-5)
    assert_near(torch.func.grad(lambda s: gain(s, source)[0])(sigma), expected[0][0], 1e-5)
