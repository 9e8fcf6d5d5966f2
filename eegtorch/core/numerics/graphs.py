"""Replay a module's kernels from a CUDA graph, in one launch."""

import contextlib
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core.numerics import plans
from eegtorch.core.numerics.products import products_only

Function = Callable[[Tensor], Tensor]
_DEVICES = ("cuda",)
_MOST_GRAPHS = 4  # each holds the memory of a whole pass


class Captured:
    """Calls ``function``, from a graph where it can. On other devices it only calls it.

    A graph serves one shape of batch and one mode. It reads the module's tensors where they lie, so
    it follows an optimiser's steps, but hooks do not run in it.

    Args:
        module: Whose parameters get gradients, and whose mode counts.
        function: Its call, or its ``forward``.
    """

    def __init__(self, module: nn.Module, function: Function) -> None:
        self._module, self._function = module, function
        self._graphs: dict[Hashable, Function] = {}
        self._seen: set[Hashable] = set()
        self._held: list[object] = []
        self._places: tuple[int, ...] = ()
        self._has_failed = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy captures its own graphs."""
        return type(self), (self._module, self._function)

    def __call__(self, x: Tensor) -> Tensor:
        """The same result as ``function(x)``."""
        if self._has_failed or x.device.type not in _DEVICES or x.numel() == 0:
            return self._function(x)
        tensors = [*self._module.parameters(), *self._module.buffers()]
        if (places := tuple(tensor.data_ptr() for tensor in tensors)) != self._places:
            self._places, self._graphs, self._held = places, {}, []  # it was moved or fitted again
        learning = tuple(torch.is_grad_enabled() and t.requires_grad for t in (x, *tensors))
        mode = self._module.training, torch.is_inference_mode_enabled(), learning
        key = x.shape, x.dtype, x.device, mode
        # Without gradients it waits for a shape to recur, as that of a last batch seldom does.
        is_due = (any(learning) or key in self._seen) and len(self._graphs) < _MOST_GRAPHS
        self._seen.add(key)
        if is_due and key not in self._graphs:
            self._capture(key, x, any(learning))
        return self._graphs.get(key, self._function)(x)

    def _capture(self, key: Hashable, x: Tensor, with_gradients: bool) -> None:
        try:
            with plans.capturing(self._held), products_only(), _as_it_was(self._module, x.device):
                capture = self._both_passes if with_gradients else self._forward_pass
                self._graphs[key] = capture(x.detach().clone().requires_grad_(x.requires_grad))
        except torch.OutOfMemoryError:
            raise
        except RuntimeError as error:
            self._has_failed = True
            warnings.warn(
                f"the model could not be captured in a CUDA graph ({str(error).splitlines()[0]}), "
                "as when a stage waits for the GPU, so it runs without one; leave out capture",
                RuntimeWarning,
                stacklevel=3,
            )

    def _forward_pass(self, x: Tensor) -> Function:
        side, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
        side.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(side):
            self._function(x)  # the kernels are compiled and checked, and the plans made
        torch.cuda.current_stream().wait_stream(side)
        # Other threads may pin batches meanwhile.
        with torch.cuda.graph(graph, capture_error_mode="thread_local"):
            y = self._function(x)

        def replay(batch: Tensor) -> Tensor:
            x.copy_(batch)
            graph.replay()
            return y.clone()

        return replay

    def _both_passes(self, x: Tensor) -> Function:
        both = _Called(self._module, self._function)
        return torch.cuda.make_graphed_callables(both, (x,), allow_unused_input=True)  # type: ignore[return-value]


class _Called(nn.Module):
    """torch replaces the ``forward`` of what it captures, so it gets this and not the module."""

    def __init__(self, module: nn.Module, function: Function) -> None:
        super().__init__()
        self.module, self._function = module, function

    def forward(self, x: Tensor) -> Tensor:
        return self._function(x)


@contextlib.contextmanager
def _as_it_was(module: nn.Module, device: torch.device) -> Iterator[None]:
    """The passes before a capture must leave no mark on batch norm, nor in autocast's cache."""
    before = [buffer.clone() for buffer in module.buffers()] if module.training else []
    caches = torch.is_autocast_cache_enabled()
    torch.set_autocast_cache_enabled(False)
    try:
        with torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext():
            yield
    finally:
        torch.set_autocast_cache_enabled(caches)
        for buffer, value in zip(module.buffers(), before, strict=False):
            buffer.data.copy_(value)


def capture(module: nn.Module) -> None:
    """Have every later call of ``module`` go through a :class:`Captured`."""
    module.forward = Captured(module, module.forward)
