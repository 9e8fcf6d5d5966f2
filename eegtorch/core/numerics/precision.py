"""Keep precision-critical steps in full float32 under autocast and TF32."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

P = ParamSpec("P")
R = TypeVar("R")
_STATE = threading.local()


def full_precision(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate an operator so that it runs without autocast and without TF32 products.

    Half-precision tensor arguments are raised to float32, so the result is float32 too: a signal
    of 1e-5 V has a power that float16 cannot hold.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        raised: Any = [_at_least_float32(value) for value in args]
        named: Any = {name: _at_least_float32(value) for name, value in kwargs.items()}
        casting = [kind for kind in ("cpu", "cuda") if torch.is_autocast_enabled(kind)]
        if casting:
            with torch.autocast(casting[0], enabled=False):
                return wrapper(*raised, **named)
        if torch.compiler.is_compiling():
            return function(*raised, **named)
        with _exact_products():
            return function(*raised, **named)

    return wrapper


@contextlib.contextmanager
def giving_answers() -> Iterator[None]:
    """Within it, a step whose float32 rounding would show in the probabilities takes float64."""
    before, _STATE.answering = getattr(_STATE, "answering", False), True
    try:
        yield
    finally:
        _STATE.answering = before


def raised_for_answers(x: Tensor) -> Tensor:
    """``x`` in float64 within :func:`giving_answers`, on a CPU, where that is cheap."""
    if torch.compiler.is_dynamo_compiling() or not getattr(_STATE, "answering", False):
        return x
    return x.double() if x.is_cpu else x


def _at_least_float32(value: object) -> object:
    if isinstance(value, Tensor) and value.dtype in (torch.float16, torch.bfloat16):
        return value.float()
    return value


@contextlib.contextmanager
def _exact_products() -> Iterator[None]:
    backends: Any = torch.backends
    switches = (backends.cuda.matmul, backends.mkldnn.matmul, backends.cudnn.conv)
    reduced = [(s, s.fp32_precision) for s in switches if s.fp32_precision in ("tf32", "bf16")]
    # torch has an older, global switch as well, and raises where the two disagree.
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:
        overall = "highest"
    try:
        if overall != "highest":
            torch.set_float32_matmul_precision("highest")
        for switch, _ in reduced:
            switch.fp32_precision = "ieee"
        yield
    finally:
        if overall != "highest":
            torch.set_float32_matmul_precision(overall)
        for switch, setting in reduced:
            switch.fp32_precision = setting
