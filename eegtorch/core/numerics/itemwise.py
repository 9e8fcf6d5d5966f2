"""Let a step that reads its values, as a solver does to stop, run under ``torch.vmap``.

Internal: this module is for eegtorch's other packages, and is not public.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from eegtorch._torch_private import is_transformed, outside_transforms


def itemwise(function: Callable[..., Sequence[Tensor]], *tensors: Tensor) -> Sequence[Tensor]:
    """``function(*tensors)`` without a gradient. It sees plain tensors under any transform.

    The first axis of every input and output must count items, which ``vmap``'s then join.
    """
    if not transformed():
        with torch.no_grad():
            return function(*tensors)
    return _Itemwise.apply(function, *(tensor.detach() for tensor in tensors))


def transformed() -> bool:
    """Whether this is within ``torch.func``, where a tensor may hide that it needs a gradient."""
    return not torch.compiler.is_compiling() and is_transformed()


class _Itemwise(torch.autograd.Function):
    @staticmethod
    def forward(function: Any, *tensors: Tensor) -> Any:
        return tuple(part.clone() for part in function(*tensors))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.mark_non_differentiable(*output)

    @staticmethod
    def vmap(info: Any, dims: Any, function: Any, *tensors: Tensor) -> Any:
        size = info.batch_size
        joined = (
            (x.expand(size, *x.shape) if dim is None else x.movedim(dim, 0)).flatten(0, 1)
            for x, dim in zip(tensors, dims[1:], strict=True)
        )
        found = tuple(part.unflatten(0, (size, -1)) for part in itemwise(function, *joined))
        return found, (0,) * len(found)


def seeded(draw: Callable[[], Tensor]) -> Tensor:
    """A draw from a generator with a fixed seed, which ``vmap`` would refuse as random."""
    if not transformed():
        return draw()
    with outside_transforms():
        return draw()
