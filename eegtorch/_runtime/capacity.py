"""Refuse at once a request that cannot fit in memory."""

import contextlib
import math
import os
from pathlib import Path

import torch

from eegtorch.errors import InputError


def check_memory(n_bytes: float, device: torch.device, what: str, remedy: str) -> None:
    """Raise if ``n_bytes`` is more than the device has in all."""
    if n_bytes > (available := total_memory(device)):
        raise InputError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB, but there are {available / 1e9:.1f} "
            f"GB on {device}; {remedy}"
        )


def total_memory(device: torch.device) -> float:
    """Bytes, within the limits of a container and of the process; infinite if nothing says."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(cap)
    return min(limits)
