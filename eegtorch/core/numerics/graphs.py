"""Replay a module's kernels from a CUDA graph, in one launch."""

import contextlib
import warnings
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core.numerics import plans
from eegtorch.core.numerics.products import products_only
from eegtorch.errors import InputError

Function = Callable[..., Tensor]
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
        self._graphs: dict[Hashable, _Graph] = {}
        self._seen: set[Hashable] = set()
        self._places: tuple[int, ...] = ()
        self._waits = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy captures its own graphs."""
        return type(self), (self._module, self._function)

    def __call__(self, x: Tensor, **keyed: Any) -> Tensor:
        """The same result as ``function(x)``. A call with more arguments is never captured."""
        if keyed or self._waits or x.device.type not in _DEVICES or x.numel() == 0:
            return self._function(x, **keyed)
        parameters = list(self._module.parameters())
        places = tuple(one.data_ptr() for one in (*parameters, *self._module.buffers()))
        if places != self._places:  # it was moved or fitted again
            self._places, self._graphs = places, {}
        learning = tuple(torch.is_grad_enabled() and t.requires_grad for t in (x, *parameters))
        kind = x.device.type
        casting = torch.is_autocast_enabled(kind) and torch.get_autocast_dtype(kind)
        training = tuple(part.training for part in self._module.modules())
        mode = training, torch.is_inference_mode_enabled(), learning, casting
        key = x.shape, x.dtype, x.device, mode
        # Without gradients it waits for a shape to recur, as that of a last batch seldom does.
        is_due = (any(learning) or key in self._seen) and len(self._graphs) < _MOST_GRAPHS
        self._seen.add(key)
        if is_due and key not in self._graphs:
            self._capture(key, x, any(learning))
        if (graph := self._graphs.get(key)) is None or graph.is_busy():
            return self._function(x)
        return _Replay.apply(graph, x, *parameters) if any(learning) else graph.forward(x)

    def _capture(self, key: Hashable, x: Tensor, with_gradients: bool) -> None:
        graph = _Graph(_Called(self._module, self._function), x, with_gradients)
        with plans.capturing(graph.plans), products_only(), _as_it_was(self._module, x.device):
            if (wait := graph.warm_up()) is None:
                graph.record()
                self._graphs[key] = graph
                return
        self._waits = True
        warnings.warn(
            f"the model could not be captured in a CUDA graph, because a stage waits for the GPU "
            f"({wait}), so it runs without one; leave out capture",
            RuntimeWarning,
            stacklevel=3,
        )


class _Called(nn.Module):
    """A module whose ``forward`` is ``function``, for ``functional_call``."""

    def __init__(self, module: nn.Module, function: Function) -> None:
        super().__init__()
        self.module, self._function = module, function

    def forward(self, x: Tensor) -> Tensor:
        return self._function(x)


class _Graph:
    """A forward pass and perhaps its backward pass, with the memory that they work in.

    Attributes:
        plans: Those that its kernels read, which must stay where they are.
        n_replays: How often the forward pass has been replayed.
        awaiting: Gives the autograd node of the last replay, until that has run or is dropped.
    """

    def __init__(self, called: _Called, x: Tensor, with_gradients: bool) -> None:
        self._called = called
        self._x = x.detach().clone().requires_grad_(with_gradients and x.requires_grad)
        # Aliases share the parameters' memory. Autograd would tie the parameters themselves to the
        # stream of an earlier pass, on which a capture must not depend.
        self._aliases: dict[str, Tensor] = {
            name: nn.Parameter(parameter.detach(), parameter.requires_grad)
            for name, parameter in (called.named_parameters() if with_gradients else ())
        }
        self._inputs = [self._x, *self._aliases.values()]
        self._forward, self._backward = torch.cuda.CUDAGraph(), torch.cuda.CUDAGraph()
        self.plans: list[object] = []
        self.n_replays = 0
        self.awaiting: Callable[[], object] = lambda: None

    def _output(self) -> Tensor:
        return torch.func.functional_call(self._called, self._aliases, self._x)

    def _gradients(self, y: Tensor, grad: Tensor) -> list[Tensor | None]:
        leaves = [one for one in self._inputs if one.requires_grad]
        # Retained, so that no replay of the backward pass overwrites what it reads.
        found = iter(torch.autograd.grad(y, leaves, grad, retain_graph=True, allow_unused=True))
        return [next(found) if one.requires_grad else None for one in self._inputs]

    def warm_up(self) -> str | None:
        """Compile the kernels and make the plans. Returns torch's message if the passes wait.

        A wait must be found here: one during a capture leaves torch's streams and generator broken.
        """

        def passes() -> None:
            if (y := self._output()).requires_grad:
                self._gradients(y, torch.ones_like(y))

        side = torch.cuda.Stream()
        side.wait_stream(torch.cuda.current_stream())
        try:
            with torch.cuda.stream(side):
                passes()
                with _refusing_waits():
                    passes()
        except RuntimeError as error:
            if "synchroniz" not in str(error):
                raise
            return str(error).splitlines()[0]
        finally:
            torch.cuda.current_stream().wait_stream(side)
        return None

    def record(self) -> None:
        """Capture both passes. Other threads may pin batches meanwhile."""
        try:
            with torch.cuda.graph(self._forward, capture_error_mode="thread_local"):
                y = self._output()
            self._y, self._grad = y.detach(), torch.empty_like(y)
            if y.requires_grad:
                pool = self._forward.pool()
                with torch.cuda.graph(self._backward, pool, capture_error_mode="thread_local"):
                    self._grads, self._saved = self._gradients(y, self._grad), y
        except torch.OutOfMemoryError:
            raise
        except RuntimeError as error:
            raise InputError(
                f"capturing the model in a CUDA graph failed ({str(error).splitlines()[0]}), after "
                "which this process cannot use the GPU safely; start again, and leave out capture"
            ) from error

    def is_busy(self) -> bool:
        """Whether a backward pass still needs what the last replay left in memory."""
        return self.awaiting() is not None

    def forward(self, x: Tensor) -> Tensor:
        """Replay the forward pass. The result is a copy, as the next replay overwrites its own."""
        self._x.detach().copy_(x)
        self._forward.replay()
        self.n_replays += 1
        return self._y.clone()

    def backward(self, grad: Tensor) -> Sequence[Tensor | None]:
        """Copies of the gradients of the input and the parameters, since autograd keeps them."""
        self._grad.copy_(grad)
        self._backward.replay()
        return [None if one is None else one.clone() for one in self._grads]


class _Replay(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, graph: _Graph, x: Tensor, *parameters: Tensor) -> Tensor:
        y = graph.forward(x)
        ctx.graph, ctx.replay, graph.awaiting = graph, graph.n_replays, weakref.ref(ctx)
        return y

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        if ctx.replay != ctx.graph.n_replays or torch.is_grad_enabled():
            raise InputError(
                "a captured model gives first derivatives only, and none for a batch after the "
                "next one has run; leave out capture"
            )
        ctx.graph.awaiting = lambda: None
        return None, *ctx.graph.backward(grad)


@contextlib.contextmanager
def _refusing_waits() -> Iterator[None]:
    """Within it, an operation that makes the host wait for the GPU raises."""
    warnings.filterwarnings("ignore", "Synchronization debug mode is a prototype")
    before = torch.cuda.get_sync_debug_mode()
    torch.cuda.set_sync_debug_mode("error")
    try:
        yield
    finally:
        torch.cuda.set_sync_debug_mode(before)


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
