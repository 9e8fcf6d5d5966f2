"""Which Triton kernels may run on a device: those that have matched the portable form there."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch
from torch import Tensor

from eegtorch.errors import InputError
from eegtorch.kernels.gpu import Declined

T = TypeVar("T")
# What went wrong with each kernel that has been tried on a device; None if nothing did.
VERDICTS: dict[tuple[str, torch.device], str | None] = {}
_THREAD = threading.local()
_TOLERANCES = {True: 1e-4, False: 1e-9}  # of a result's peak; TF32 would exceed the first


@contextlib.contextmanager
def guarded(name: str, device: torch.device) -> Iterator[None]:
    """Turn a kernel's failure into one warning, and into ``Declined`` from then on."""
    if VERDICTS.get((name, device)):
        raise Declined
    try:
        yield
    except (Declined, InputError, torch.OutOfMemoryError, Warning):
        raise
    except Exception as error:
        lines = str(error).strip().splitlines() or [""]
        VERDICTS[name, device] = why = f"{type(error).__name__}: {lines[-1][:200]}"
        what = "Triton" if name == "triton" else f"eegtorch's Triton kernel {name!r}"
        warnings.warn(
            f"{what} failed on {device} ({why}), so the portable form runs in its place, which "
            "gives the same results more slowly; please report what `eegtorch doctor` prints, and "
            "set EEGTORCH_KERNELS=torch to accept this",
            RuntimeWarning,
            stacklevel=3,
        )
        raise Declined from error


def note_passed(name: str, device: torch.device) -> None:
    """For the doctor's report."""
    VERDICTS.setdefault((name, device), None)


def verdicts() -> dict[str, str | None]:
    """By name, for the kernels that have been tried. A failure on any device counts."""
    ordered = sorted(VERDICTS.items(), key=lambda item: item[1] is not None)
    return {name: why for (name, _), why in ordered}


def apart(function: Callable[[], T]) -> T:
    """Call it in plain torch, in a thread that has none of the caller's modes or hooks."""

    def plainly() -> T:
        _THREAD.is_apart = True
        return function()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(plainly).result()


def is_apart() -> bool:
    """Whether this is within :func:`apart`."""
    return getattr(_THREAD, "is_apart", False)


def roughened(x: Tensor, roughness: int) -> Tensor:
    """A copy, moved by up to so many roundings."""
    if not x.is_floating_point():
        return x.clone()
    wave = torch.arange(x.numel(), dtype=x.dtype).sin().view(x.shape)
    return x * (1 + roughness * torch.finfo(x.dtype).eps * wave)


def compare(
    found: Sequence[Tensor], expected: Sequence[Tensor], nearby: Sequence[Tensor], is_single: bool
) -> None:
    """Raise unless they agree. ``nearby`` shows how far the inputs' own rounding moves a result."""
    for ours, theirs, other in zip(found, expected, nearby, strict=True):
        known = theirs.isfinite()
        if ours.shape != theirs.shape or not ours.isfinite().equal(known):
            raise ArithmeticError("its shape or its NaNs differ from the portable form's")
        if not known.any():
            continue
        ours, theirs, other = (x[known].double() for x in (ours, theirs, other))
        error, peak = float((ours - theirs).abs().max()), float(theirs.abs().max())
        slack = 30 * float((other - theirs).nan_to_num().abs().max())
        if error > _TOLERANCES[is_single] * peak + slack:
            raise ArithmeticError(f"it is off by {error:.1e} in results of up to {peak:.1e}")
