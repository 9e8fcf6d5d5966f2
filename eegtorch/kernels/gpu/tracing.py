"""Follow a torch function through one item, and note how each value comes from the inputs.

It runs on zeros on the host. A value is known by its memory, so every view needs no rule of its
own. Whatever does not depend on the inputs is worked out there and then, and becomes a constant.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Literal

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from eegtorch.kernels.gpu.rewriting import REWRITTEN


@dataclass(eq=False)
class Value:
    """A tensor of the trace. Its ``detail`` depends on its kind.

    ======== ==========================================================
    input    its place among the inputs
    constant a number, or a tensor
    map      a template of Triton code, with a field for each source
    view     the offset and strides within the source, taken as dense
    join     the axis, and where along it each source starts
    reduce   ``"sum"`` or ``"amax"``, and the axes, which keep a size of 1
    ======== ==========================================================
    """

    kind: Literal["input", "constant", "map", "view", "join", "reduce"]
    shape: tuple[int, ...]
    dtype: torch.dtype
    detail: Any
    sources: tuple["Value", ...] = ()


_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "bitwise_and": "&", "bitwise_or": "|"}
_TESTS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_TEMPLATES = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in (_SIGNS | _TESTS).items()},
    **{name: f"tl.{name}({{0}})" for name in ("abs", "exp", "log", "sin", "cos", "floor")},
    "sqrt": "root({0})",
    "neg": "-{0}",
    "bitwise_not": "{0} == 0",
}
_READ_NO_VALUES = {"zeros_like", "ones_like", "full_like", "new_zeros", "new_ones", "new_full"}


def trace(function: Callable[..., Sequence[Tensor]], inputs: Sequence[Tensor]) -> list[Value]:
    """The results of ``function``, for dense inputs on the host."""
    with _Tracer() as tracer:
        for place, x in enumerate(inputs):
            tracer.bind(x, "input", place)
        results = function(*inputs)
    return [tracer.value(result) for result in results]


def _memory(x: Tensor) -> int:
    return x.untyped_storage().data_ptr()


class _Tracer(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        # The tensors are held, so that no other gets their memory.
        self._known: dict[int, tuple[Tensor, Value]] = {}

    def bind(self, x: Tensor, kind: Any, detail: Any, *sources: Value) -> Tensor:
        self._known[_memory(x)] = x, Value(kind, tuple(x.shape), x.dtype, detail, sources)
        return x

    def value(self, x: Any, dtype: torch.dtype | None = None) -> Value:
        if not isinstance(x, Tensor) or _memory(x) not in self._known:
            return _constant(torch.as_tensor(x, dtype=dtype))
        whole, found = self._known[_memory(x)]
        if (x.shape, x.stride()) != (whole.shape, whole.stride()):
            layout = x.storage_offset(), x.stride()
            found = Value("view", tuple(x.shape), x.dtype, layout, (found,))
        if dtype in (None, x.dtype):
            return found
        cast = "{0} != 0" if dtype == torch.bool else f"{{0}}.to(tl.{str(dtype)[6:]})"
        return Value("map", found.shape, dtype or x.dtype, cast, (found,))

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = func.overloadpacket.__name__, kwargs or {}
        if func.has_kernel_for_dispatch_key(torch.DispatchKey.CompositeImplicitAutograd):
            with self:
                return func.decompose(*args, **kwargs)
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, Tensor)]
        is_layout = func.is_view or name == "_unsafe_view" or torch.Tag.inplace_view in func.tags
        is_constant = name in _READ_NO_VALUES or all(_memory(x) not in self._known for x in tensors)
        if is_layout or is_constant:
            return func(*args, **kwargs)
        if name.endswith("_"):
            return self._in_place(name[:-1], *args, **kwargs)
        alpha = kwargs.get("alpha", 1)
        with self:
            if alpha != 1:
                return func(args[0], args[1] * alpha)
            if kwargs.get("rounding_mode") == "floor":
                return (args[0] / args[1]).floor()
            if name in REWRITTEN:
                return REWRITTEN[name](*args, **kwargs)
        result = func(*args, **kwargs).clone(memory_format=torch.contiguous_format)
        return self.bind(result, *self._describe(name, result, args, kwargs))

    def _in_place(self, name: str, x: Tensor, *rest: Any, **options: Any) -> Tensor:
        if not x.is_contiguous() or x.nbytes != x.untyped_storage().nbytes():
            raise NotImplementedError(f"a fused function cannot write {name}_ to part of a tensor")
        with self:
            result = getattr(torch.ops.aten, name)(x, *rest, **options)
        return self.bind(x, "map", "{0}", self.value(result, x.dtype))

    def _describe(self, name: str, result: Tensor, args: Any, kwargs: Any) -> tuple[Any, ...]:
        dtype = result.dtype
        if name in _TEMPLATES and not kwargs.get("rounding_mode"):
            dtype = torch.result_type(*args) if name in _TESTS else dtype
            return "map", _TEMPLATES[name], *(self.value(x, dtype) for x in args)
        if name == "where":
            sides = (self.value(x, dtype) for x in args[1:])
            return "map", "tl.where({0}, {1}, {2})", self.value(args[0]), *sides
        if name in ("_to_copy", "clone"):
            return "map", "{0}", self.value(args[0], dtype)
        if name == "cat":
            parts = [x for x in args[0] if x.numel()]
            axis = (args[1] if len(args) > 1 else 0) % result.ndim
            starts = list(accumulate((x.shape[axis] for x in parts[:-1]), initial=0))
            return "join", (axis, starts), *(self.value(x, dtype) for x in parts)
        shape = tuple(args[0].shape)
        if name == "flip":
            strides, offset = [math.prod(shape[k + 1 :]) for k in range(len(shape))], 0
            for axis in args[1]:
                offset, strides[axis] = offset + (shape[axis] - 1) * strides[axis], -strides[axis]
            return "view", (offset, strides), self.value(args[0])
        if name in ("sum", "amax"):
            given = args[1] if len(args) > 1 and args[1] else range(len(shape))
            axes = sorted({axis % len(shape) for axis in given})
            kept = tuple(1 if k in axes else n for k, n in enumerate(shape))
            found = Value("reduce", kept, dtype, (name, axes), (self.value(args[0], dtype),))
            return "view", (0, result.stride()), found
        raise NotImplementedError(f"a fused function cannot use {name}")


def _constant(x: Tensor) -> Value:
    first = x.detach().flatten()[0]
    detail = first.item() if (x == first).all() else x.detach().clone()
    return Value("constant", tuple(x.shape), x.dtype, detail)
