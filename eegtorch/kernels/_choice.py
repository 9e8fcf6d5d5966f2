"""The choice between a compiled kernel and the portable form, for one call."""

import contextlib
import functools
import os
import warnings

import torch
from torch import Tensor, nn
from torch.autograd import forward_ad

from eegtorch.kernels import _trust, cpu, gpu


def runs_native(x: Tensor) -> bool:
    """Whether ``x`` is for the kernels that are compiled for a CPU."""
    if x.device.type != "cpu" or x.dtype not in (torch.float32, torch.float64) or 0 in x.shape:
        return False
    if torch.compiler.is_exporting():  # the program must run without eegtorch
        return False
    if torch.compiler.is_compiling():
        return cpu.chosen() is not None and not torch._C._are_functorch_transforms_active()
    if torch._C._is_tracing():  # so must TorchScript's
        return False
    if cpu.chosen() is None:
        if not os.environ.get("EEGTORCH_KERNELS"):
            _say_that_it_is_slower()
        return False
    return type(x) in (Tensor, nn.Parameter) and not (_needs_plain_torch() or _trust.is_apart())


def runs_triton(x: Tensor) -> bool:
    """Whether ``x`` is for the Triton kernels. ``torch.compile`` makes kernels of its own."""
    if torch.compiler.is_compiling() or not gpu.is_wanted(x.device.type):
        return False
    return (
        x.dtype in (torch.float32, torch.float64)
        and 0 not in x.shape
        and type(x) in (Tensor, nn.Parameter)
        and not (torch._C._is_tracing() or _needs_plain_torch() or _trust.is_apart())
        and has_triton(x.device)
    )


def has_triton(device: torch.device) -> bool:
    """Whether Triton works there at all. If not, one warning stands for every kernel."""
    if ("triton", device) not in _trust.VERDICTS:
        with contextlib.suppress(gpu.Declined), _trust.guarded("triton", device):
            from eegtorch.kernels.gpu import launching

            launching.probe(device)
            _trust.note_passed("triton", device)
    return _trust.VERDICTS["triton", device] is None


def _needs_plain_torch() -> bool:
    """A registered backward serves autograd, but not forward mode or ``torch.func.grad``."""
    transforms = torch._C._functorch.get_interpreter_stack() or []
    vmap = torch._C._functorch.TransformType.Vmap
    return forward_ad._current_level >= 0 or any(one.key() != vmap for one in transforms)


@functools.cache
def _say_that_it_is_slower() -> None:
    warnings.warn(
        "eegtorch's compiled kernels were not built, so its operators run in their portable form, "
        "which gives the same results several times slower; install GCC or Clang and then "
        "eegtorch again, or set EEGTORCH_KERNELS=torch to accept this",
        RuntimeWarning,
        stacklevel=3,
    )
