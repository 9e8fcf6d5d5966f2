import pytest
import torch

from eegtorch.core import expm, invsqrtm, logm, sqrtm
from tests.compare import assert_near, noise


def test_the_logarithms_gradient_at_the_identity_is_the_identity_map():
    x, upstream = torch.eye(4, requires_grad=True), noise(4, 4).float()
    logm(x).backward(upstream)
    assert_near(x.grad, (upstream + upstream.T) / 2, 1e-6)


@pytest.mark.parametrize("function", [logm, expm, sqrtm, invsqrtm])
@pytest.mark.parametrize("gap", [0, 1e-13, 1e-7])
def test_gradcheck_at_repeated_and_close_eigenvalues(function, gap):
    basis = torch.linalg.qr(noise(4, 4)).Q
    x = basis @ torch.tensor([1, 1 + gap, 2, 2], dtype=torch.float64).diag() @ basis.T
    assert torch.autograd.gradcheck(function, x.requires_grad_())


def test_a_nan_spoils_only_its_own_matrix():
    x = torch.eye(3).repeat(2, 1, 1)
    x[0, 1, 1] = torch.nan
    assert logm(x)[0].isnan().all()
    assert (logm(x)[1] == 0).all()
