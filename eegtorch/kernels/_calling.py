"""Hand tensors to a compiled kernel. ``cpu/entry.h`` is the other side."""

import ctypes
import functools
import os
import struct
import sys
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from eegtorch.errors import InputError
from eegtorch.kernels import cpu

# An argument has a kind, an address, a number, four sizes and four strides. Unused axes have a
# size of 1, and all else that is unused is 0.
_NUMBER = struct.Struct(f"@{struct.calcsize('@qP')}xd64x")
_TENSORS = {n: (struct.Struct(f"@qP8x4q{n}q{32 - 8 * n}x"), (1,) * (4 - n)) for n in range(1, 5)}
_Message = ctypes.c_char * 256
_KINDS = {torch.float32: 1, torch.float64: 2, torch.int64: 3}
_SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_char_p, ctypes.c_int64, ctypes.c_char_p, ctypes.c_int64, ctypes.c_void_p
)


def _openmp() -> int | None:
    """The address of the function that runs work on torch's own threads, if it is in reach."""
    if sys.platform != "linux" or not hasattr(process := ctypes.CDLL(None), "GOMP_parallel"):
        return None
    return ctypes.cast(process.GOMP_parallel, ctypes.c_void_p).value


_OPENMP, _PROCESS = _openmp(), os.getpid()


def call(name: str, *arguments: Tensor | float | list[int]) -> None:
    """Run a kernel, whose caller has checked the shapes. Outputs are among the arguments."""
    if (library := cpu.chosen()) is None:
        raise InputError(
            f"torch.ops.eegtorch.{name} needs the compiled kernels; unset EEGTORCH_KERNELS or "
            "install eegtorch with a C++ compiler, or call the public function, which falls back"
        )
    packed, copies = [], []  # the copies must outlive the call
    for value in arguments:
        if isinstance(value, (int, float)):
            packed.append(_NUMBER.pack(value))
            continue
        if not isinstance(value, Tensor):
            copies.append(value := torch.tensor(value, dtype=torch.int64, device="cpu"))
        if (strides := value.stride())[-1] != 1:
            copies.append(value := value.contiguous())
            strides = value.stride()
        kind = _KINDS.get(value.dtype)
        if not value.is_cpu or kind is None or len(strides) > 4:
            raise InputError(
                f"a kernel got a {value.ndim}-dimensional {value.dtype} tensor on {value.device}; "
                "move every argument to the CPU, in float32 or float64"
            )
        layout, ones = _TENSORS[len(strides)]
        packed.append(layout.pack(kind, value.data_ptr(), *value.shape, *ones, *strides))
    # OpenMP's threads do not exist in a forked child, and it would wait for them for ever.
    openmp = _OPENMP if os.getpid() == _PROCESS else None
    kernel, message = _kernel(cpu.LIBRARIES[library], name), _Message()
    status = kernel(b"".join(packed), len(packed), message, torch.get_num_threads(), openmp)
    if status == 1:
        raise MemoryError(f"the {name} kernel ran out of memory; pass less data at once")
    if status:
        raise InputError(f"torch.ops.eegtorch.{name}: {message.value.decode()}")


@functools.cache
def _kernel(library: ctypes.CDLL, name: str) -> Any:
    if not hasattr(library, f"eegtorch_{name}"):
        raise ImportError(
            f"the compiled kernels lack {name}, as they were built from older sources; install "
            "eegtorch again"
        )
    return ctypes.cast(getattr(library, f"eegtorch_{name}"), _SIGNATURE)


def as_tuple(results: Tensor | Iterable[Tensor]) -> tuple[Tensor, ...]:
    """What a kernel or its portable form returned, whether one tensor or several."""
    return (results,) if isinstance(results, Tensor) else tuple(results)
