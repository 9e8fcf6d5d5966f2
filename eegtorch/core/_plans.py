"""A small cache for what a module precomputes from fixed settings."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import torch

T = TypeVar("T")
_KEPT = 8


class PlanCache(Generic[T]):
    """Holds the last few plans, keyed by device, dtype and length.

    Plans are not buffers: ``module.half()`` must not round them, and they follow the input to
    its device. A copied or pickled cache starts empty.
    """

    def __init__(self) -> None:
        self._plans: dict[Hashable, T] = {}

    def __reduce__(self) -> tuple[Any, ...]:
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
