"""Synchrony as the narrowness of the phase differences, over time or over harmonics."""

import math

import torch
from torch import Tensor

from eegtorch.connectivity._pairs import over_pairs
from eegtorch.connectivity._phase_locking import _phasors
from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice
from eegtorch.core.numerics.bins import assign, check_bins, entropy, histogram
from eegtorch.core.numerics.safe import centred, peak
from eegtorch.core.stage import Summary
from eegtorch.spectral.internal import safe_angle

_STEPS = ("angle", "tangent")


@full_precision
def phase_entropy_index(x: Tensor, *, n_bins: int | None = None, softness: float = 0.0) -> Tensor:
    """``1 - H / log(n_bins)``, with ``H`` the entropy of a pair's phase differences (Tass 1998).

    It is 1 if they all fall in one bin, and 0 if they are spread evenly or a channel is flat.

    Args:
        x: Band-passed signal, real or analytic, ``(..., channel, time)``.
        n_bins: Around the circle, with one centred on 0. By default
            ``exp(0.626 + 0.4 log(time - 1))``.
        softness: The width of each bin's edge, from 0 to 1 bin. At 0 there is no gradient.

    Returns:
        ``(..., channel, channel)``.
    """
    check_signal(x, axes=("channel", "time"), min_samples=2, allow_complex=True)
    bins = round(math.exp(0.626 + 0.4 * math.log(x.shape[-1] - 1))) if n_bins is None else n_bins
    check_bins(bins, softness)

    def index(differences: Tensor) -> Tensor:
        shares = assign(differences / math.tau + 0.5 / bins, bins, softness, circular=True)
        return 1 - entropy(histogram(shares, bins)) / math.log(bins)

    def apply(part: Tensor) -> Tensor:
        phasors = torch.complex(*_phasors(part))
        return over_pairs(index, safe_angle(phasors)) * _both_vary(phasors)

    return map_chunks(apply, x, item_ndim=2, growth=x.shape[-2])


@full_precision
def fourier_synchrony(x: Tensor, *, step: str = "angle") -> Tensor:
    """``1 / (1 + D)``, with ``D`` the mean step of the phase difference from harmonic to harmonic.

    Synchronous signals differ by much the same phase at every harmonic (Majumdar 2009). It needs
    no band-pass. A flat channel gives 0.

    Args:
        x: ``(..., channel, time)``.
        step: ``"angle"`` takes the steps in radians, wrapped. ``"tangent"`` takes those of the
            difference's tangent, as first published, so one harmonic near 90 degrees can rule it.

    Returns:
        ``(..., channel, channel)``.
    """
    check_signal(x, axes=("channel", "time"), min_samples=5)
    check_choice("step", step, _STEPS)

    def index(differences: Tensor) -> Tensor:
        if step == "tangent":
            steps = differences.tan().diff()
        else:
            steps = (differences.diff() + math.pi).remainder(math.tau) - math.pi
        return 1 / (1 + steps.abs().mean(-1))

    def apply(part: Tensor) -> Tensor:
        terms = torch.fft.rfft(centred(part / peak(part))).narrow(-1, 1, (x.shape[-1] - 1) // 2)
        return over_pairs(index, safe_angle(terms)) * _both_vary(terms)

    return map_chunks(apply, x, item_ndim=2, growth=x.shape[-2])


def _both_vary(z: Tensor) -> Tensor:
    varies = z.detach().abs().amax(-1, keepdim=True).sign()
    return varies * varies.mT


class PhaseEntropyIndex(Summary):
    """:func:`phase_entropy_index` as a stage. It is soft by default, to pass a gradient."""

    def __init__(self, *, n_bins: int | None = None, softness: float = 1.0) -> None:
        super().__init__()
        check_bins(2 if n_bins is None else n_bins, softness)
        self.n_bins, self.softness = n_bins, softness

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., channel, channel)``."""
        return phase_entropy_index(x, n_bins=self.n_bins, softness=self.softness)


class FourierSynchrony(Summary):
    """:func:`fourier_synchrony` as a stage."""

    def __init__(self, *, step: str = "angle") -> None:
        super().__init__()
        check_choice("step", step, _STEPS)
        self.step = step

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., channel, channel)``."""
        return fourier_synchrony(x, step=self.step)
