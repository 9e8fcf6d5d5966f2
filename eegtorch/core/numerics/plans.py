"""A small cache for what a module precomputes from its settings."""

import contextlib
import hashlib
import threading
import types
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor, nn

from eegtorch._torch_private import (
    are_plain,
    constant_when_compiled,
    is_exporting,
    is_jit_tracing,
    is_transformed,
)
from eegtorch.kernels.internal import runs_triton

T = TypeVar("T")
_KEPT = 8
_IMMUTABLE = (int, float, bool, str, type(None))
_CAPTURE = threading.local()


class PlanCache(Generic[T]):
    """Holds the last few plans, keyed by device, dtype and length.

    Plans are not buffers: ``module.half()`` must not round them, and they follow the input to
    its device.
    """

    _kept = _KEPT

    def __init__(self) -> None:
        self._plans: dict[Hashable, T] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copied or pickled cache starts empty."""
        return type(self), ()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """The plan for ``key``, built if it is not held."""
        if torch.compiler.is_compiling():  # a traced plan is no real one, so it is not kept
            may_read = torch.compiler.is_dynamo_compiling() and not is_exporting()
            return self._plans[key] if may_read and key in self._plans else build()
        plan = self._plans.get(key)
        if plan is None:
            # A tensor made in inference mode could not take part in a later backward pass.
            with torch.inference_mode(False), torch.no_grad():
                plan = build()
            self._plans = dict([*self._plans.items(), (key, plan)][-self._kept :])
        if (held := getattr(_CAPTURE, "held", None)) is not None:
            held.append(plan)
        return plan

    def while_unchanged(self, parameter: Tensor | None, key: Hashable, build: Callable[[], T]) -> T:
        """As :meth:`get`, for a plan that also depends on a small parameter, if there is one.

        A plan through which a gradient must pass is built afresh. The parameter's values are
        compared, because its version counter misses a write through ``.data``.
        """
        if parameter is None:
            return self.get(key, build)
        if (
            torch.compiler.is_compiling()
            or is_jit_tracing()
            or (parameter.requires_grad and torch.is_grad_enabled())
            or type(parameter) is not nn.Parameter  # a stand-in, as under torch.func
            or parameter.is_meta
            or getattr(_CAPTURE, "held", None) is not None
        ):
            return build()
        return self.get((repr(parameter.tolist()), key), build)


_SHARED: PlanCache[Any] = PlanCache()
_SHARED._kept = 64
_STAGES: PlanCache[Any] = PlanCache()
_DESIGNED = types.ModuleType("designed")


def stage_for(x: Tensor, stage: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """``stage(*arguments, **options)``, for a function that applies it to ``x`` and then drops it.

    The last few are kept, since designing a filter takes longer than running it on a small batch.
    """
    if torch.compiler.is_dynamo_compiling():
        if not _is_plain([*arguments, *options.values()]):
            return torch.compiler.disable(stage_for)(x, stage, *arguments, **options)
        named = {name: _constant(value) for name, value in options.items()}
        return getattr(_DESIGNED, _design_outside_the_trace(stage, *_constant(arguments), **named))
    if torch.compiler.is_compiling() or type(x) is not Tensor or not are_plain((x,)):
        return stage(*arguments, **options)
    key: list[Any] = [stage, x.shape[-1:], x.dtype, x.device]
    for value in (*arguments, *options.values()):
        if (kind := type(value)) in _IMMUTABLE:
            key += kind, value
        elif _is_plain(value):
            key.append(repr(value))
        else:  # an array or a tensor, which may have changed since
            return stage(*arguments, **options)
    return _STAGES.get(tuple(key), lambda: stage(*arguments, **options))


def _is_plain(value: object) -> bool:
    if isinstance(value, (list, tuple)):
        return all(map(_is_plain, value))
    return type(value) in _IMMUTABLE


def _constant(value: Any) -> Any:
    """Have the compiler specialise on a number that it would keep as a symbol."""
    from torch.fx.experimental.symbolic_shapes import guard_scalar

    if isinstance(value, list | tuple):
        return [_constant(one) for one in value]
    return guard_scalar(value) if type(value) in (int, float) else value


@constant_when_compiled
def _design_outside_the_trace(stage: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    """Build the stage as plain Python, and return the name under which compiled code finds it.

    A design takes NumPy and SciPy, which the compiler cannot follow.
    """
    name = "stage_" + hashlib.sha256(repr((stage, arguments, options)).encode()).hexdigest()
    if not hasattr(_DESIGNED, name):
        setattr(_DESIGNED, name, stage(*arguments, **options))
    return name


def kept_on_a_gpu(x: Tensor, key: Hashable, build: Callable[[], T]) -> T:
    """Constants for ``x``'s length that cost a CPU little to make again, but a GPU launches.

    ``key`` must hold every setting that they depend on.
    """
    is_plain = not torch.compiler.is_compiling() and type(x) is Tensor
    if not is_plain or (x.is_cpu and not runs_triton(x)) or is_transformed():
        return build()
    return _SHARED.get((build.__code__, key, x.shape[-1], x.dtype, x.device), build)


@contextlib.contextmanager
def capturing(held: list[object]) -> Iterator[None]:
    """For a captured graph, which reads plans by their addresses: each one used goes in ``held``.

    A plan that depends on a parameter is made within the graph, so that it follows the parameter.
    """
    before, _CAPTURE.held = getattr(_CAPTURE, "held", None), held
    try:
        yield
    finally:
        _CAPTURE.held = before
