"""Asymmetry between the hemispheres."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.channels import check_names, mirror_pairs
from eegtorch.core.checks import check_frequency, check_positive, check_size
from eegtorch.core.numerics.safe import divide, peak
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError
from eegtorch.spectral import welch


class Symmetry(Summary):
    """The means of ``|R - L| / (R + L)`` and of ``(R - L) / (R + L)``, over pairs and frequencies.

    ``R`` and ``L`` are the Welch spectra, in 2 s segments, of a right channel and its mirror image.
    The first is van Putten's brain symmetry index, from 0 to 1. The second is positive when the
    right side is the stronger. A pair with a flat channel is left out.

    Args:
        sfreq: Sampling rate.
        channels: 10-05 names, bipolar or referential. Those without a mirror image are not used.
        low: Hertz.
        high: Hertz, included.
    """

    def __init__(
        self, sfreq: float, channels: Sequence[str], *, low: float = 1.0, high: float = 25.0
    ) -> None:
        super().__init__()
        self.sfreq, self._n_channels = check_positive("sfreq", sfreq), len(channels)
        self._band = check_frequency("low", low, sfreq), check_frequency("high", high, sfreq)
        self._sides = mirror_pairs(check_names("channels", channels))
        if not self._sides:
            raise InputError(
                f"none of {', '.join(channels)} has its mirror image; give pairs such as C3 and "
                "C4, or F7-T7 and F8-T8"
            )

    def output_channels(self, channels: object) -> None:
        """There are none left."""

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., 2)``."""
        check_signal(x, axes=("channel", "time"), min_samples=2)
        check_size(x, -2, self._n_channels, "channels")
        size = min(x.shape[-1], round(2 * self.sfreq))
        first, last = (round(edge * size / self.sfreq) for edge in self._band)
        if last < max(first, 1):
            raise InputError(f"no frequency lies from low to high, {self._band} Hz; widen the band")
        x = x.index_select(-2, torch.tensor(self._sides, device=x.device).flatten())
        x = x - x[..., :1]
        psd = welch(x / peak(x, (-2, -1)), self.sfreq, n_per_segment=size).psd[
            ..., first : last + 1
        ]
        left, right = psd.unflatten(-2, (-1, 2)).unbind(-2)
        live = (left > 0).any(-1, keepdim=True) & (right > 0).any(-1, keepdim=True)
        contrast = divide(right - left, right + left) * live
        sums = torch.stack([contrast.abs(), contrast], -1).mean(-2).sum(-2)
        return divide(sums, live.sum(-2).to(x.dtype))


def brain_symmetry_index(
    x: Tensor, sfreq: float, channels: Sequence[str], *, low: float = 1.0, high: float = 25.0
) -> Tensor:
    """From 0, for mirrored spectra, to 1: ``(..., channel, time)`` to ``(...)``.

    See :class:`Symmetry`. Short windows raise it, as their spectra are noisy.
    """
    return Symmetry(sfreq, channels, low=low, high=high)(x)[..., 0]


def lateralization(
    x: Tensor, sfreq: float, channels: Sequence[str], *, low: float = 1.0, high: float = 25.0
) -> Tensor:
    """From -1, for power on the left alone, to 1 for the right; see :class:`Symmetry`."""
    return Symmetry(sfreq, channels, low=low, high=high)(x)[..., 1]
