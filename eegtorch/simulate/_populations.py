"""Neural masses. Their input is in pulses a second, and their output a mean potential in volts."""

from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from eegtorch.core.checks import check_square
from eegtorch.simulate._dynamics import Dynamics, State, second_order


class AlphaRhythm(Dynamics):
    """Lopes da Silva and others' (1974) thalamic loop, by default just short of oscillating.

    Relay cells excite interneurons (``c1``), which inhibit them (``c2``). Each synapse responds
    with a difference of two exponentials. Noise around 550 pulses a second comes out as alpha. See
    :class:`Dynamics`.
    """

    defaults: ClassVar = {
        "excitation": 1.6e-3,
        "a1": 55.0,
        "a2": 605.0,
        "inhibition": 32e-3,
        "b1": 27.5,
        "b2": 55.0,
        "c1": 32.0,
        "c2": 3.0,
        "rate": 25.0,
        "steepness": 340.0,
        "threshold": 7e-3,
    }
    _max_step = 1e-3

    def _rest(self, p: Any, zero: Tensor) -> State:
        return [zero] * 6

    def _output(self, p: Any, state: State) -> Tensor:
        return state[0] - state[1]

    def _slopes(self, p: Any, state: State, drive: Tensor) -> State:
        def firing(v: Tensor) -> Tensor:
            u = p.steepness * (v - p.threshold)
            below = (-u.abs()).exp()
            return p.rate * torch.where(u <= 0, below, 2 - below)

        excited, inhibited, inner, *slopes = state
        up, down = p.excitation * (p.a2 - p.a1), p.inhibition * (p.b2 - p.b1)
        return [
            *slopes,
            second_order(excited, slopes[0], up * drive, p.a1, p.a2),
            second_order(inhibited, slopes[1], down * p.c2 * firing(inner), p.b1, p.b2),
            second_order(inner, slopes[2], up * p.c1 * firing(excited - inhibited), p.a1, p.a2),
        ]


class JansenRit(Dynamics):
    """The cortical column of 1995: pyramidal cells with an excitatory and an inhibitory loop.

    An input from 120 to 320 pulses a second gives alpha. ``excitation`` and ``inhibition`` are the
    paper's A and B, and ``contacts`` its C. Other arguments are those of :class:`Dynamics`.

    Args:
        coupling: ``(..., target, source)``. Each column's firing, times this, joins the others'
            input, which is then ``(..., column, time)``.
    """

    defaults: ClassVar = {
        "excitation": 3.25e-3,
        "inhibition": 22e-3,
        "a": 100.0,
        "b": 50.0,
        "contacts": 135.0,
        "rate": 5.0,
        "steepness": 560.0,
        "threshold": 6e-3,
    }
    _max_step = 4e-3

    def __init__(
        self,
        sfreq: float,
        *,
        coupling: Tensor | None = None,
        max_step: float | None = None,
        learnable: Sequence[str] = (),
        **parameters: Tensor | float,
    ) -> None:
        super().__init__(sfreq, max_step=max_step, learnable=learnable, **parameters)
        if coupling is not None:
            check_square(coupling)
        self.coupling = coupling

    def _values(self, like: Tensor) -> Any:
        p = super()._values(like)
        if self.coupling is not None:
            p.sizes = self.coupling.to(like).select(-1, 0)  # for the shape of the batch
        return p

    def _rest(self, p: Any, zero: Tensor) -> State:
        return [zero] * 6

    def _output(self, p: Any, state: State) -> Tensor:
        return state[1] - state[2]

    def _slopes(self, p: Any, state: State, drive: Tensor) -> State:
        relayed, excited, inhibited, *slopes = state
        seen = p.contacts * relayed
        potentials = torch.stack([excited - inhibited, seen, seen / 4])
        own, up, down = (p.rate * (p.steepness * (potentials - p.threshold)).sigmoid()).unbind()
        if self.coupling is not None:
            drive = drive + (self.coupling.to(own) @ own.unsqueeze(-1)).squeeze(-1)
        gain = p.excitation * p.a
        return [
            *slopes,
            second_order(relayed, slopes[0], gain * own, p.a, p.a),
            second_order(excited, slopes[1], gain * (drive + 0.8 * p.contacts * up), p.a, p.a),
            second_order(
                inhibited, slopes[2], p.inhibition * p.b * p.contacts / 4 * down, p.b, p.b
            ),
        ]
