"""The compiled kernels beneath the hot operators, and which form of them runs."""

from typing import TYPE_CHECKING

from eegtorch.kernels import cpu, gpu

if TYPE_CHECKING:  # ``eegtorch --version`` must not wait for torch
    import torch

__all__ = ["backend"]


def backend(device: "torch.device | str" = "cpu") -> str:
    """Which form of the operators runs on ``device``.

    ``"native"`` is the kernels compiled for a CPU, and ``"triton"`` those for CUDA. ``"torch"`` is
    the portable form: on other devices, where there is no C++ compiler or no working Triton, and
    under ``EEGTORCH_KERNELS=torch``.
    """
    name = cpu.chosen()
    if device == "cpu" and not gpu.is_interpreted():
        return "native" if name else "torch"
    import torch

    from eegtorch.kernels._choice import has_triton

    device = torch.device(device)
    if device.type == "cuda" and not torch.cuda.is_available():
        return "torch"
    if gpu.is_wanted(device.type) and has_triton(torch.empty(0, device=device).device):
        return "triton"
    return "native" if name and device.type == "cpu" else "torch"
