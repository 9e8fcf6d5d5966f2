"""The device that the tests follow: CUDA if there is one, or else the CPU.

``EEGTORCH_STAND_IN=1`` takes the stand-in of ``tests/devices``, which rehearses the tests for CUDA.
"""

import os

import torch

from tests.devices import stand_in

if os.environ.get("EEGTORCH_STAND_IN"):
    # Autograd counts the devices at its first backward pass, so this must exist before any test.
    DEVICE = stand_in.create()
else:
    DEVICE = torch.device("cuda", 0) if torch.cuda.is_available() else torch.device("cpu")
ON_CUDA = DEVICE.type == "cuda"
if not ON_CUDA:  # Triton reads this once, when it is imported
    os.environ.setdefault("TRITON_INTERPRET", "1")


def moved(values):
    """The same arguments, with the tensors on the device."""
    return [value.to(DEVICE) if torch.is_tensor(value) else value for value in values]


if __name__ == "__main__":
    from eegtorch import kernels

    if not ON_CUDA:
        raise SystemExit(
            f"No GPU: torch {torch.__version__} finds no CUDA device, so nothing was tested. "
            '"make test" runs the same kernels in Triton\'s interpreter.'
        )
    if kernels.backend(DEVICE) != "triton":
        raise SystemExit(
            "The Triton kernels do not run on this GPU, so nothing was tested. Unset "
            'EEGTORCH_KERNELS, and see what "eegtorch doctor" says.'
        )
    print(f"Testing on {torch.cuda.get_device_name(DEVICE)}, with torch {torch.__version__}")
