"""What every operator promises, on the tests' device; docs/operators.md states it in words."""

import importlib
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn
from torch.func import functional_call

from eegtorch.core.numerics import chunking
from tests.compare import array, assert_near
from tests.device import DEVICE, ON_CUDA

FILES = [
    importlib.import_module(f"{__package__}.{path.stem}")
    for path in sorted(Path(__file__).parent.glob("cases_*.py"))
]
CASES = [case for file in FILES for case in file.CASES]

every_case = pytest.mark.parametrize("case", [case.on(DEVICE) for case in CASES], ids=str)


def parameters(operator):
    return dict(operator.named_parameters()) if isinstance(operator, nn.Module) else {}


def total(y):
    weights = torch.linspace(1, 2, y.numel(), device=y.device).view(y.shape)
    return (weights * (y.real + y.imag if y.is_complex() else y)).sum()


@every_case
def test_agrees_with_its_reference(case):
    if case.worked:
        example = case.worked()
        operator = case.placed((example.build or case.build)())
        if case.fitted:
            x, y = example.training
            operator.fit(torch.tensor(np.array(x, float)).to(DEVICE), torch.tensor(y).to(DEVICE))
        found = operator(torch.tensor(np.array(example.x, float)).to(DEVICE))
        assert_near(found, example.expected, case.tolerance)
        return
    x = case.input.make()
    training = [array(part) for part in case.training_set()] if case.fitted else []
    assert_near(case.ready()(x), case.reference(array(x).copy(), *training), case.tolerance)


@every_case
def test_a_batch_gives_what_a_loop_gives_at_any_chunk_size(case, monkeypatch):
    operator, x = case.ready(), case.input.make(2, 3)
    original = x.clone()
    looped = torch.stack([torch.stack([operator(item) for item in row]) for row in x])
    assert_near(operator(x), looped, 1e-10)
    assert_near(operator(x.transpose(0, 1)), looped.transpose(0, 1), 1e-10)
    for limit in ("_GPU_BYTES", "_MOST_GPU_BYTES"):  # the first bounds a CPU's chunks too
        monkeypatch.setattr(chunking, limit, 1)
    assert_near(operator(x), looped, 1e-10)
    with torch.no_grad():
        assert_near(operator(x), looped, 1e-10)
    assert x.equal(original)


@every_case
@pytest.mark.filterwarnings("ignore:var.*degrees of freedom")
def test_an_empty_batch_gives_an_empty_result(case):
    operator = case.ready()
    assert operator(case.input.make(0)).shape == (0, *operator(case.input.make()).shape)


@every_case
def test_gradients_match_finite_differences(case):
    operator = case.ready()
    named = {name: (p + 0.01).detach().requires_grad_() for name, p in parameters(operator).items()}

    def call(x, *values):
        return (
            functional_call(operator, dict(zip(named, values, strict=True)), x)
            if named
            else operator(x)
        )

    x = case.input.make(2).requires_grad_()
    # A GPU's sums by atomic addition differ between runs in their last digits.
    limits = {"atol": 1e-7, "rtol": 1e-4, "nondet_tol": 1e-9 * ON_CUDA}
    assert torch.autograd.gradcheck(call, (x, *named.values()), fast_mode=True, **limits)
    for gradient in torch.autograd.grad(total(call(x, *named.values()) ** 2), (x, *named.values())):
        assert gradient.abs().max() > 0


@every_case
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_degenerate_input_in_volts_gives_finite_values_and_gradients(case, dtype):
    operator = case.ready(dtype, case.input.in_volts)
    x = case.input.in_volts(case.input.degenerate()).to(dtype).requires_grad_()
    y = operator(x)
    assert y.isfinite().all()
    for gradient in torch.autograd.grad(total(y), (x, *parameters(operator).values())):
        assert gradient.isfinite().all()


@pytest.mark.parametrize(
    "case", [case.on(DEVICE) for case in CASES if case.degree is not None], ids=str
)
def test_volts_give_what_microvolts_give_in_float32(case):
    x, volts = case.input.make(3), case.input.in_volts
    in_volts = case.ready(torch.float32, volts)(volts(x).float())
    assert_near(in_volts / volts(1.0) ** case.degree, case.ready()(x), 1e-4)


@every_case
def test_float32_gives_the_values_and_the_gradient_of_float64(case):
    operator, x, found = case.ready(torch.float32), case.input.make(2).float(), []
    for dtype in (torch.float32, torch.float64):
        operator = operator.to(dtype) if isinstance(operator, nn.Module) else operator
        y = operator(leaf := x.to(dtype).requires_grad_())
        found.append([y, *torch.autograd.grad(total(y**2), leaf)])
    rounding = 1e-13 * float(y.detach().abs().max() ** 2)  # where a gradient is truly 0
    for single, double, tolerance in zip(*found, (1e-4, 1e-3), strict=True):
        if max(single.abs().max(), double.abs().max()) > rounding:
            assert_near(single, double, tolerance)


@every_case
def test_the_dtype_follows_the_input(case):
    operator, x = case.ready(torch.float32), case.input.make(2)
    for dtype in (torch.float32, torch.float64, torch.float32):
        assert operator(x.to(dtype)).real.dtype == dtype


@every_case
def test_autocast_and_reduced_products_change_nothing(case):
    operator, x = case.ready(torch.float32), case.input.make(2).float()
    plain = operator(x)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cuda" if ON_CUDA else "cpu"):
            assert_near(operator(x), plain, 1e-5 * ON_CUDA)
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")


@every_case
def test_training_can_follow_inference_mode(case):
    operator, x = case.ready(), case.input.make(2)
    with torch.inference_mode():
        expected = operator(x)
    y = operator(x.requires_grad_())
    total(y).backward()
    assert_near(y, expected, 1e-12)


@every_case
def test_torch_func_gives_autograds_gradient(case, monkeypatch):
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")  # the form that torch.func runs
    operator, x = case.ready(), case.input.make(2).requires_grad_()
    (expected,) = torch.autograd.grad(total(operator(x) ** 2), x)
    found = torch.func.grad(lambda x: total(operator(x) ** 2))(x.detach())
    assert_near(found, expected, 1e-6)


@every_case
def test_vmap_of_grad_gives_each_items_gradient(case, monkeypatch):
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")
    operator, x = case.ready(), case.input.make(2, 1)
    gradient = torch.func.grad(lambda x: total(operator(x) ** 2))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There is a performance drop")  # torch's own loop
        found = torch.vmap(gradient)(x)
    assert_near(found, torch.stack([gradient(item) for item in x]), 1e-6)


@every_case
def test_a_second_derivative_is_right_or_raises(case):
    """The loss is linear, as it is then that a backward pass gets no graph to give it away."""
    operator, x = case.ready(), case.input.make()
    step = 1e-7 * case.input.make(seed=5)

    def gradient(x, **options):
        return torch.autograd.grad(total(operator(x.requires_grad_())), x, **options)[0]

    first = gradient(x, create_graph=True)
    try:
        (found,) = torch.autograd.grad((first * step).sum() + 0 * x.sum(), x)
    except RuntimeError as error:
        if not re.search("first derivatives|not implemented", str(error)):
            raise
        return
    expected = (gradient(x.detach() + step) - gradient(x.detach() - step)) / 2
    assert (found - expected).abs().max() <= 1e-3 * expected.abs().max() + 1e-11 * first.abs().max()
