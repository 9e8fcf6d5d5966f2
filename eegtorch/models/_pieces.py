"""Fit on a training set whose intermediate results are too large to hold."""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from eegtorch.models._fitting import FIT_BATCH

_BUDGET: contextvars.ContextVar[float] = contextvars.ContextVar("budget", default=math.inf)


@contextlib.contextmanager
def holding_at_most(n_bytes: float) -> Iterator[None]:
    """Within it, ``fit`` keeps no larger input or output of a stage."""
    token = _BUDGET.set(n_bytes)
    try:
        yield
    finally:
        _BUDGET.reset(token)


class Deferred:
    """Stands in for ``(trial, ...)`` that is computed when some of its trials are asked for.

    Args:
        compute: From the trials' indices to their values.
        count: The number of trials.
    """

    def __init__(self, compute: Callable[[Tensor], Tensor], count: int) -> None:
        self._compute = compute
        with torch.no_grad():
            first = compute(torch.zeros(1, dtype=torch.long))
        self.shape, self.bytes_each = torch.Size([count, *first.shape[1:]]), first.nbytes
        self.device = first.device

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Tensor) -> "Deferred":
        return Deferred(lambda some: self._compute(index[some]), len(index))

    @torch.no_grad()
    def read(self, index: Tensor) -> Tensor:
        """Those trials, computed a few at a time."""
        found, first = None, 0
        for some in index.split(FIT_BATCH // 8):
            part = self._compute(some)
            found = part.new_empty(len(index), *part.shape[1:]) if found is None else found
            found[first : (first := first + len(some))] = part
        assert found is not None
        return found


def through(function: Callable[..., Tensor], inputs: Sequence[Any]) -> Any:
    """``function`` of the inputs, each a tensor or deferred. A result beyond the budget is too."""
    count = len(inputs[0])
    if _BUDGET.get() == math.inf:
        with torch.no_grad():
            parts = [function(*p) for p in zip(*(x.split(FIT_BATCH) for x in inputs), strict=True)]
        return parts[0] if len(parts) == 1 and isinstance(parts[0], Tensor) else torch.cat(parts)

    def compute(index: Tensor) -> Tensor:
        return function(*(x[index] if isinstance(x, Tensor) else x._compute(index) for x in inputs))

    later = Deferred(compute, count)
    return later if later.bytes_each * count > _BUDGET.get() else later.read(torch.arange(count))


def sample(x: Any, y: Tensor | None, *, fits: bool) -> tuple[Tensor, Tensor | None]:
    """What a stage is fitted on: all trials if they are held, or as many as the budget allows.

    Those are evenly spaced within each class. A stage with nothing to fit needs only one.
    """
    if isinstance(x, Tensor):
        return x, y
    share = _BUDGET.get() / (x.bytes_each * len(x)) if fits else 0.0
    classes = torch.zeros(len(x)) if y is None or y.is_floating_point() else y.cpu()
    picks = []
    for k in classes.unique():
        own = (classes == k).nonzero()[:, 0]
        count = min(len(own), max(8 if fits else 1, int(share * len(own))))
        picks.append(own[torch.arange(count) * len(own) // count])
    index = torch.cat(picks).sort().values
    return x.read(index), None if y is None else y[index]
