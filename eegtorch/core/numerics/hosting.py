"""For a device without float64, as Apple's GPUs are: what needs it is done on the host."""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

T = TypeVar("T")
_HOST = torch.device("cpu")


def has_float64(device: torch.device) -> bool:
    """Whether tensors there can be float64."""
    return device.type in ("cpu", "cuda", "meta") or _takes_float64(device)


@functools.cache
def _takes_float64(device: torch.device) -> bool:
    try:
        torch.empty(0, dtype=torch.float64, device=device)
    except TypeError:
        return False
    return True


def exact_device(device: torch.device) -> torch.device:
    """``device``, or the host in its place."""
    return device if has_float64(device) else _HOST


def designed_for(x: Tensor, design: Callable[[Tensor], T]) -> T:
    """``design(x)``, which may use only the dtype, device and length of ``x``.

    It may work in float64, but what it returns must hold none. Gradients pass through.
    """
    if has_float64(x.device):
        return design(x)
    return _moved(design(torch.empty(x.shape[-1], dtype=x.dtype, device=_HOST)), x.device)


def _moved(plan: Any, device: torch.device) -> Any:
    if isinstance(plan, Tensor):
        return plan.to(device)
    if isinstance(plan, list | tuple):
        return getattr(plan, "_make", type(plan))(_moved(part, device) for part in plan)
    if hasattr(plan, "__dict__"):
        plan = copy.copy(plan)
        vars(plan).update({name: _moved(part, device) for name, part in vars(plan).items()})
    return plan
