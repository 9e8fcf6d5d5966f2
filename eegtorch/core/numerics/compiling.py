"""Run a module through ``torch.compile``, with the precision that its operators promise."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core.numerics.precision import without_tf32


class Compiled:
    """Calls ``function`` as compiled code, in which the kernels stay and the rest is fused.

    An operator cannot turn TF32 off from within compiled code, so it is off for the whole call.

    Args:
        module: Whose mode counts.
        function: Its ``forward``.
    """

    def __init__(self, module: nn.Module, function: Callable[..., Tensor]) -> None:
        self._module, self._function, self._is_warm = module, function, False
        self._compiled = torch.compile(function)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is compiled anew."""
        return type(self), (self._module, self._function)

    def __call__(self, x: Tensor, **keyed: Any) -> Tensor:
        """The same result as ``function(x)``."""
        if not (self._is_warm or self._module.training):
            # This makes the filters' plans, which compiled code would design again at every call.
            with torch.no_grad():
                self._function(x, **keyed)
        self._is_warm = True
        return without_tf32(self._compiled, (x,), keyed)
