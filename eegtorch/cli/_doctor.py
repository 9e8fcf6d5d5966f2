"""``eegtorch doctor``: what runs on this machine, whether it is right, and how fast."""

import platform
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING

from eegtorch import __version__
from eegtorch._runtime.config import resolved, typed
from eegtorch.cli._printing import print_table
from eegtorch.errors import InputError, choices

if TYPE_CHECKING:
    import torch
    from omegaconf import DictConfig


@dataclass
class _DoctorSettings:
    device: str
    benchmark: bool
    only: list[str] | None


def doctor_command(config: "DictConfig") -> None:
    """It prints no path and no name of a user or a host, so all of it can go in a report."""
    settings = typed(_DoctorSettings, resolved(config))

    from eegtorch._runtime.devices import choose_device
    from eegtorch.cli._checkups import CHECKS, checkup
    from eegtorch.kernels.internal import verdicts

    for name in settings.only or []:
        if name not in CHECKS:
            raise InputError(f"only has {name}, which is no check; {choices(name, CHECKS)}")
    device = choose_device("device", settings.device)
    print(*_about(device), "", sep="\n", flush=True)
    found = {name: checkup(name, device, settings.benchmark) for name in settings.only or CHECKS}
    rows = [["Check, both passes", "Error", "ms", "Portable ms", "Result"]]
    for name, one in found.items():
        times = ["-" if time is None else f"{1e3 * time:.2f}" for time in (one.time, one.portable)]
        rows.append([name, "-" if one.error is None else f"{one.error:.0e}", *times, one.result])
    print_table([row if settings.benchmark else [*row[:2], row[4]] for row in rows])
    print("", *(f"{name}: {one.why}" for name, one in found.items() if one.why), sep="\n")
    kernels = {name: why for name, why in verdicts().items() if why or name != "triton"}
    if passed := sorted(name for name, why in kernels.items() if why is None):
        print(f"Triton kernels that match the portable form: {', '.join(passed)}.")
    for name, why in kernels.items():
        if why:
            what = "Every Triton kernel" if name == "triton" else f"Triton kernel {name}"
            print(f"{what} is replaced by the portable form: {why}")
    if any(kernels.values()) or any(one.result == "FAILED" for one in found.values()):
        what = "a kernel was replaced" if any(kernels.values()) else "a check failed"
        raise OSError(f"{what}; set EEGTORCH_KERNELS=torch, and please report this output")
    print("No check failed.")


def _about(device: "torch.device") -> list[str]:
    import torch

    from eegtorch.kernels import backend, cpu

    versions = [f"{name} {_version(name)}" for name in ("torch", "triton", "numpy", "lightning")]
    lines = [
        f"eegtorch {__version__}, Python {platform.python_version()}, {', '.join(versions)}",
        f"{platform.system()} {platform.machine()}, {torch.get_num_threads()} threads",
        f"CPU builds: {', '.join(cpu.LIBRARIES) or 'none'}",
    ]
    if device.type == "cuda":
        gpu = torch.cuda.get_device_properties(device)
        lines.append(
            f"{gpu.name}, sm_{gpu.major}{gpu.minor}, {gpu.total_memory / 2**30:.0f} GB, "
            f"CUDA {torch.version.cuda}"
        )
    return [*lines, f"Kernels on {device}: {backend(device)}"]


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"
