"""The choice between a compiled kernel and the portable form, for one call."""

import functools
import os
import warnings

import torch
from torch import Tensor, nn
from torch.autograd import forward_ad

from eegtorch.kernels import cpu


def runs_native(x: Tensor) -> bool:
    """Whether an operator on ``x`` should call its registered operation."""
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
    return type(x) in (Tensor, nn.Parameter) and not _needs_plain_torch()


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
