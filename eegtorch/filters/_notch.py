"""Removal of mains hum and its harmonics."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core import Stage
from eegtorch.core.checks import check_count, check_frequency, check_positive
from eegtorch.core.numerics.plans import stage_for
from eegtorch.errors import InputError
from eegtorch.filters._butterworth import Butterworth


class Notch(Stage):
    """Remove mains hum, and optionally its harmonics.

    Each frequency gets a second-order notch, equal to ``scipy.signal.iirnotch``, and the notches
    are applied one after another.

    Args:
        freq: Mains frequency in hertz.
        sfreq: Sampling rate in hertz.
        width: Width of each notch in hertz, between the -3 dB points of one pass. A notch rings for
            about ``1 / width`` seconds at the ends of the signal.
        n_harmonics: How many multiples of ``freq`` to remove, counting ``freq`` itself; None for
            all below Nyquist.
        zero_phase: Run each notch forward and backward. Otherwise the filter is causal.
    """

    def __init__(
        self,
        freq: float,
        sfreq: float,
        *,
        width: float = 2.0,
        n_harmonics: int | None = 1,
        zero_phase: bool = True,
    ) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self.zero_phase = self.looks_ahead = zero_phase
        freq = check_frequency("freq", freq, sfreq)
        width = check_frequency("width", width, sfreq)
        most = math.ceil(sfreq / 2 / freq) - 1
        count = most if n_harmonics is None else check_count("n_harmonics", n_harmonics)
        if count > most:
            raise InputError(
                f"n_harmonics={count} reaches {count * freq:g} Hz, not below the Nyquist frequency "
                f"of {sfreq / 2:g} Hz; lower it to {most} or pass n_harmonics=None"
            )
        self._notches = [
            Butterworth(
                *_edges(k * freq, width, sfreq), sfreq, order=1, zero_phase=zero_phase, stop=True
            )
            for k in range(1, count + 1)
        ]

    def forward(self, x: Tensor) -> Tensor:
        """Filter along the last axis.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            ``(..., time)``.
        """
        for stage in self._notches:
            x = stage(x)
        return x

    def stream(self, x: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Filter the next chunk of a signal. The filter must have ``zero_phase=False``.

        Chunks of any lengths give the same result as a single pass over the whole signal.

        Args:
            x: The next samples, ``(..., time)``.
            state: The state that the previous call returned; None to start at rest.

        Returns:
            The filtered chunk, ``(..., time)``, and the state to pass with the next chunk.
        """
        before = (
            [None] * len(self._notches)
            if state is None
            else state.tensor_split(len(self._notches), -1)
        )
        after = []
        for stage, part in zip(self._notches, before, strict=True):
            x, carried = stage.stream(x, part)
            after.append(carried)
        return x, torch.cat(after, -1)

    def frequency_response(self, freqs: Tensor | Sequence[float]) -> Tensor:
        """The complex gain of all the notches together, over both passes if zero-phase.

        Args:
            freqs: Frequencies in hertz, ``(frequency,)``.

        Returns:
            ``(frequency,)``.
        """
        return torch.stack([stage.frequency_response(freqs) for stage in self._notches]).prod(0)


def _edges(freq: float, width: float, sfreq: float) -> tuple[float, float]:
    """The edges ``width`` apart whose band-stop has its zero at ``freq``."""
    to_angle = 2 * math.pi / sfreq
    middle = math.acos(math.cos(freq * to_angle) * math.cos(width / 2 * to_angle)) / to_angle
    return middle - width / 2, middle + width / 2


def notch(
    x: Tensor,
    freq: float,
    sfreq: float,
    *,
    width: float = 2.0,
    n_harmonics: int | None = 1,
    zero_phase: bool = True,
) -> Tensor:
    """Remove mains hum from a signal, as :class:`Notch` does.

    Args:
        x: Signal, ``(..., time)``.
        freq: Mains frequency in hertz.
        sfreq: Sampling rate in hertz.
        width: Width of each notch in hertz, between the -3 dB points of one pass. A notch rings for
            about ``1 / width`` seconds at the ends of the signal.
        n_harmonics: How many multiples of ``freq`` to remove, counting ``freq`` itself; None for
            all below Nyquist.
        zero_phase: Run each notch forward and backward. Otherwise the filter is causal.

    Returns:
        The filtered signal, ``(..., time)``.
    """
    return stage_for(
        x, Notch, freq, sfreq, width=width, n_harmonics=n_harmonics, zero_phase=zero_phase
    ).forward(x)
