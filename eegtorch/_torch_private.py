"""Every use of torch's private parts, which any release of torch may move or remove.

``tests/test_torch_private.py`` has a test for each, and fails if another module reaches for one.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.autograd import forward_ad

F = TypeVar("F", bound=Callable[..., Any])


def is_transformed() -> bool:
    """Whether this is within ``torch.func`` or ``torch.vmap``."""
    return torch._C._are_functorch_transforms_active()


def differentiates_by_transform() -> bool:
    """Whether this is within forward mode, or any transform of ``torch.func`` but ``vmap``."""
    return forward_ad._current_level >= 0 or (
        is_transformed()
        and any(
            one.key() != torch._C._functorch.TransformType.Vmap
            for one in torch._C._functorch.get_interpreter_stack()
        )
    )


def outside_transforms() -> AbstractContextManager[Any]:
    """Within it, no transform of ``torch.func`` applies."""
    return torch._functorch.pyfunctorch.temporarily_clear_interpreter_stack()


def is_jit_tracing() -> bool:
    """``torch.jit.is_tracing`` in a tenth of its time."""
    return bool(torch._C._is_tracing())


def constant_when_compiled(function: F) -> F:
    """``torch.compiler.assume_constant_result``, without the second that its import takes.

    ``torch.compile`` calls the function while it traces, and keeps the result in place of the call.
    """
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


@constant_when_compiled
def is_exporting() -> bool:
    """``torch.compiler.is_exporting``, which up to torch 2.11 is true in any compiled code too."""
    return torch.compiler.is_exporting()


def _keys(*names: str) -> int:
    """The bits of those dispatch keys that this torch has."""
    known = [getattr(torch._C.DispatchKey, name, None) for name in names]
    bits = 0
    for key in filter(None, known):
        bits |= torch._C.DispatchKeySet(key).raw_repr()
    return bits


_UNUSUAL_KEYS = ~_keys(
    *("CPU", "AutogradCPU", "AutocastCPU", "CUDA", "AutogradCUDA", "AutocastCUDA"),
    *("PrivateUse1", "AutocastPrivateUse1", "ADInplaceOrView", "BackendSelect"),
)


def are_plain(values: Iterable[object]) -> bool:
    """Whether the tensors among these are just their memory, and nothing watches their operations.

    That rules out fake, batched and lazily negated tensors, and every tracer, transform, dispatch
    mode and profiler. Autograd is not considered.
    """
    keys = torch._C._dispatch_tls_local_include_set().raw_repr()
    for value in values:
        if isinstance(value, Tensor):
            keys |= torch._C._dispatch_keys(value).raw_repr()
    return not (keys & _UNUSUAL_KEYS or torch._C._autograd._profiler_enabled())


def is_any_autocast_enabled() -> bool:
    """Whether autocast is on for some kind of device."""
    return torch._C._is_any_autocast_enabled()


def fp32_precision(backend: str, operation: str) -> str:
    """Such as ``torch.backends.cuda.matmul.fp32_precision``, in a tenth of its time."""
    return torch._C._get_fp32_precision_getter(backend, operation)


def set_fp32_precision(backend: str, operation: str, precision: str) -> None:
    """Set what :func:`fp32_precision` reads."""
    torch._C._set_fp32_precision_setter(backend, operation, precision)


def next_node_number() -> int:
    """The number that this thread's next autograd node will get. They rise."""
    return torch._C._autograd._get_sequence_nr()


def node_number(node: torch.autograd.graph.Node) -> int:
    """The number that an autograd node got when it was made."""
    return node._sequence_nr()


def hold_until_backward_ends(callback: Callable[[], None]) -> None:
    """The running backward pass calls it if it succeeds, and lets go of it however it ends."""
    torch.autograd.Variable._execution_engine.queue_callback(callback)


def has_hooks(module: nn.Module) -> bool:
    """Whether calling the module would run a hook, of its own or global."""
    every = nn.modules.module
    return bool(
        module._forward_hooks
        or module._forward_pre_hooks
        or module._backward_hooks
        or module._backward_pre_hooks
        or every._global_forward_hooks
        or every._global_forward_pre_hooks
        or every._global_backward_hooks
        or every._global_backward_pre_hooks
    )


def children_by_name(module: nn.Module) -> Mapping[str, Any]:
    """``named_children``, except that a child which is held twice is listed twice."""
    return module._modules


def is_dropout_or_batch_norm(module: nn.Module) -> bool:
    """Whether it is one of torch's dropout or batch-norm layers, of any dimension."""
    return isinstance(module, nn.modules.dropout._DropoutNd | nn.modules.batchnorm._BatchNorm)
