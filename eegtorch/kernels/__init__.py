"""The compiled kernels beneath the hot operators, and which form of them runs."""

from typing import TYPE_CHECKING

from eegtorch.kernels import cpu

if TYPE_CHECKING:  # ``eegtorch --version`` must not wait for torch
    import torch

__all__ = ["backend"]


def backend(device: "torch.device | str" = "cpu") -> str:
    """Which form of the operators runs on ``device``.

    ``"native"`` is the compiled kernels. ``"torch"`` is the portable form, which runs on a GPU,
    where eegtorch was installed without a C++ compiler, and under ``EEGTORCH_KERNELS=torch``.
    """
    name = cpu.chosen()
    if device != "cpu":
        import torch

        if torch.device(device).type != "cpu":
            return "torch"
    return "native" if name else "torch"
