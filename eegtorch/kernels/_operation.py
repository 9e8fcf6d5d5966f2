"""What makes a compiled kernel an operation of torch: ``torch.ops.eegtorch.NAME``."""

import contextlib
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor

from eegtorch._torch_private import are_plain, constant_when_compiled
from eegtorch.errors import InputError
from eegtorch.kernels import _trust, gpu
from eegtorch.kernels._calling import as_tuple, call
from eegtorch.kernels._choice import runs_native, runs_triton

F = TypeVar("F", bound=Callable[..., Any])
_FLOATS = (torch.float32, torch.float64)
_LIBRARY = torch.library.Library("eegtorch", "DEF")
OPERATIONS: dict[str, "Operation"] = {}


class Operation:
    """A kernel with its fake form, its backward and its vmap rule.

    Args:
        outputs: Has the kernel's name and arguments. It checks them and returns the empty outputs,
            so it is the fake form too, and nothing unchecked reaches the kernel.
        n_batched: So many leading arguments, and all outputs, have a first axis of independent
            items, into which vmap folds its own. With 0 it loops.
        n_results: So many leading outputs are differentiable.
        is_linear: Says of the arguments whether the result is linear in the first one, which then
            need not be kept for its own gradient.
    """

    def __init__(
        self,
        outputs: Callable[..., Any],
        n_batched: int,
        n_results: int,
        is_linear: Callable[..., bool],
    ) -> None:
        self.name, self._outputs = outputs.__name__, outputs
        self._n_batched, self._n_results, self._is_linear = n_batched, n_results, is_linear
        self.backward: Callable[..., Sequence[Tensor | None] | None] | None = None
        self.portable: Callable[..., Any] | None = None
        _LIBRARY.define(self.name + torch.library.infer_schema(outputs, mutates_args=()))
        for key in ("CPU", "CUDA", "PrivateUse1"):
            _LIBRARY.impl(self.name, self._run, key)
        self.registered = getattr(torch.ops.eegtorch, self.name).default
        torch.library.register_fake(self.registered, outputs, lib=_LIBRARY)
        torch.library.register_vmap(self.registered, self._vmap, lib=_LIBRARY)
        torch.library.register_autograd(
            self.registered, self._backward, setup_context=self._keep, lib=_LIBRARY
        )
        OPERATIONS[self.name] = self

    def __call__(self, *arguments: Any) -> Any:
        """Run the registered operation, or the portable form if its Triton kernel declines."""
        x = arguments[0]
        if (x.is_cpu and not gpu.is_interpreted()) or self.portable is None or x.is_meta:
            return self._dispatch(*arguments)
        outputs = self.by_triton(*arguments)
        return self.portable(*arguments) if outputs is None else outputs

    def by_triton(self, *arguments: Any) -> Any:
        """The outputs of its Triton kernel, once that has passed its check; or else None."""
        device = arguments[0].device
        if gpu.is_wanted(device.type) and _passes(self.name, device, self._describe(arguments)):
            try:
                return self._dispatch(*arguments)
            except gpu.Declined:
                pass
        return None

    def _describe(self, arguments: Sequence[Any]) -> tuple[Any, ...]:
        """The ``call`` of ``checking.passes``. Under ``torch.compile`` it fixes all sizes in it."""
        tracks, call = torch.is_grad_enabled() and self.backward is not None, []
        for place, x in enumerate(arguments):
            if isinstance(x, Tensor):
                batch = (None,) if place < self._n_batched else ()
                shape = batch + tuple(map(operator.index, x.shape[len(batch) :]))
                x = x.dtype, shape, tracks and x.requires_grad
            elif isinstance(x, float):  # none decides a kernel's route
                x = 0.0
            elif not isinstance(x, bool):
                x = tuple(x) if isinstance(x, list | tuple) else operator.index(x)
            call.append(x)
        return tuple(call)

    def _dispatch(self, *arguments: Any) -> Any:
        """Run the kernel, without torch's dispatcher if that would only add its cost."""
        if torch.compiler.is_dynamo_compiling() or not are_plain(arguments):
            return self.registered(*arguments)
        if torch.is_grad_enabled():
            for x in arguments:
                if isinstance(x, Tensor) and x.requires_grad:
                    return _WithGradient.apply(*arguments, self)
        return self._run(*arguments)

    def takes(self, x: Tensor) -> bool:
        """Whether an operator on ``x`` should call this, and not its own portable form."""
        return runs_native(x) or (
            self.name in gpu.MODULES
            and runs_triton(x)
            and not _trust.is_replaced(self.name, x.device)
        )

    def takes_without_gradient(self, x: Tensor) -> bool:
        """:meth:`takes`, unless ``x`` needs a gradient: without a compiled one it would not pay."""
        return not (torch.is_grad_enabled() and x.requires_grad) and self.takes(x)

    def gradient(self, function: F) -> F:
        """Decorates the compiled backward: ``(grad, needed, outputs, *arguments)`` to gradients.

        With several results, ``grad`` has one for each, or None for one that was not used.
        It gives those of the leading arguments, or None to leave them to the portable form.
        """
        self.backward = function
        return function

    def portable_form(self, function: F) -> F:
        """Decorates the same function in plain torch, which also gives higher derivatives."""
        self.portable = function
        return function

    def _run(self, *arguments: Any) -> Any:
        outputs = self._outputs(*arguments)
        if arguments[0].is_cpu and not gpu.is_interpreted():
            call(self.name, *arguments, *as_tuple(outputs))
            return outputs
        device = arguments[0].device
        if arguments[0].numel() == 0:
            raise gpu.Declined
        if any(x.device != device for x in arguments if isinstance(x, Tensor)):
            raise InputError(f"{self.name} got tensors on several devices; move all to {device}")
        with _trust.guarded(self.name.removesuffix("_backward"), device):
            gpu.implementation(self.name)(*arguments, *as_tuple(outputs))
        return outputs

    def _keep(self, ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        extras = as_tuple(output)[self._n_results :]
        ctx.mark_non_differentiable(*extras)
        ctx.set_materialize_grads(False)
        tensors = [value for value in inputs if isinstance(value, Tensor)]
        if self._is_linear(*inputs) and not any(value.requires_grad for value in tensors[1:]):
            tensors[0] = tensors[0].new_zeros(()).expand(tensors[0].shape)
        ctx.save_for_backward(*tensors, *extras)
        ctx.numbers = [None if isinstance(value, Tensor) else value for value in inputs]

    def _backward(self, ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        saved, needed = iter(ctx.saved_tensors), ctx.needs_input_grad[: len(ctx.numbers)]
        arguments = [next(saved) if value is None else value for value in ctx.numbers]
        found: Sequence[Tensor | None] | None = None
        if all(grad is None for grad in grads):
            found = []
        elif self.backward is not None and not torch.is_grad_enabled():
            grad = grads[0] if self._n_results == 1 else grads
            with contextlib.suppress(gpu.Declined):
                found = self.backward(grad, needed, list(saved), *arguments)
        if found is None:
            found = self._through_portable_form(grads, needed, arguments)
        return tuple(found[k] if need and k < len(found) else None for k, need in enumerate(needed))

    def _through_portable_form(
        self, grads: Sequence[Tensor | None], needed: Sequence[bool], arguments: list[Any]
    ) -> list[Tensor | None]:
        if self.portable is None:
            raise InputError(f"torch.ops.eegtorch.{self.name} has no derivative; detach its input")
        if arguments[0].numel() == 0:
            return [
                torch.zeros_like(a) if need else None
                for a, need in zip(arguments, needed, strict=True)
            ]
        higher = torch.is_grad_enabled()
        with torch.enable_grad():
            # Aliases, or an argument that was computed from another would be counted twice.
            aliases = {
                k: x.view_as(x) if x.requires_grad else x.detach().requires_grad_()
                for k, x in enumerate(arguments)
                if needed[k]
            }
            results = self.portable(*(aliases.get(k, x) for k, x in enumerate(arguments)))
        pairs = [
            (result, grad)
            for result, grad in zip(as_tuple(results), grads, strict=False)
            if grad is not None and result.requires_grad
        ]
        found = torch.autograd.grad(
            [result for result, _ in pairs],
            list(aliases.values()),
            [grad for _, grad in pairs],
            create_graph=higher,
            allow_unused=True,
        )
        by_place = dict(zip(aliases, found, strict=True))
        return [by_place.get(k) for k in range(len(arguments))]

    def _vmap(self, info: Any, axes: tuple[int | None, ...], *arguments: Any) -> tuple[Any, Any]:
        size, n = info.batch_size, self._n_batched
        pairs = [
            (a, k if isinstance(a, Tensor) else None) for a, k in zip(arguments, axes, strict=True)
        ]
        if n and all(k is None for _, k in pairs[n:]):
            stacks = [
                a.expand(size, *a.shape) if k is None else a.movedim(k, 0) for a, k in pairs[:n]
            ]
            outputs = as_tuple(self(*(stack.flatten(0, 1) for stack in stacks), *arguments[n:]))
            joined = [output.unflatten(0, stacks[0].shape[:2]) for output in outputs]
        else:
            each = [
                as_tuple(self(*(a if k is None else a.select(k, item) for a, k in pairs)))
                for item in range(size)
            ]
            joined = [torch.stack(parts) for parts in zip(*each, strict=True)]
        return (joined[0], 0) if len(joined) == 1 else (tuple(joined), (0,) * len(joined))


class _WithGradient(torch.autograd.Function):
    """An operation's kernel and its backward, without the dispatcher. The operation comes last."""

    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Any:
        *given, ctx.operation = arguments
        outputs = ctx.operation._run(*given)
        ctx.operation._keep(ctx, given, outputs)
        return outputs

    @staticmethod
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        return *ctx.operation._backward(ctx, *grads), None


@constant_when_compiled
def _passes(name: str, device: torch.device, call: tuple[Any, ...]) -> bool:
    if name not in gpu.MODULES or _trust.is_replaced(name, device):
        return False
    from eegtorch.kernels.gpu import checking

    return checking.passes(OPERATIONS[name], device, call)


def operation(
    *, n_batched: int = 0, n_results: int = 1, is_linear: Callable[..., bool] = lambda *_: False
) -> Callable[[Callable[..., Any]], Operation]:
    """Decorates the ``outputs`` of an :class:`Operation`."""
    return lambda outputs: Operation(outputs, n_batched, n_results, is_linear)


def expect(name: str, x: Tensor, dtype: torch.dtype | None, *shape: int | str) -> None:
    """Require a dtype, or None for float32 or float64, and a size or a name for each axis.

    A named axis may have any size above 0, and one named ``"item"`` may be empty too.
    """
    sizes, dtypes = x.shape, _FLOATS if dtype is None else (dtype,)
    fits = len(sizes) == len(shape) and x.dtype in dtypes
    for axis, wanted in enumerate(shape if fits else ()):
        if wanted != "item" and (sizes[axis] < 1 if type(wanted) is str else sizes[axis] != wanted):
            fits = False
    if not fits:
        raise InputError(
            f"{name} is {x.dtype} of shape {tuple(x.shape)}; give "
            f"{' or '.join(map(str, dtypes))} of shape ({', '.join(map(str, shape))})"
        )


def within(name: str, value: int, least: int, most: int = 2**31) -> None:
    """Require a whole number from ``least`` to ``most``."""
    if not least <= value <= most:
        raise InputError(f"{name}={value} is out of range; give {least} to {most}")
