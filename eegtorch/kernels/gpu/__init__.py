"""Internal: the Triton kernels. Importing this package imports neither Triton nor torch."""

import functools
import importlib.util
import os
from collections.abc import Callable

LARGEST_JACOBI = 64  # rows of a matrix; a larger one would not stay in registers
# The module with each operation's function, and with that of its backward. Each takes the
# operation's arguments and then its outputs.
MODULES = {
    "butterworth": "butterworth",
    "bank_covariance": "bank_covariance",
    "convolution": "convolution",
    "phase_locking": "phase_locking",
    "matrix_function": "jacobi",
    "eigenvalues": "jacobi",
    "dwt": "dwt",
    "dwt_transposed": "dwt",
    "autoregression": "autoregression",
    "parafac": "parafac",
    "bem_layers": "bem",
    "bem_curls": "bem",
}
_CAN_INTERPRET = os.environ.get("TRITON_INTERPRET") == "1"  # Triton too reads it only once
_IS_INSTALLED = importlib.util.find_spec("triton") is not None


class Declined(Exception):
    """The kernel does not take these arguments, so the portable form must."""


@functools.cache
def implementation(name: str) -> Callable[..., None]:
    """The function that runs an operation."""
    if (module := MODULES.get(name.removesuffix("_backward"))) is None:
        raise Declined
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def is_interpreted() -> bool:
    """Whether the kernels are to run on every device, in Triton's interpreter."""
    return _CAN_INTERPRET and os.environ.get("EEGTORCH_KERNELS") == "triton"


def is_wanted(device_type: str) -> bool:
    """Whether to try the kernels on such a device."""
    if device_type == "cuda":
        return os.environ.get("EEGTORCH_KERNELS") != "torch" and _IS_INSTALLED
    return device_type != "meta" and is_interpreted()
