"""Apply a recursive filter to rows of samples: causally, at zero phase, or chunk by chunk."""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor

from eegtorch.core import full_precision, map_chunks
from eegtorch.core.numerics.copying import concatenate
from eegtorch.core.numerics.solving import solve
from eegtorch.filters._bands import Kind
from eegtorch.filters._ladder import design
from eegtorch.filters._state_space import BLOCK, Scan, System, lift, narrow
from eegtorch.kernels import internal as kernels


class Causal:
    """The plan for ``sosfilt`` on rows of ``n_samples``."""

    def __init__(self, system: System, n_samples: int, dtype: torch.dtype) -> None:
        block = lift(system, BLOCK)
        self._block = block.to(dtype)
        self._scan = Scan(block.a, -(-n_samples // BLOCK), dtype)

    def __call__(self, rows: Tensor) -> Tensor:
        """``(row, time)`` to ``(row, band, time)``, starting at rest."""
        return self.run(rows, None)[0]

    def run(self, rows: Tensor, start: Tensor | None) -> tuple[Tensor, Tensor]:
        """The output, and the state at the start of the last block, ``(band, row, state)``."""
        n_rows, n_samples = rows.shape
        n_bands, n_states, _ = self._block.a.shape
        if n_samples % BLOCK:
            rows = concatenate([rows, rows.new_zeros(n_rows, -n_samples % BLOCK)])
        blocks = rows.reshape(1, -1, BLOCK).expand(n_bands, -1, -1)
        states = self._scan((blocks @ self._block.b).view(n_bands, n_rows, -1, n_states), start)
        output = (blocks @ self._block.d).baddbmm_(states.flatten(1, 2), self._block.c)
        return output.view(n_bands, n_rows, -1)[..., :n_samples].transpose(0, 1), states[:, :, -1]


class Streaming:
    """The plan for one chunk of a longer signal.

    It works in float64: a float32 state that is rounded after every short chunk drifts.
    """

    def __init__(self, system: System, n_samples: int) -> None:
        self._causal = Causal(system, n_samples, torch.float64)
        self._n_last = (n_samples - 1) % BLOCK + 1
        self._last = lift(system, self._n_last)

    def __call__(self, rows: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Output ``(row, band, time)`` and next state, from ``state`` ``(row, band, state)``."""
        rows = rows.double()
        output, before_last = self._causal.run(rows, state.transpose(0, 1))
        after = before_last @ self._last.a + rows[:, -self._n_last :] @ self._last.b
        return output, after.transpose(0, 1)


class ZeroPhase:
    """The plan for ``sosfiltfilt`` on rows of ``n_samples``.

    Both passes share one Toeplitz product, so the output of the forward pass is never formed.
    As in SciPy, each end is extended by ``pad`` samples of odd reflection, and each pass starts
    in the steady state of its first input.
    """

    def __init__(
        self, system: System, n_samples: int, dtype: torch.dtype, *, pad: int, passes_dc: bool
    ) -> None:
        self._pad, self._passes_dc = pad, passes_dc
        self._lead = -(n_samples + 2 * pad) % BLOCK
        ahead = lift(system, BLOCK)
        back_b, back_c, back_d = ahead.b.flip(1), ahead.c.flip(2), ahead.d.mT
        eye = torch.eye(system.a.shape[-1], dtype=system.a.dtype, device=system.a.device)
        steady = solve((eye - system.a).mT, system.b.mT).mT

        self._scan = Scan(ahead.a, (self._lead + n_samples + 2 * pad) // BLOCK, dtype)
        self._input_to_pushes = narrow(torch.cat([ahead.b, ahead.d @ back_b], -1), dtype)
        self._ahead_to_push = narrow(ahead.c @ back_b, dtype)
        self._to_turn = narrow(torch.cat([ahead.d, ahead.c], 1)[..., -1:] @ steady, dtype)
        self._input_to_output = narrow(ahead.d @ back_d, dtype)
        self._states_to_output = narrow(torch.cat([ahead.c @ back_d, back_c], 1), dtype)

    def __call__(self, rows: Tensor) -> Tensor:
        """``(row, time)`` to ``(row, band, time)``."""
        n_rows, n_samples = rows.shape
        n_bands, n_states, _ = self._ahead_to_push.shape
        before = 2 * rows[:, :1] - rows[:, 1 : self._pad + 1].flip(-1)
        after = 2 * rows[:, -1:] - rows[:, -self._pad - 1 : -1].flip(-1)
        # Less its first sample, the signal starts at rest, and a DC offset costs no precision.
        level = before[:, :1]
        extended = concatenate([level.expand(-1, self._lead), before, rows, after]).sub_(level)
        blocks = extended.view(1, -1, BLOCK).expand(n_bands, -1, -1)

        pushes = (blocks @ self._input_to_pushes).view(n_bands, n_rows, -1, 2 * n_states)
        push_ahead, push_back = pushes.split(n_states, -1)
        ahead = self._scan(push_ahead)
        last = torch.cat([extended[:, -BLOCK:].expand(n_bands, -1, -1), ahead[:, :, -1]], -1)
        push_back = (ahead.flatten(1, 2) @ self._ahead_to_push).view_as(push_back) + push_back
        back = self._scan(push_back.flip(2), last @ self._to_turn).flip(2)

        states = torch.cat([ahead, back], -1).flatten(1, 2)
        output = (blocks @ self._input_to_output).baddbmm_(states, self._states_to_output)
        first = self._lead + self._pad
        output = output.view(n_bands, n_rows, -1)[..., first : first + n_samples]
        return (output + level if self._passes_dc else output).transpose(0, 1)


def plan_for(
    system: System, kind: Kind, pad: int, n_samples: int, dtype: torch.dtype
) -> Callable[[Tensor], Tensor]:
    """The plan at zero phase with ``pad`` samples at each end, or with 0 the causal one."""
    if not pad:
        return Causal(system, n_samples, dtype)
    return ZeroPhase(system, n_samples, dtype, pad=pad, passes_dc=kind in ("lowpass", "bandstop"))


def joined(system: System) -> Tensor:
    """The one matrix that takes ``(state, input)`` to ``(state, output)``."""
    return torch.cat([torch.cat([system.a, system.c], 2), torch.cat([system.b, system.d], 2)], 1)


@kernels.butterworth.portable_form
@full_precision
def _butterworth(x: Tensor, edges: Tensor, order: int, kind: int, pad: int) -> Tensor:
    name = cast(Kind, kernels.KINDS[kind])
    plan = plan_for(design(edges, 1.0, order, name), name, pad, x.shape[1], x.dtype)
    return map_chunks(plan, x, growth=len(edges))


@kernels.stream.portable_form
def _stream(x: Tensor, state: Tensor, system: Tensor) -> tuple[Tensor, Tensor]:
    parts = System(
        system[:, :-1, :-1], system[:, -1:, :-1], system[:, :-1, -1:], system[:, -1:, -1:]
    )
    y, after = Streaming(parts, x.shape[1])(x, state)
    return y.to(x.dtype), after
