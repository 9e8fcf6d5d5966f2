"""The choice between a compiled kernel and the portable form, for one call."""

import contextlib
import functools
import os
import warnings

import torch
from torch import Tensor, nn

from eegtorch._torch_private import (
    constant_when_compiled,
    differentiates_by_transform,
    is_exporting,
    is_jit_tracing,
    is_transformed,
)
from eegtorch.kernels import _trust, cpu, gpu

_LONGEST_ON_A_GPU = 2**30  # samples of a row, along which the Triton kernels count in 32 bits


def runs_native(x: Tensor) -> bool:
    """Whether ``x`` is for the kernels that are compiled for a CPU."""
    if not (x.is_cpu and _suits_a_kernel(x)):
        return False
    if cpu.chosen() is not None:
        return True
    if not (os.environ.get("EEGTORCH_KERNELS") or torch.compiler.is_compiling()):
        _say_that_it_is_slower()
    return False


def runs_triton(x: Tensor) -> bool:
    """Whether ``x`` is for the Triton kernels."""
    return (
        gpu.is_wanted(x.device.type)
        and _suits_a_kernel(x)
        and x.shape[-1] < _LONGEST_ON_A_GPU
        and has_triton(x.device)
    )


def _suits_a_kernel(x: Tensor) -> bool:
    if x.dtype not in (torch.float32, torch.float64) or 0 in x.shape:
        return False
    if is_exporting():  # the program must run without eegtorch
        return False
    if torch.compiler.is_dynamo_compiling():
        return not is_transformed()
    # A registered backward serves autograd, but not forward mode or ``torch.func.grad``.
    return type(x) in (Tensor, nn.Parameter) and not (
        is_jit_tracing() or differentiates_by_transform() or _trust.THREAD.is_portable
    )


@constant_when_compiled
def has_triton(device: torch.device) -> bool:
    """Whether Triton works there at all. If not, one warning stands for every kernel."""
    if ("triton", device) not in _trust.VERDICTS:
        with contextlib.suppress(gpu.Declined), _trust.guarded("triton", device):
            from eegtorch.kernels.gpu import launching

            _trust.in_new_thread(lambda: launching.probe(device))
            _trust.note_passed("triton", device)
    return _trust.VERDICTS["triton", device] is None


@functools.cache
def _say_that_it_is_slower() -> None:
    warnings.warn(
        "eegtorch's compiled kernels were not built, so its operators run in their portable form, "
        "which gives the same results several times slower; install GCC or Clang and then "
        "eegtorch again, or set EEGTORCH_KERNELS=torch to accept this",
        RuntimeWarning,
        stacklevel=3,
    )
