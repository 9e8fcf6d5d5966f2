"""From cortical activity to what is recorded: scalp EEG, and BOLD through a balloon model."""

from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from eegtorch._torch_private import is_transformed
from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.safe import centred, divide
from eegtorch.errors import InputError
from eegtorch.simulate._dynamics import Dynamics, State

_BINS = 8  # of neural activity in each scan
_LEAST_FLOW, _FASTEST_FALL = 0.15, 6.0


class Balloon(Dynamics):
    """The BOLD response to neural activity, by Buxton's balloon model and Friston's flow model.

    The input is neural activity, 0 at rest and about 1 for a strong stimulus. The output is the
    fractional change in the BOLD signal. The states are the vasodilatory signal, and the logarithms
    of blood flow, blood volume and deoxyhaemoglobin relative to rest. The logarithms keep those
    three positive.

    The defaults are those of Friston and colleagues (2003). In that paper the flow is linear in the
    input, so it would turn negative for an input below about -0.4, or in the undershoot after a
    strong block. Here the flow stays above 15 % of its resting value, and its rate of fall is at
    most six times its excess over that floor per second. Milder responses are the same as the
    paper's.

    The parameters, with their defaults, are:

    - ``decay=0.65``: rate at which the vasodilatory signal decays, in 1/s.
    - ``feedback=0.41``: strength of the flow's negative feedback on that signal, in 1/s^2.
    - ``transit=0.98``: mean transit time of blood through the balloon, in seconds.
    - ``stiffness=0.32``: Grubb's exponent, by which the steady volume is ``flow^stiffness``.
    - ``extraction=0.34``: fraction of the blood's oxygen that is extracted at rest.
    - ``volume=0.02``: fraction of the tissue that is blood at rest, which scales the output.

    Args:
        sfreq: Sampling rate of the input and the output in hertz.
        max_step: Longest integration step in seconds. None means 0.125 s.
        learnable: Names of the parameters that training may scale by a positive factor.
        **parameters: Values for any of the parameters above. A tensor is broadcast against the
            input's leading axes, and receives a gradient.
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
        """Simulate, and return the course of every state variable.

        Args:
            x: Neural activity, ``(..., time)``, 0 at rest and about 1 for a strong stimulus.

        Returns:
            The vasodilatory signal and the logarithms of flow, volume and deoxyhaemoglobin,
            ``(4, ..., time)``.

        Raises:
            InputError: If the input is so strong that the steps diverge. This is checked only on a
                CPU.
        """
        found = super().states(x)
        can_look = type(x) is Tensor and x.is_cpu and not is_transformed()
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
    """The simulated recordings that :func:`observe` gives.

    Attributes:
        eeg: Scalp EEG in volts, ``(..., electrode, time)``.
        bold: Fractional change in each column's BOLD signal, ``(..., column, scan)``.
    """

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
    """Simulate the scalp EEG and the BOLD signal of cortical columns.

    For the EEG, each column is a dipole whose moment is proportional to its potential, with the
    mean removed. For BOLD, the potential's relative change from its mean during the first scan
    drives a :class:`Balloon`. The first scan thus counts as rest, so leave out the transient at the
    simulation's start.

    Args:
        potentials: The columns' potentials in volts, ``(..., column, time)``, as from
            :class:`JansenRit`.
        sfreq: Their sampling rate in hertz.
        gain: The gain in V per A m of a dipole with fixed orientation at each column,
            ``(electrode, column)``.
        tr: Repetition time, the seconds from one scan to the next. Each BOLD value is that at a
            scan's end.
        moment: Dipole moment in A m for each volt of a column's potential.
        efficacy: The balloon's input when a potential is twice its resting value.

    Returns:
        The EEG in volts, ``(..., electrode, time)``, and the BOLD signal, ``(..., column, scan)``.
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
