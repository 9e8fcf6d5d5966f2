"""The promises of the operators that can be tested without computing on the tests' device."""

import importlib

import pytest
import torch
from torch import nn
from torch._subclasses.fake_tensor import FakeTensorMode

import eegtorch
from eegtorch.errors import InputError
from tests.contract.cases_decomposition import EVERY_SWEEP
from tests.contract.test_contract import CASES, FILES, parameters, total

EXCEPTIONS = {name: reason for file in FILES for name, reason in file.EXCEPTIONS.items()}
# These hold files, plots and training loops, not operators.
APPLICATIONS = {
    "analysis",
    "cleaning",
    "data",
    "inference",
    "kernels",
    "launch",
    "plots",
    "sweeps",
    "training",
}

every_case = pytest.mark.parametrize("case", CASES, ids=str)


def on_device(case, device, state):
    """The operator as if built and fitted on ``device``, with weights of the right shapes."""
    with torch.device(device):
        operator = case.build()
    if state:
        weights = {name: torch.ones(s, dtype=d, device=device) for name, (s, d) in state.items()}
        operator.load_state_dict(weights, assign=True)
    return operator


def layout(operator):
    state = operator.state_dict() if isinstance(operator, nn.Module) else {}
    return {name: (value.shape, value.dtype) for name, value in state.items()}


def test_every_public_name_is_covered():
    packages = set(eegtorch._SUBPACKAGES)
    public = {
        f"{package}.{name}"
        for package in packages - APPLICATIONS
        for name in importlib.import_module(f"eegtorch.{package}").__all__
    }
    covered = {case.name for case in CASES}
    assert public == covered | set(EXCEPTIONS)
    assert not covered & set(EXCEPTIONS)
    assert all(EXCEPTIONS.values())


@pytest.fixture
def few_sweeps(monkeypatch):
    """For tensors without values, on which each sweep of PARAFAC is like the last."""
    monkeypatch.setitem(EVERY_SWEEP, "max_iter", 6)


@every_case
@pytest.mark.usefixtures("few_sweeps")
def test_the_forward_pass_stays_on_a_fake_gpu(case):
    real, x = case.ready(torch.float32), case.input.make(2).float()
    expected, state = real(x), layout(real)
    with FakeTensorMode(), torch.no_grad():
        y = on_device(case, "cuda", state)(torch.empty(x.shape, device="cuda"))
    assert (y.device.type, y.shape, y.dtype) == ("cuda", expected.shape, expected.dtype)


@every_case
@pytest.mark.usefixtures("few_sweeps")
def test_the_backward_pass_stays_on_the_meta_device(case):
    operator = on_device(case, "meta", layout(case.ready(torch.float32)))
    x = case.input.make(2).float().to("meta").requires_grad_()
    inputs = (x, *parameters(operator).values())
    for value, gradient in zip(
        inputs, torch.autograd.grad(total(operator(x)), inputs), strict=True
    ):
        assert (gradient.device.type, gradient.shape) == ("meta", value.shape)


@every_case
def test_an_array_is_refused_with_the_remedy(case):
    with pytest.raises(InputError, match=r"not a tensor; convert it with torch\.as_tensor"):
        case.ready()(case.input.make(2).numpy())
