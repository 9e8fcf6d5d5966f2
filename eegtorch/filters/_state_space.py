"""Linear recursions as matrix products, with a sequential depth logarithmic in the length.

Time is cut into blocks. Within a block the response to the input is one Toeplitz product, and
what the block adds to the state is a second product. The states from block to block are again a
linear recursion, a shorter one, solved in the same way. A third product adds their effect.

Vectors are rows, and every matrix has a leading band axis.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

BLOCK = 64
_RADIX = 8
_DIRECT = 20  # a scan of up to this many steps is a single product


class System(NamedTuple):
    """``state' = state @ a + input @ b`` and ``output = state @ c + input @ d``."""

    a: Tensor
    b: Tensor
    c: Tensor
    d: Tensor

    def to(self, dtype: torch.dtype) -> "System":
        """Round to ``dtype``."""
        return System(*(narrow(matrix, dtype) for matrix in self))


def narrow(matrix: Tensor, dtype: torch.dtype) -> Tensor:
    """Round a matrix with entries up to about 1, zeroing those too small to matter.

    Decayed entries would otherwise make subnormal numbers, which slow a CPU many times over.
    """
    negligible = matrix.detach() * (matrix.detach().abs() < torch.finfo(dtype).eps ** 2)
    return (matrix - negligible).to(dtype).contiguous()


def lift(system: System, steps: int) -> System:
    """The system that takes ``steps`` inputs at once, and gives as many outputs."""
    a, b, c, d = system
    powers = torch.eye(a.shape[-1], dtype=a.dtype, device=a.device).expand_as(a).unsqueeze(1)
    square = a.unsqueeze(1)
    while powers.shape[1] <= steps:
        powers, square = torch.cat([powers, powers @ square], 1), square @ square
    driven = b.unsqueeze(1) @ powers[:, :steps]
    impulse = torch.cat([d.unsqueeze(1), driven[:, :-1] @ c.unsqueeze(1)], 1)
    toeplitz = F.pad(impulse, (0, 0, 0, 0, steps - 1, 0)).unfold(1, steps, 1).flip(1)
    return System(
        powers[:, steps],
        driven.flip(1).flatten(1, 2),
        (powers[:, :steps] @ c.unsqueeze(1)).transpose(1, 2).flatten(2),
        toeplitz.transpose(-1, -2).flatten(3).flatten(1, 2),
    )


class Scan:
    """Solves ``state[k + 1] = state[k] @ a + push[k]`` for ``count`` steps."""

    def __init__(self, a: Tensor, count: int, dtype: torch.dtype) -> None:
        eye = torch.eye(a.shape[-1], dtype=a.dtype, device=a.device).expand_as(a)
        self._steps = count if count <= _DIRECT else _RADIX
        group = lift(System(a, eye, eye, torch.zeros_like(a)), self._steps)
        self._group = group.to(dtype)
        self._outer = None if count <= _DIRECT else Scan(group.a, -(-count // _RADIX), dtype)

    def __call__(self, push: Tensor, start: Tensor | None = None) -> Tensor:
        """The state before each step, ``(band, row, count, state)`` like ``push``.

        ``start`` is the first of them, ``(band, row, state)``; zero if None.
        """
        n_bands, n_rows, count, n_states = push.shape
        if count % self._steps:
            push = F.pad(push, (0, 0, 0, -count % self._steps))
        groups = push.reshape(n_bands, -1, self._steps * n_states)
        states = groups @ self._group.d
        if self._outer is not None:
            outer_push = (groups @ self._group.b).view(n_bands, n_rows, -1, n_states)
            start = self._outer(outer_push, start).flatten(1, 2)
        if start is not None:
            states.baddbmm_(start, self._group.c)
        return states.view(n_bands, n_rows, -1, n_states)[:, :, :count]
