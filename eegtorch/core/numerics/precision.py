"""Keep precision-critical steps in full float32 under autocast and TF32."""

import contextlib
import functools
import os
import re
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch.autograd.function import BackwardCFunction

from eegtorch import _torch_private as private
from eegtorch.core.numerics.hosting import has_float64
from eegtorch.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")
_MULTIPLIES = re.compile("mm|mv|conv|linalg|cdist|solve|cholesky|copyslices", re.IGNORECASE)
_HALVES = (torch.float16, torch.bfloat16)
_REDUCED = ("tf32", "bf16")
_ON_A_CPU = ("mkldnn", "matmul")
_SWITCHES = (("cuda", "matmul"), ("cuda", "conv"), _ON_A_CPU)


class _State(threading.local):
    within = answering = False


_STATE = _State()


def full_precision(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate an operator so that mixed precision does not apply to it.

    The operator runs without autocast, and without TF32 in both the forward and the backward pass.
    Half-precision tensor arguments are converted to float32, so the result is float32 too: a signal
    of 1e-5 V has a power that float16 cannot hold.

    Args:
        function: The function or method to decorate.

    Returns:
        A function with the same arguments.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        on_cpu = None  # while no tensor has been seen
        for value in (*args, *kwargs.values()) if kwargs else args:
            if isinstance(value, Tensor):
                on_cpu = value.is_cpu and on_cpu is not False
                if value.dtype in _HALVES:
                    raised: Any = map(_at_least_float32, args)
                    named: Any = {name: _at_least_float32(one) for name, one in kwargs.items()}
                    return wrapper(*raised, **named)
        is_traced = torch.compiler.is_dynamo_compiling()
        if is_traced or private.is_any_autocast_enabled():
            for kind in ("cpu", "cuda"):
                if torch.is_autocast_enabled(kind):
                    with torch.autocast(kind, enabled=False):
                        return wrapper(*args, **kwargs)
        if is_traced or (on_cpu and _EXACT.is_idle_on_cpu()) or _STATE.within:
            return function(*args, **kwargs)
        try:
            return without_tf32(function, args, kwargs)
        except (TypeError, NotImplementedError) as error:
            _refuse_if_too_plain(function, [*args, *kwargs.values()], error)
            raise

    # torch.compile keeps only a few graphs for each piece of code, so each operator gets its own.
    wrapper.__code__ = wrapper.__code__.replace(co_name=wrapper.__qualname__)  # type: ignore[attr-defined]
    return wrapper


def without_tf32(function: Callable[..., R], args: Any, kwargs: Any) -> R:
    """Call it with TF32 off, and keep that off in the backward pass of its result."""
    first_node, before = private.next_node_number(), _STATE.within
    _EXACT.begin()
    _STATE.within = True
    try:
        result = function(*args, **kwargs)
        if not isinstance(result, Tensor) or result.requires_grad:
            _keep_exact_going_backward(result, first_node)
        return result
    finally:
        _STATE.within = before
        _EXACT.end()


def _refuse_if_too_plain(
    function: Callable[..., Any], arguments: list[Any], error: Exception
) -> None:
    """Say by name which operator needs what Apple's GPUs lack."""
    devices = [x.device for x in arguments if isinstance(x, Tensor) and not has_float64(x.device)]
    if not devices or (isinstance(error, TypeError) and "float64" not in str(error)):
        return
    name, is_method = function.__name__, "." in function.__qualname__
    name = f"{type(arguments[0]).__name__}.{name}".removesuffix(".forward") if is_method else name
    lack = "float64" if isinstance(error, TypeError) else "an operation"
    remedy = "fit it on the CPU, and then move it" if "fit" in name else "run it on the CPU"
    raise InputError(
        f"{name} needs {lack}, which {devices[0].type} does not have; {remedy}"
    ) from error


@contextlib.contextmanager
def giving_answers() -> Iterator[None]:
    """Within it, a step whose float32 rounding would show in the probabilities takes float64."""
    before, _STATE.answering = _STATE.answering, True
    try:
        yield
    finally:
        _STATE.answering = before


def raised_for_answers(x: Tensor) -> Tensor:
    """``x`` in float64 within :func:`giving_answers`, on a CPU, where that is cheap."""
    if torch.compiler.is_dynamo_compiling() or not _STATE.answering:
        return x
    return x.double() if x.is_cpu else x


def _at_least_float32(value: object) -> object:
    if isinstance(value, Tensor) and value.dtype in _HALVES:
        return value.float()
    return value


class _ExactProducts:
    """torch's switches are global, so they go back only when the last thread is done.

    Attributes:
        on_cpu: Whether they were set to round a CPU's products.
        on_gpu: The same for a GPU's, which cuDNN's convolutions are by default.
    """

    def __init__(self) -> None:
        self._lock, self._count = threading.Lock(), 0
        self._reduced: dict[tuple[str, str], str] = {}
        self._overall, self.on_cpu, self.on_gpu = "highest", False, False

    def is_idle_on_cpu(self) -> bool:
        """Whether a CPU's products are exact by the user's setting, and not only by ours."""
        return private.fp32_precision(*_ON_A_CPU) not in _REDUCED and not self.on_cpu

    def begin(self) -> None:
        with self._lock:
            self._count += 1
            if self._count == 1:
                self._turn_off()

    def end(self) -> None:
        with self._lock:
            self._count -= 1
            if self._count == 0:
                if self._overall != "highest":
                    torch.set_float32_matmul_precision(self._overall)
                for switch, setting in self._reduced.items():
                    private.set_fp32_precision(*switch, setting)

    def _turn_off(self) -> None:
        self._reduced = reduced = {}
        for switch in _SWITCHES:
            if (setting := private.fp32_precision(*switch)) in _REDUCED:
                reduced[switch] = setting
        self.on_cpu, self.on_gpu = _ON_A_CPU in reduced, bool(reduced)
        # torch has an older, global switch as well, and raises where the two disagree.
        try:
            self._overall = torch.get_float32_matmul_precision()
        except RuntimeError:
            self._overall = "highest"
        if self._overall != "highest":
            torch.set_float32_matmul_precision("highest")
        for switch in reduced:
            private.set_fp32_precision(*switch, "ieee")


_EXACT = _ExactProducts()
if hasattr(os, "register_at_fork"):  # another thread may hold the lock just then
    os.register_at_fork(after_in_child=lambda: setattr(_EXACT, "_lock", threading.Lock()))


def _keep_exact_going_backward(result: object, first_node: int) -> None:
    """The backward pass runs long after the operator, so each of its products turns TF32 off."""
    parts = result if isinstance(result, tuple | list) else [result]
    waiting: list[Any] = [
        x.grad_fn
        for x in parts
        if isinstance(x, Tensor) and (_EXACT.on_cpu if x.is_cpu else _EXACT.on_gpu)
    ]
    seen = set()
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen and private.node_number(node) >= first_node:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
            if isinstance(node, BackwardCFunction) or _MULTIPLIES.search(node.name()):
                _run_exactly(node)


def _run_exactly(node: torch.autograd.graph.Node) -> None:
    """Turn TF32 off while the node runs.

    A node that raises never reaches its second hook. The setting then comes back when the failed
    backward pass lets go of the token.
    """
    endings = []

    def begin(_: object) -> None:
        def token() -> None:
            pass

        _EXACT.begin()
        endings.append(weakref.finalize(token, _EXACT.end))
        private.hold_until_backward_ends(token)

    node.register_prehook(begin)
    node.register_hook(lambda *_: endings.pop()())
