"""Fit on a training set whose intermediate results are too large to hold."""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from eegtorch.core.deferred import Deferred, Fetch, values_of
from eegtorch.models._batch_keys import Keyed, rows_of
from eegtorch.models._fitting import FIT_BATCH

_AT_ONCE = FIT_BATCH // 8
_BUDGET: contextvars.ContextVar[float] = contextvars.ContextVar("budget", default=math.inf)


@contextlib.contextmanager
def holding_at_most(n_bytes: float) -> Iterator[None]:
    """Within it, ``fit`` keeps no larger input or output of a stage."""
    token = _BUDGET.set(n_bytes)
    try:
        yield
    finally:
        _BUDGET.reset(token)


def computed_later(compute: Fetch, count: int) -> Deferred:
    """Return a stand-in for ``compute`` of the trials' numbers, which runs on a few at a time."""

    @torch.no_grad()
    def fetch(rows: Tensor) -> Tensor:
        if len(rows) <= _AT_ONCE:
            return compute(rows)
        found = like.new_empty(len(rows), *like.shape[1:])
        for place, some in zip(found.split(_AT_ONCE), rows.split(_AT_ONCE), strict=True):
            place.copy_(compute(some))
        return found

    like = fetch(torch.zeros(1, dtype=torch.long))
    return Deferred(fetch, count, like)


def through(
    function: Callable[..., Tensor], inputs: Sequence[Any], keyed: Keyed | None = None
) -> Any:
    """``function`` of the inputs, each a tensor or deferred. A result beyond the budget is too."""
    count = len(inputs[0])

    def compute(rows: Tensor | slice) -> Tensor:
        return function(*(values_of(x[rows]) for x in inputs), **rows_of(keyed or {}, rows))

    if _BUDGET.get() == math.inf:
        with torch.no_grad():
            parts = [compute(slice(k, k + FIT_BATCH)) for k in range(0, count, FIT_BATCH)]
        return parts[0] if len(parts) == 1 and isinstance(parts[0], Tensor) else torch.cat(parts)
    later = computed_later(compute, count)
    return later if later.nbytes > _BUDGET.get() else later.read()


def sample(x: Any, y: Tensor | None, *, fits: bool) -> tuple[Tensor, Tensor | None, Any]:
    """What a stage is fitted on: all trials if they are held, or as many as the budget allows.

    Those are evenly spaced within each class. A stage with nothing to fit needs only one. Returns
    their ``x``, their ``y`` and their index.
    """
    if isinstance(x, Tensor):
        return x, y, slice(None)
    share = _BUDGET.get() / x.nbytes if fits else 0.0
    has_classes = y is not None and y.ndim == 1 and not y.is_floating_point()
    classes = y.cpu() if y is not None and has_classes else torch.zeros(len(x))
    picks = []
    for k in classes.unique():
        own = (classes == k).nonzero()[:, 0]
        count = min(len(own), max(8 if fits else 1, int(share * len(own))))
        picks.append(own[torch.arange(count) * len(own) // count])
    index = torch.cat(picks).sort().values
    return x[index].read(), None if y is None else y[index], index
