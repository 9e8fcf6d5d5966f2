"""Bring batches to a GPU without waiting for it, and cope with the end of its memory."""

import contextlib
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from eegtorch.errors import InputError


def pinned(x: Tensor, device: torch.device) -> Tensor:
    """In memory from which ``device`` can copy while the host goes on."""
    return x.pin_memory() if device.type == "cuda" and x.is_cpu else x


def uploaded(x: Tensor, device: torch.device) -> Tensor:
    """``x`` on ``device``. A copy from the host does not wait for the work that is queued there."""
    return pinned(x, device).to(device, non_blocking=x.is_cpu)


def in_halves(function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """``function`` of a batch, which is halved for as long as the device runs out of memory."""
    try:
        return function(x)
    except torch.OutOfMemoryError as error:
        if len(x) <= 1:
            raise InputError(
                "the GPU is out of memory even for one trial; free some, or use the CPU"
            ) from error
    # Outside the handler, whose traceback holds the failed attempt's tensors.
    return torch.cat([in_halves(function, half) for half in x.tensor_split(2)])


@contextlib.contextmanager
def if_out_of_memory(remedy: str) -> Iterator[None]:
    """Turn the end of a GPU's memory into an error with that remedy."""
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise InputError(f"the GPU is out of memory; {remedy}") from error
