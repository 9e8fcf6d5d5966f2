"""A torch function of one item, run on a batch as one generated kernel."""

import functools
import hashlib
import importlib
import linecache
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels import _trust
from eegtorch.kernels._calling import as_tuple
from eegtorch.kernels.gpu import launching
from eegtorch.kernels.gpu.emitting import emit
from eegtorch.kernels.gpu.tracing import trace

WRITTEN_AND_CHECKED: set[tuple[Any, ...]] = set()
_N_CHECKED = 2  # items


class _Layout(NamedTuple):
    """Of one item of an argument."""

    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: torch.dtype
    is_batched: bool


def run(
    function: Callable[..., Any],
    batched: Sequence[Tensor],
    *shared: Any,
    grads: Sequence[Tensor] = (),
    needed: Sequence[int] = (),
) -> list[Tensor]:
    """The results of ``function(*batched, *shared)``. Raises ``Declined`` if it is not trusted.

    Args:
        function: Of torch, with no branch on values. Its results have the items' axis first.
        batched: Tensors that have the items' axis first.
        shared: Tensors that all items share, and hashable options.
        grads: Those of the function's results, to get gradients in their place.
        needed: The places of the arguments whose gradients those are. Each item gives its own.
    """
    arguments, name = (*batched, *shared, *grads), function.__name__.lstrip("_")
    own = range(len(batched), len(batched) + len(shared))
    layouts = tuple(_layout(x, k not in own) for k, x in enumerate(arguments))
    tensors = [x for x in arguments if isinstance(x, Tensor)]
    with _trust.guarded(name, tensors[0].device):
        program = _program(function, layouts, len(grads), tuple(needed), tensors[0].device)
        if not program.is_checked:
            program.check(tensors)
            _trust.note_passed(name, tensors[0].device)
        return program(tensors)


def run_written(module: str, function: Callable[..., Tensor], x: Tensor, *options: Any) -> Tensor:
    """``function(x, *options)``, by the function of that name in a module of this package."""
    name = function.__name__.lstrip("_")
    with _trust.guarded(name, x.device):
        written = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        if (key := (name, x.device, x.dtype, x.shape[1:], options)) not in WRITTEN_AND_CHECKED:
            found, few = written(x[:_N_CHECKED], *options).cpu(), x[:_N_CHECKED].detach().cpu()
            expected, nearby = _trust.apart(
                lambda: [[function(_trust.roughened(few, k), *options)] for k in (0, 4)]
            )
            _trust.compare([found], expected, nearby, found.dtype == torch.float32)
            _trust.note_passed(name, x.device)
            WRITTEN_AND_CHECKED.add(key)
        return written(x, *options)


def _layout(x: Any, is_batched: bool) -> Any:
    if not isinstance(x, Tensor):
        return x
    shape = (1, *x.shape[1:]) if is_batched else tuple(x.shape)
    strides = tuple(stride if n > 1 else 0 for n, stride in zip(shape, x.stride(), strict=True))
    return _Layout(shape, strides, x.dtype, is_batched)


class _Program:
    def __init__(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        n_grads: int,
        needed: tuple[int, ...],
        device: torch.device,
    ) -> None:
        self._function, self._arguments = function, arguments
        self._n_grads, self._needed, self.is_checked = n_grads, needed, False
        self._layouts = [a for a in arguments if isinstance(a, _Layout)]
        self._results = _trust.apart(
            lambda: trace(
                self._plainly, [torch.zeros(a.shape, dtype=a.dtype) for a in self._layouts]
            )
        )
        name = function.__name__.lstrip("_") + "_backward" * bool(needed)
        self._source = emit(name, self._results, [a.strides for a in self._layouts])
        self._tables = [table.to(device) for table in self._source.tables]
        self._kernel = _compiled(name, self._source.code, len(self._layouts))

    def __call__(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        first, source = tensors[0], self._source
        n = len(first)
        steps = [x.stride(0) if a.is_batched else 0 for x, a in self._paired(tensors)]
        results = [first.new_empty(n, *r.shape[1:], dtype=r.dtype) for r in self._results]
        scratch = [first.new_empty(n, size, dtype=dtype) for dtype, size in source.scratch.items()]
        arguments = *tensors, *steps, *results, *self._tables, *scratch
        # A value may be worked out in two places and then compared, so both must round alike.
        launching.launch(
            self._kernel, n, *arguments, num_warps=source.n_warps, enable_fp_fusion=False
        )
        return results

    def check(self, tensors: Sequence[Tensor]) -> None:
        """On the first items, against the function itself on the host."""
        few = [x[:_N_CHECKED] if a.is_batched else x for x, a in self._paired(tensors)]
        found, on_host = [y.cpu() for y in self(few)], [x.detach().cpu() for x in few]

        def expected(roughness: int) -> list[Tensor]:
            copies = [_trust.roughened(x, roughness) for x in on_host]
            items = [
                [x[k : k + 1] if a.is_batched else x for x, a in self._paired(copies)]
                for k in range(len(few[0]))
            ]
            each = zip(*(self._plainly(*item) for item in items), strict=True)
            return [torch.cat(parts).detach() for parts in each]

        is_single = any(x.dtype == torch.float32 for x in (*few, *found))
        _trust.compare(
            found, *_trust.apart(lambda: (expected(0), expected(4))), is_single=is_single
        )
        self.is_checked = True

    def _paired(self, tensors: Sequence[Tensor]) -> list[tuple[Tensor, _Layout]]:
        return list(zip(tensors, self._layouts, strict=True))

    def _plainly(self, *tensors: Tensor) -> Sequence[Tensor]:
        given = iter(tensors)
        arguments = [next(given).detach() if isinstance(a, _Layout) else a for a in self._arguments]
        leaves = [arguments[k].requires_grad_() for k in self._needed]
        n = len(arguments) - self._n_grads
        results = as_tuple(self._function(*arguments[:n]))
        if not leaves:
            return results
        pairs = [(y, g) for y, g in zip(results, arguments[n:], strict=True) if y.requires_grad]
        slopes = torch.autograd.grad(
            [y for y, _ in pairs], leaves, [g for _, g in pairs], materialize_grads=True
        )
        return [
            slope if self._arguments[k].is_batched else slope.unsqueeze(0)
            for k, slope in zip(self._needed, slopes, strict=True)
        ]


# A captured graph holds the address of a program's tables, so no program is ever dropped.
_program = functools.cache(_Program)


@functools.cache
def _compiled(name: str, code: str, n_inputs: int) -> Any:
    """Triton reads a kernel's source, so that is put where ``inspect`` will find it."""
    file = f"<eegtorch kernel {hashlib.sha256(code.encode()).hexdigest()[:16]}>"
    linecache.cache[file] = len(code), None, code.splitlines(keepends=True), file
    names: dict[str, Any] = {"tl": tl, "root": launching.root, "__name__": __name__}
    exec(compile(code, file, "exec"), names)
    return triton.jit(names[name], do_not_specialize=[f"step{k}" for k in range(n_inputs)])
