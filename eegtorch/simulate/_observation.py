"""From cortical activity to what is recorded: scalp EEG, and BOLD through a balloon model."""

from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.safe import centred, divide
from eegtorch.errors import InputError
from eegtorch.simulate._dynamics import Dynamics, State

_BINS = 8  # of neural activity in each scan
_LEAST_FLOW, _FASTEST_FALL = 0.15, 6.0


class Balloon(Dynamics):
    """Buxton's balloon behind Friston's flow model, with the values of Friston and others (2003).

    The input is neural activity, 0 at rest and about 1 for a strong stimulus. The output is the
    fractional change in BOLD. The states are the dilating signal, and the logarithms of flow,
    volume and deoxyhaemoglobin, which keeps these positive. See :class:`Dynamics`.

    The paper's flow is linear in the input, and would turn negative below about -0.4, or in the
    undershoot after a strong block. So here it stays above 15 % of its resting value, and falls by
    at most six times its excess over that in a second. Milder responses are the paper's.
    """

    defaults: ClassVar = {
        "decay": 0.65,
        "feedback": 0.41,
        "transit": 0.98,
        "stiffness": 0.32,
        "extraction": 0.34,
        "volume": 0.02,
    }
    _max_step = 0.125

    def _rest(self, p: Any, zero: Tensor) -> State:
        return [zero] * 4

    def _slopes(self, p: Any, state: State, drive: Tensor) -> State:
        signal, (flow, volume, deoxy) = state[0], (part.exp() for part in state[1:])
        outflow, extracted = volume ** (1 / p.stiffness), 1 - (1 - p.extraction) ** (1 / flow)
        return [
            drive - p.decay * signal - p.feedback * (flow - 1),
            torch.maximum(signal, _FASTEST_FALL * (_LEAST_FLOW - flow)) / flow,
            (flow - outflow) / (p.transit * volume),
            (flow * extracted / (p.extraction * deoxy) - outflow / volume) / p.transit,
        ]

    def states(self, x: Tensor) -> Tensor:
        """As for any system. On a CPU, an input too strong for the step is refused."""
        found = super().states(x)
        can_look = (
            type(x) is Tensor and x.is_cpu and not torch._C._are_functorch_transforms_active()
        )
        if (
            can_look
            and not torch.compiler.is_compiling()
            and x.isfinite().all()
            and not found.isfinite().all()
        ):
            raise InputError(
                f"the balloon's input reaches {float(x.detach().abs().max()):.3g}, where 1 is a "
                "strong stimulus, and its steps diverge; scale it down, or lower max_step"
            )
        return found

    def _output(self, p: Any, state: State) -> Tensor:
        volume, deoxy = state[2:]
        rho = p.extraction
        return -p.volume * (
            7 * rho * deoxy.expm1()
            + 2 * (deoxy - volume).expm1()
            + (2 * rho - 0.2) * volume.expm1()
        )


class Observed(NamedTuple):
    """Simulated EEG in volts, ``(..., electrode, time)``, and BOLD, ``(..., column, scan)``."""

    eeg: Tensor
    bold: Tensor


@full_precision
def observe(
    potentials: Tensor,
    sfreq: float,
    gain: Tensor,
    tr: float,
    *,
    moment: float = 1e-5,
    efficacy: float = 1.0,
) -> Observed:
    """What electrodes and a scanner see of cortical columns.

    Each column is a dipole in proportion to its potential. Its potential's relative change from the
    first scan drives a :class:`Balloon`, so leave the simulation's start out.

    Args:
        potentials: From :class:`JansenRit`, ``(..., column, time)``.
        sfreq: Their rate in hertz.
        gain: Of dipoles with fixed orientation, ``(electrode, column)``.
        tr: Seconds between scans. Each BOLD value is that at a scan's end.
        moment: A m for each volt.
        efficacy: The balloon's input for a doubled potential.
    """
    period = check_positive("tr", tr) * check_positive("sfreq", sfreq)
    check_signal(potentials, axes=("column", "time"), min_samples=max(_BINS, round(period)))
    check_signal(gain, axes=("electrode", "column"))
    if gain.shape[-1] != potentials.shape[-2]:
        raise InputError(
            f"gain has shape {tuple(gain.shape)} for {potentials.shape[-2]} columns; give "
            f"(electrode, column)"
        )
    n_scans = max(1, int(potentials.shape[-1] / period + 1e-6))
    rows = potentials.narrow(-1, 0, round(n_scans * period)).flatten(0, -2)
    levels = torch.nn.functional.adaptive_avg_pool1d(rows, n_scans * _BINS)
    rest = levels[:, :_BINS].mean(-1, keepdim=True)
    bold = Balloon(_BINS / tr)(efficacy * divide(levels - rest, rest.abs()))[:, _BINS - 1 :: _BINS]
    return Observed(
        moment * gain.to(potentials) @ centred(potentials),
        bold.reshape(*potentials.shape[:-1], n_scans),
    )
