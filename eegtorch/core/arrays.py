"""NumPy arrays, where a recording, a stream or an estimator is fed.

Internal: this module is for eegtorch's other packages, and is not public.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegtorch.errors import InputError


def as_signal(name: str, values: Any) -> Any:
    """An array as a tensor, which shares its memory if it can. Anything else stays as it is."""
    if not isinstance(values, np.ndarray):
        return values
    if values.dtype.kind not in "fiu":
        raise InputError(f"{name} has dtype {values.dtype}; give real numbers")
    dtype = np.float64 if values.dtype.kind == "f" and values.itemsize >= 8 else np.float32
    filled = np.ma.filled(values.astype(dtype), np.nan) if np.ma.isMaskedArray(values) else values
    tensor: Tensor = torch.from_numpy(np.require(filled, dtype, ["C", "W", "E"]))
    return tensor
