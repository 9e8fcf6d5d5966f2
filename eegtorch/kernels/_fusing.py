"""Run a stretch of small torch operations as one kernel on a GPU, and its backward as another."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from eegtorch.kernels._calling import as_tuple
from eegtorch.kernels._choice import runs_triton
from eegtorch.kernels.gpu import Declined

F = TypeVar("F", bound=Callable[..., Any])
# One program does a whole item, and each size of item is compiled. Larger ones are left to torch.
_LARGEST = 2**16
_MOST_SHARED = 2**26  # values in all the items' gradients of an argument that they share


def fused(*item_ndims: int, written_in: str = "") -> Callable[[F], F]:
    """Decorate a function that treats the items of its leading arguments each on its own.

    It must use only the operations that ``gpu/tracing.py`` knows, and not branch on values. It is
    called by position, and gives a tensor or a tuple of them. Of its other arguments, tensors are
    shared by all items, and the rest must be hashable: each value is compiled.

    Args:
        item_ndims: For each leading argument, how many trailing axes make one item. The axes before
            those are the same in all of them, and in the results.
        written_in: A module of ``gpu`` whose kernel stands for the function, in place of a
            generated one. Gradients then come from the function itself.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def wrapper(*arguments: Any) -> Any:
            first, n = arguments[0], len(item_ndims)
            if not is_fused(first, item_ndims[0]):
                return function(*arguments)
            batch = first.shape[: first.ndim - item_ndims[0]]
            items = [x.reshape(math.prod(batch), *x.shape[len(batch) :]) for x in arguments[:n]]
            try:
                results = _Fused.apply((function, written_in), n, *items, *arguments[n:])
            except Declined:
                return function(*arguments)
            shaped = tuple(y.view((*batch, *y.shape[1:])) for y in results)
            return shaped[0] if len(shaped) == 1 else shaped

        return wrapper

    return cast(Callable[[F], F], decorate)


def is_fused(x: Tensor, item_ndim: int) -> bool:
    """Whether a :func:`fused` function of ``x`` would try its kernel."""
    return (
        runs_triton(x)
        and math.prod(x.shape[x.ndim - item_ndim :]) <= _LARGEST
        and not torch._C._are_functorch_transforms_active()
    )


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, form: tuple[Callable[..., Any], str], n: int, *arguments: Any) -> Any:
        from eegtorch.kernels.gpu import programs

        (ctx.function, ctx.module), ctx.n = form, n
        if ctx.module:
            results = [programs.run_written(ctx.module, ctx.function, *arguments)]
        else:
            results = programs.run(ctx.function, arguments[:n], *arguments[n:])
        ctx.options = {k: x for k, x in enumerate(arguments) if not isinstance(x, Tensor)}
        ctx.save_for_backward(*(x if isinstance(x, Tensor) else None for x in arguments))
        return tuple(results)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        arguments = [ctx.options.get(k, x) for k, x in enumerate(ctx.saved_tensors)]
        needed = [k for k, need in enumerate(ctx.needs_input_grad[2:]) if need]
        slopes: Sequence[Tensor | None] = ()
        if not ctx.module:
            with contextlib.suppress(Declined):
                slopes = _by_kernel(ctx.function, ctx.n, arguments, grads, needed)
        if not slopes:
            slopes = gradients_by_autograd(ctx.function, arguments, grads, needed)
        by_place = dict(zip(needed, slopes, strict=True))
        return None, None, *(by_place.get(k) for k in range(len(arguments)))


def _by_kernel(
    function: Callable[..., Any],
    n: int,
    arguments: list[Any],
    grads: Sequence[Tensor],
    needed: list[int],
) -> Sequence[Tensor | None]:
    from eegtorch.kernels.gpu import programs

    is_batched = torch._C._functorch.is_legacy_batchedtensor(grads[0])
    if torch.is_grad_enabled() or is_batched or not is_fused(arguments[0], 0):
        raise Declined
    if any(len(arguments[0]) * arguments[k].numel() > _MOST_SHARED for k in needed if k >= n):
        raise Declined
    each = programs.run(function, arguments[:n], *arguments[n:], grads=grads, needed=needed)
    pairs = zip(needed, each, strict=True)
    return [x if k < n else x[0] if len(x) == 1 else x.sum(0) for k, x in pairs]


def gradients_by_autograd(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    grads: Sequence[Tensor | None],
    needed: Sequence[int],
) -> Sequence[Tensor | None]:
    """Those of the ``needed`` arguments, from a second run. They can be differentiated again."""
    higher = torch.is_grad_enabled()
    with torch.enable_grad():
        # Aliases, or an argument that was computed from another would be counted twice.
        aliases = {
            k: x.view_as(x) if (x := arguments[k]).requires_grad else x.detach().requires_grad_()
            for k in needed
        }
        results = function(*(aliases.get(k, value) for k, value in enumerate(arguments)))
    pairs = [
        (result, grad)
        for result, grad in zip(as_tuple(results), grads, strict=False)
        if grad is not None and result.requires_grad
    ]
    return torch.autograd.grad(
        [result for result, _ in pairs],
        list(aliases.values()),
        [grad for _, grad in pairs],
        create_graph=higher,
        allow_unused=True,
    )
