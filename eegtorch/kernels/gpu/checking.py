"""Compare an operation's Triton kernels with its portable form, before a call first relies on them.

Autograd is used only on the host, since such a call may come from within a backward pass.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import torch
from torch import Tensor

from eegtorch.kernels import _trust
from eegtorch.kernels._calling import as_tuple
from eegtorch.kernels.gpu import Declined, samples

PASSED: set[tuple[Any, ...]] = set()
_BATCHES = (1, 2**20)  # a filter takes one route for few long rows, and another for many


class Operation(Protocol):
    """The parts of an operation that are compared."""

    name: str
    registered: Any
    portable: Callable[..., Any] | None
    backward: Callable[..., Sequence[Tensor | None] | None] | None


@functools.lru_cache(1024)
def passes(operation: Operation, device: torch.device, call: tuple[Any, ...]) -> bool:
    """Whether the kernels take such a call and its backward, at any batch size, and are right.

    ``call`` has the arguments, with each tensor as ``(dtype, shape, whether it needs a gradient)``.
    The shape has None for the size of the batch.
    """
    needed = tuple(x[2] for x in call if _is_tensor(x))
    try:
        for batch in _BATCHES:
            like = functools.partial(_sample, operation.name, call, batch)
            sample = _trust.in_new_thread(like)
            if (key := (operation.name, device, sample, needed)) not in PASSED:
                with _trust.guarded(operation.name, device):
                    _trust.in_new_thread(
                        functools.partial(_compare, operation, sample, needed, device)
                    )
                _trust.note_passed(operation.name, device)
                PASSED.add(key)
    except Declined:
        return False
    return True


def _is_tensor(argument: object) -> bool:
    return isinstance(argument, tuple) and isinstance(argument[0], torch.dtype)


def _sample(name: str, call: tuple[Any, ...], batch: int) -> samples.Sample:
    def empty(dtype: torch.dtype, shape: tuple[int | None, ...], _: bool) -> Tensor:
        return torch.empty([batch if n is None else n for n in shape], dtype=dtype, device="meta")

    return samples.like(name, [empty(*x) if _is_tensor(x) else x for x in call])


def _compare(
    operation: Operation, sample: samples.Sample, needed: Sequence[bool], device: torch.device
) -> None:
    on_host = samples.drawn(sample)
    arguments = [x.to(device) if isinstance(x, Tensor) else x for x in on_host]
    outputs = as_tuple(operation.registered(*arguments))
    places = [k for k, need in enumerate(needed) if need]

    def expect(n_roundings: int) -> tuple[list[Tensor], list[Tensor]]:
        assert operation.portable is not None
        moved = [_trust.perturbed(x, n_roundings) if isinstance(x, Tensor) else x for x in on_host]
        return _in_float64(operation.portable, moved, places)

    (expected, grads), (nearby, _) = _trust.in_new_thread(
        lambda: (expect(0), expect(1)), portably=True
    )
    n = len(grads)
    found: list[Any] = list(outputs[:n])
    if places and operation.backward is not None:
        given = [grad.to(y) for grad, y in zip(grads, found, strict=True)]
        slopes = operation.backward(given if n > 1 else given[0], needed, outputs[n:], *arguments)
        found += [slopes[k] for k in places] if slopes else []
    n, is_single = len(found), arguments[0].dtype == torch.float32
    _trust.compare([y.cpu() for y in found], expected[:n], nearby[:n], is_single)


def _in_float64(
    function: Callable[..., Any], arguments: list[Any], places: list[int]
) -> tuple[list[Tensor], list[Tensor]]:
    """The results and then the gradients at ``places``; and the results' own gradients."""
    arguments = [
        x.double() if isinstance(x, Tensor) and x.is_floating_point() else x for x in arguments
    ]
    leaves = [arguments[k].requires_grad_() for k in places]
    results = as_tuple(function(*arguments))
    grads = [samples.Noise(y.dtype, y.shape).draw(0) for y in results]
    slopes = torch.autograd.grad(results, leaves, grads) if leaves else ()
    return [y.detach() for y in (*results, *slopes)], grads
