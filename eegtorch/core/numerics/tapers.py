"""Cosine-sum windows, under SciPy's names."""

import math

import torch
from torch import Tensor

from eegtorch.core.checks import check_choice

_COEFFICIENTS = {
    "hamming": (0.54, 0.46),
    "hann": (0.5, 0.5),
    "blackman": (0.42, 0.5, 0.08),
    "boxcar": (1.0,),
}


def check_taper(name: str) -> None:
    """Require a known window."""
    check_choice("window", name, _COEFFICIENTS)


def taper(name: str, position: Tensor) -> Tensor:
    """The window at ``position``, which is 0 at its middle and -1 and 1 at its ends."""
    check_taper(name)
    terms = enumerate(_COEFFICIENTS[name])
    return torch.stack([weight * torch.cos(k * math.pi * position) for k, weight in terms]).sum(0)
