"""Compare an operation's Triton kernels with its portable form, before a call first relies on them.

Autograd is used only on the host, since such a call may come from within a backward pass.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from eegtorch.kernels import _trust
from eegtorch.kernels._calling import as_tuple
from eegtorch.kernels.gpu import Declined, samples

if TYPE_CHECKING:
    from eegtorch.kernels._operation import Operation

TAKEN: dict[tuple[Any, ...], bool] = {}


def require(operation: "Operation", arguments: Sequence[Any]) -> None:
    """Raise ``Declined`` unless the kernels of this call, and of its backward, have passed."""
    device, sample = arguments[0].device, samples.like(operation.name, arguments)
    tracks = torch.is_grad_enabled() and operation.backward is not None
    needed = tuple(tracks and x.requires_grad for x in arguments if isinstance(x, Tensor))
    if (key := (operation.name, device, sample, needed)) not in TAKEN:
        try:
            with _trust.guarded(operation.name, device), torch.no_grad():
                _compare(operation, sample, needed, device)
            _trust.note_passed(operation.name, device)
            TAKEN[key] = True
        except Declined:
            TAKEN[key] = False
    if not TAKEN[key]:
        raise Declined


def _compare(
    operation: "Operation", sample: samples.Sample, needed: Sequence[bool], device: torch.device
) -> None:
    on_host = _trust.apart(lambda: samples.drawn(sample))
    arguments = [x.to(device) if isinstance(x, Tensor) else x for x in on_host]
    outputs = as_tuple(operation.registered(*arguments))
    places = [k for k, need in enumerate(needed) if need]

    def portably(roughness: int) -> tuple[list[Tensor], list[Tensor]]:
        assert operation.portable is not None
        rough = [_trust.roughened(x, roughness) if isinstance(x, Tensor) else x for x in on_host]
        return _in_float64(operation.portable, rough, places)

    (expected, grads), (nearby, _) = _trust.apart(lambda: (portably(0), portably(1)))
    n = len(grads)
    found: list[Any] = list(outputs[:n])
    if places and operation.backward is not None:
        given = [grad.to(y) for grad, y in zip(grads, found, strict=True)]
        with contextlib.suppress(Declined):  # as it then will be in the real backward pass
            slopes = operation.backward(
                given if n > 1 else given[0], needed, outputs[n:], *arguments
            )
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
