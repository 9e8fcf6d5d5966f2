"""A small cache for what a module precomputes from its settings."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor, nn

T = TypeVar("T")
_KEPT = 8


class PlanCache(Generic[T]):
    """Holds the last few plans, keyed by device, dtype and length.

    Plans are not buffers: ``module.half()`` must not round them, and they follow the input to
    its device.
    """

    def __init__(self) -> None:
        self._plans: dict[Hashable, T] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copied or pickled cache starts empty."""
        return type(self), ()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """The plan for ``key``, built if it is not held."""
        if torch.compiler.is_compiling():
            return build()
        plan = self._plans.get(key)
        if plan is None:
            # A tensor made in inference mode could not take part in a later backward pass.
            with torch.inference_mode(False), torch.no_grad():
                plan = build()
            self._plans = dict([*self._plans.items(), (key, plan)][-_KEPT:])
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
            or torch._C._is_tracing()
            or (parameter.requires_grad and torch.is_grad_enabled())
            or type(parameter) is not nn.Parameter  # a stand-in, as under torch.func
            or parameter.is_meta
        ):
            return build()
        return self.get((repr(parameter.tolist()), key), build)
