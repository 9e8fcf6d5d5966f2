"""A kernel that is wrong, or does not run, is replaced with one warning."""

import ast
import contextlib
from unittest import mock

import pytest
import pywt
import torch

from eegtorch import kernels, spectral
from eegtorch.cli import main
from tests import compare
from tests.compare import array, assert_near
from tests.device import DEVICE
from tests.launches import forgetful

pytest.importorskip("triton")
from eegtorch.kernels.gpu import launching


@pytest.fixture(autouse=True)
def afresh(launches):
    with forgetful():
        yield


@pytest.fixture
def spoil(launches):
    """Has a fault follow each launch of the kernel with that name."""

    def install(name, fault):
        start = launching._start

        def spoilt(kernel, n, arguments, constants):
            start(kernel, n, arguments, constants)
            if kernel.__name__ == name:
                fault(arguments)

        stack.enter_context(mock.patch.object(launching, "_start", spoilt))

    with contextlib.ExitStack() as stack:
        yield install


def noise(*shape):
    return compare.noise(*shape).to(DEVICE)


def crash(_):
    raise RuntimeError("out of resources")


def haar(x):
    return spectral.dwt(x, "haar", 1)[1]


@pytest.mark.parametrize(
    ("name", "fault", "why"),
    [
        ("_analyse", lambda arguments: arguments[1].mul_(1.001), "off by"),
        ("_analyse", lambda arguments: arguments[1][0, 0].fill_(torch.nan), "NaN"),
        ("_synthesise", lambda arguments: arguments[0][:, -1].zero_(), "off by"),
        ("_analyse", crash, "out of resources"),
    ],
    ids=["as if in TF32", "a NaN", "only going backward", "a crash"],
)
def test_a_faulty_kernel_is_replaced(name, fault, why, spoil, launches):
    spoil(name, fault)
    x = noise(2, 30).float().requires_grad_()
    with pytest.warns(RuntimeWarning, match=f"{why}.*eegtorch doctor") as caught:
        first = haar(x)
    assert len(caught) == 1
    for y in (first, haar(x)):
        assert_near(y, pywt.dwt(array(x), "haar")[1], 1e-6)
        assert_near(
            torch.autograd.grad(y.sum(), x)[0], torch.tensor([1, -1]).repeat(2, 15) / 2**0.5, 1e-6
        )
    launches.clear()
    haar(x).sum().backward()
    assert name not in launches


def test_a_kernel_that_fails_after_its_check_is_replaced_too(spoil):
    x = noise(2, 30)
    expected = haar(x)
    spoil("_analyse", crash)
    with pytest.warns(RuntimeWarning, match="'dwt' failed"):
        assert_near(haar(x), expected, 1e-12)


def test_where_triton_does_not_work_at_all_one_warning_stands_for_every_kernel(spoil, launches):
    spoil("_square", crash)
    x = noise(4, 30)
    with pytest.warns(RuntimeWarning, match="^Triton failed") as caught:
        spectral.ar(haar(x), 2)
    assert (len(caught), len(launches), kernels.backend(DEVICE)) == (1, 1, "torch")


def test_running_out_of_memory_is_no_fault_of_a_kernel(spoil, launches):
    faults = [torch.OutOfMemoryError("full")]

    def once(_):
        if faults:
            raise faults.pop()

    spoil("_analyse", once)
    with pytest.raises(torch.OutOfMemoryError):
        haar(noise(2, 30))
    haar(noise(2, 30))
    assert launches.count("_analyse") == 3


def test_the_reason_for_a_compile_error_is_its_cause(spoil):
    from triton.compiler.errors import CompilationError

    def fail(_):
        source = "def _analyse(x):\n    tl.dot(x, x)"
        error = CompilationError(source, ast.parse(source).body[0].body[0], None)
        assert str(error).strip().endswith("^")
        raise error from AssertionError("Input shapes should have K >= 16")

    spoil("_analyse", fail)
    with pytest.warns(
        RuntimeWarning, match=r"\(AssertionError: Input shapes should have K >= 16\)"
    ):
        haar(noise(2, 30))


def test_the_doctor_fails_if_a_kernel_was_replaced(spoil, capsys):
    spoil("_phasors", crash)
    assert main(["doctor", "only=[dwt,plv]", "benchmark=false"]) == 1
    text = capsys.readouterr().out
    assert f"Kernels on {DEVICE.type}" in text
    assert "No check failed" not in text
    assert "match the portable form: convolution, dwt, dwt_transposed." in text
    assert "phase_locking is replaced by the portable form: RuntimeError: out of resources" in text
