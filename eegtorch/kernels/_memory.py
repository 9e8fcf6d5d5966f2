"""Allocation, which on a CPU can take as long as the arithmetic of a filter."""

import contextlib
import ctypes
import functools
import mmap
import sys
from typing import Any

import torch
from torch import Tensor

_LARGE = 2**22


def new_output(like: Tensor, *shape: int) -> Tensor:
    """``like.new_empty(shape)``, :func:`with_huge_pages`."""
    return with_huge_pages(like.new_empty(size=shape))


def with_huge_pages(output: Tensor) -> Tensor:
    """Ask Linux for huge pages under a new tensor if it is large, as NumPy does."""
    is_plain = type(output) is Tensor and output.is_cpu
    if is_plain and output.nbytes >= _LARGE and sys.platform == "linux":
        keep_freed_memory()
        with contextlib.suppress(RuntimeError):  # under vmap a tensor has no address
            skip = -output.data_ptr() % mmap.PAGESIZE
            _madvise()(output.data_ptr() + skip, output.nbytes - skip, mmap.MADV_HUGEPAGE)
    return output


@functools.cache
def _madvise() -> Any:
    signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
    return signature(("madvise", ctypes.CDLL(None)))


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from giving each chunk's temporaries back to the system, to fault them in again.

    It keeps up to twice the largest block that it has seen freed, counting blocks below 32 MB. So
    one such block is allocated, never touched, and freed.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8, device="cpu")
