"""The Gaussian low-pass, which smooths without ringing and so keeps the shape of spikes."""

import math

import torch
from torch import Tensor

from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.plans import stage_for
from eegtorch.errors import InputError
from eegtorch.filters._bands import Bands, Cutoff
from eegtorch.filters._tap_filter import TapFilter


class Gaussian(TapFilter):
    """Zero-phase Gaussian low-pass or bank, which smooths without ringing.

    The kernel's standard deviation is ``sqrt(ln 2) / (2 pi high)`` seconds, which puts the -3 dB
    point at ``high``. For a cut-off above about ``sfreq / 5`` the kernel is too narrow to be
    sampled well, and the gain at ``high`` is above -3 dB.

    It maps ``(..., time)`` to ``(..., time)``, or to ``(..., band, time)`` for a bank.

    Args:
        high: Cut-off in hertz. A sequence makes a bank.
        sfreq: Sampling rate in hertz.
        truncate: Half the length of the kernel, in standard deviations. A bank uses those of its
            widest kernel.
        learnable: Let gradients move the cut-offs, down to half of the lowest initial one.
        padding: What lies beyond the ends of the signal: the end sample (``"edge"``), the mirrored
            signal (``"reflect"``) or ``"zeros"``.
    """

    def __init__(
        self,
        high: Cutoff,
        sfreq: float,
        *,
        truncate: float = 4.0,
        learnable: bool = False,
        padding: str = "edge",
    ) -> None:
        if high is None:
            raise InputError("high=None filters nothing; give the cut-off in hertz")
        cutoffs = [float(b or 0) for _, b in Bands(None, high, sfreq).pairs]
        lowest = min(cutoffs) / (2 if learnable else 1)
        limits = (lowest, max(0.499 * sfreq, *cutoffs)) if learnable else None
        super().__init__(
            Bands(None, high, sfreq, learnable=learnable, limits=limits), True, padding
        )
        self._sigma_hertz = sfreq * math.sqrt(math.log(2)) / (2 * math.pi)
        self._half = math.ceil(check_positive("truncate", truncate) * self._sigma_hertz / lowest)
        self.n_taps = 2 * self._half + 1

    def _taps(self, device: torch.device | None) -> Tensor:
        sigma = self._sigma_hertz / self.bands(device)[:, 1:]
        lags = torch.arange(-self._half, self._half + 1, dtype=sigma.dtype, device=sigma.device)
        return torch.softmax(-0.5 * (lags / sigma).square(), -1)


def gaussian(
    x: Tensor, high: Cutoff, sfreq: float, *, truncate: float = 4.0, padding: str = "edge"
) -> Tensor:
    """Smooth a signal once with a zero-phase :class:`Gaussian` low-pass or bank.

    Args:
        x: Signal, ``(..., time)``.
        high: Cut-off in hertz, where the gain is -3 dB. A sequence makes a bank.
        sfreq: Sampling rate in hertz.
        truncate: Half the length of the kernel, in standard deviations. A bank uses those of its
            widest kernel.
        padding: What lies beyond the ends of the signal: the end sample (``"edge"``), the mirrored
            signal (``"reflect"``) or ``"zeros"``.

    Returns:
        The smoothed signal, ``(..., time)``, or ``(..., band, time)`` for a bank.
    """
    return stage_for(x, Gaussian, high, sfreq, truncate=truncate, padding=padding).forward(x)
