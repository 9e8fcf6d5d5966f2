"""How closely the peaks of several channels coincide."""

from statistics import NormalDist

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_fraction, check_non_negative
from eegtorch.core.numerics.extrema import is_peak
from eegtorch.core.numerics.safe import centred, unit
from eegtorch.errors import InputError

_TAIL = 1e-4


class PeakSynchrony(Stage):
    """At each sample, how near a peak lies to peaks of the other channels (Biswas and others 2014).

    Two peaks ``k`` samples apart score the area of the ``k``-th strip under a normal curve, at each
    of them, and coinciding peaks score the central strip once. The result is the mean over pairs.
    Finding peaks is discrete, so there is no gradient.

    Args:
        central_weight: The central strip's area, between 0 and 1. Less reaches further.
        threshold: A local maximum is a peak from this many standard deviations above the mean.
    """

    looks_ahead = True

    def __init__(self, *, central_weight: float = 0.5, threshold: float = 2.0) -> None:
        super().__init__()
        if not 1e-3 <= check_fraction("central_weight", central_weight) < 1:
            raise InputError(f"central_weight={central_weight} must be from 0.001 to below 1")
        self.threshold, normal = check_non_negative("threshold", threshold), NormalDist()
        half = normal.inv_cdf((1 + central_weight) / 2)
        reach = max(0, int((normal.inv_cdf(1 - _TAIL) / half + 1) / 2))
        self._weights = [
            normal.cdf((2 * k + 1) * half) - normal.cdf((2 * k - 1) * half)
            for k in range(-reach, reach + 1)
        ]

    def output_channels(self, channels: object) -> list[str]:
        """One course for all channels."""
        return ["synchrony"]

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., 1, time)``."""
        check_signal(x, axes=("channel", "time"), min_samples=3)
        n_channels, n_times = x.shape[-2:]
        if n_channels < 2:
            raise InputError("x has 1 channel, but peak synchrony needs at least 2")
        kernel = torch.tensor([[self._weights]], dtype=x.dtype, device=x.device)

        def apply(part: Tensor) -> Tensor:
            scores = unit(centred(part)) * n_times**0.5
            peaks = (is_peak(part) & (scores >= self.threshold)) + 0 * scores
            spread = F.conv1d(peaks.view(-1, 1, n_times), kernel, padding="same").view_as(peaks)
            others = peaks.sum(1, keepdim=True) - peaks
            total = (spread * (1 - peaks / 2) * others).sum(1, keepdim=True)
            return total * (2 / (n_channels * (n_channels - 1)))

        return map_chunks(apply, x.detach(), item_ndim=2)


def peak_synchrony(x: Tensor, *, central_weight: float = 0.5, threshold: float = 2.0) -> Tensor:
    """:class:`PeakSynchrony`, from ``(..., channel, time)`` to ``(..., time)``."""
    return PeakSynchrony(central_weight=central_weight, threshold=threshold)(x).squeeze(-2)
