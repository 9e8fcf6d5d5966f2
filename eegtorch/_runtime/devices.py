"""The choice of device."""

import re

import torch

from eegtorch.errors import InputError


def choose_device(argument: str, name: str) -> torch.device:
    """The device called ``name``. ``auto`` is CUDA if there is one, else the CPU.

    Apple's MPS must be asked for, since some operators cannot run there.
    """
    if name == "mps":
        if not torch.backends.mps.is_available():
            raise InputError(f"{argument}=mps, but torch finds no Apple GPU; pass {argument}=auto")
        return torch.device("mps")
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if not re.fullmatch(r"cpu|gpu|cuda(:\d+)?", name):
        raise InputError(
            f"{argument}={name} is not known; choose from: auto, cpu, cuda, cuda:N, mps"
        )
    device = torch.device("cuda" if name == "gpu" else name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"{argument}={name}, but torch finds {torch.cuda.device_count()} CUDA devices; "
            f"pass {argument}=auto"
        )
    return device
