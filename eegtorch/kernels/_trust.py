"""Which Triton kernels may run on a device: those that have matched the portable form there."""

import contextlib
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch
from torch import Tensor

from eegtorch._torch_private import constant_when_compiled
from eegtorch.errors import InputError
from eegtorch.kernels.gpu import Declined

T = TypeVar("T")
# What went wrong with each kernel that has been tried on a device; None if nothing did.
VERDICTS: dict[tuple[str, torch.device], str | None] = {}
_TOLERANCES = {True: 1e-4, False: 1e-9}  # of a result's peak; TF32 would exceed the first
# Only a compiled model shows this, since any other call goes on with the portable form.
_NO_FALLBACK = "the Triton kernel {!r} failed in a compiled model; set EEGTORCH_KERNELS=torch"


class _Thread(threading.local):
    is_portable = False


THREAD = _Thread()


@constant_when_compiled
def is_replaced(name: str, device: torch.device) -> bool:
    """Whether that kernel has failed there, so that the portable form runs in its place."""
    return bool(VERDICTS.get((name, device)))


@contextlib.contextmanager
def guarded(name: str, device: torch.device) -> Iterator[None]:
    """Turn a kernel's failure into one warning, and into ``Declined`` from then on."""
    if is_replaced(name, device):
        raise Declined(_NO_FALLBACK.format(name))
    try:
        yield
    except (Declined, InputError, torch.OutOfMemoryError, Warning):
        raise
    except Exception as error:
        VERDICTS[name, device] = why = _reason(error)
        what = "Triton" if name == "triton" else f"eegtorch's Triton kernel {name!r}"
        warnings.warn(
            f"{what} failed on {device} ({why}), so the portable form runs in its place, which "
            "gives the same results more slowly; please report what `eegtorch doctor` prints, and "
            "set EEGTORCH_KERNELS=torch to accept this",
            RuntimeWarning,
            stacklevel=3,
        )
        raise Declined(_NO_FALLBACK.format(name)) from error


def _reason(error: BaseException) -> str:
    """The first line of the innermost cause, without the folders of any path in it.

    Triton wraps an error once for each function on the way to it, in a listing of that function.
    """
    while error.__cause__ is not None:
        error = error.__cause__
    lines = str(getattr(error, "error_message", None) or error).strip().splitlines() or [""]
    without_folders = re.sub(r"(?<![\w.])(/[^\s/'\"]+)+/", "", lines[0])
    return f"{type(error).__name__}: {without_folders[:200]}"


def note_passed(name: str, device: torch.device) -> None:
    """For the doctor's report."""
    VERDICTS.setdefault((name, device), None)


def verdicts() -> dict[str, str | None]:
    """By name, for the kernels that have been tried. A failure on any device counts."""
    ordered = sorted(VERDICTS.items(), key=lambda item: item[1] is not None)
    return {name: why for (name, _), why in ordered}


def in_new_thread(function: Callable[[], T], *, portably: bool = False) -> T:
    """Call it in a thread that has none of the caller's modes, and perhaps takes no kernel."""

    def run() -> T:
        THREAD.is_portable = portably
        return function()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(run).result()


def perturbed(x: Tensor, n_roundings: int) -> Tensor:
    """A copy of ``x`` whose entries have moved by up to so many roundings."""
    if not x.is_floating_point():
        return x.clone()
    wave = torch.arange(x.numel(), dtype=x.dtype).sin().view(x.shape)
    return x * (1 + n_roundings * torch.finfo(x.dtype).eps * wave)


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
