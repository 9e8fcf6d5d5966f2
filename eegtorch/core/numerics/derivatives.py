"""Backward passes that give first derivatives only, and say so when asked for more."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor


def first_order(backward: Callable[..., Any]) -> Callable[..., Any]:
    """Decorates a ``backward`` whose result is wrong to differentiate.

    Torch's ``once_differentiable`` raises only if the incoming gradient has a graph, and otherwise
    lets the second derivative be zero in silence. This ties the result to the saved tensors too,
    so one of those must be an input or an output.
    """

    @functools.wraps(backward)
    def wrapped(ctx: Any, *grads: Any) -> Any:
        with torch.no_grad():
            found = backward(ctx, *grads)
        anchors = [t for t in (*grads, *ctx.saved_tensors) if t is not None and t.requires_grad]
        if not (torch.is_grad_enabled() and anchors):
            return found
        if isinstance(found, Tensor):
            return _Final.apply(found, *anchors)
        return tuple(None if part is None else _Final.apply(part, *anchors) for part in found)

    return wrapped


class _Final(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(value: Tensor, *anchors: Tensor) -> Tensor:
        return value.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *grads: Any) -> Any:
        raise RuntimeError(
            "eegtorch's matrix functions, decompositions, Prony and GARCH fits and head models "
            "have first derivatives only; leave them out of what is differentiated twice"
        )


def first_order_only(x: Tensor) -> Tensor:
    """``x``, from a step whose first derivative alone is right, such as one of Newton's."""
    return _Identity.apply(x) if x.requires_grad and torch.is_grad_enabled() else x


class _Identity(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor) -> Tensor:
        return x.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    @first_order
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return grad.clone()
