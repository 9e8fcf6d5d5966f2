"""Removal of mains hum and its harmonics."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core import Stage
from eegtorch.core.checks import check_count, check_frequency, check_positive
from eegtorch.errors import InputError
from eegtorch.filters._butterworth import Butterworth


class Notch(Stage):
    """Second-order notches, as ``scipy.signal.iirnotch``, one after another. ``(..., time)``.

    Args:
        freq: Mains frequency in hertz.
        sfreq: Sampling rate in hertz.
        width: Width of each notch at -3 dB of one pass, in hertz. It rings for about
            ``1 / width`` seconds at the ends of the signal.
        n_harmonics: How many multiples of ``freq`` to remove; None for all below Nyquist.
        zero_phase: Run forward and backward. Otherwise causal.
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
        """Filter along the last axis."""
        for stage in self._notches:
            x = stage(x)
        return x

    def stream(self, x: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Filter one chunk causally, as :meth:`Butterworth.stream` does."""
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
        """Complex gain at ``freqs`` in hertz, ``(frequency,)``."""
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
    """Remove mains hum from ``x``; see :class:`Notch`."""
    return Notch(freq, sfreq, width=width, n_harmonics=n_harmonics, zero_phase=zero_phase)(x)
