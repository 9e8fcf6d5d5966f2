"""Internal: the C++ kernels, and the libraries built from them. Nothing here imports torch."""

import ctypes
import os
from pathlib import Path

from eegtorch.errors import InputError
from eegtorch.kernels import gpu

_VECTOR_BYTES = {"baseline": 16, "avx2": 32, "avx512": 64}


def _load_all() -> dict[str, ctypes.CDLL]:
    """The libraries that this processor can run, from the narrowest vectors to the widest."""
    found: dict[str, ctypes.CDLL] = {}
    for name, size in _VECTOR_BYTES.items():
        if found and size > found["baseline"].eegtorch_widest_vector():
            break
        try:
            found[name] = ctypes.CDLL(str(Path(__file__).with_name(f"_{name}.abi3.so")))
        except OSError:
            if not found:
                break
    return found


LIBRARIES = _load_all()


def chosen() -> str | None:
    """The name of the library that runs; None for the portable form."""
    wish = os.environ.get("EEGTORCH_KERNELS", "")
    if wish == "torch" or (wish == "triton" and gpu.is_interpreted()):
        return None
    if wish in ("", "triton"):
        return next(reversed(LIBRARIES), None)
    if wish in LIBRARIES:
        return wish
    if wish == "native" and LIBRARIES:
        return next(reversed(LIBRARIES))
    if wish != "native" and wish not in _VECTOR_BYTES:
        known = ", ".join(["torch", "native", "triton", *_VECTOR_BYTES])
        raise InputError(f"EEGTORCH_KERNELS={wish} is not known; choose from: {known}")
    remedy = (
        f"this processor and installation have {', '.join(LIBRARIES)}; choose one of those"
        if LIBRARIES
        else "the compiled kernels were not built; install GCC or Clang, then eegtorch again"
    )
    raise InputError(f"EEGTORCH_KERNELS={wish}, but {remedy}, or unset the variable")
