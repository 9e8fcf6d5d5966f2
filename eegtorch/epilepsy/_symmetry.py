"""Asymmetry between the hemispheres."""

import math
import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.channels import check_names, mirror_pairs
from eegtorch.core.checks import check_frequency, check_positive, check_size
from eegtorch.core.numerics.plans import stage_for
from eegtorch.core.numerics.safe import divide, peak
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError
from eegtorch.spectral import welch


class Symmetry(Summary):
    """Measure how much the spectra of the two hemispheres differ, and which is the stronger.

    With ``R`` and ``L`` the Welch spectra of a right channel and of its mirror image on the left,
    the two features are means over the pairs of channels and over frequency:

    1. ``|R - L| / (R + L)``, van Putten's brain symmetry index, from 0 to 1.
    2. ``(R - L) / (R + L)``, the lateralisation, which is positive when the right side is the
       stronger.

    A pair with a flat channel is left out. Noisy spectra raise the symmetry index: independent
    noise of equal power on both sides reads 0.5 with one Welch segment, and 0.1 with 30. For short
    windows, shorten ``segment`` or pass ``corrected=True``.

    Args:
        sfreq: Sampling rate in hertz.
        channels: 10-05 names of the input's channels, bipolar or referential. Those without a
            mirror image are not used.
        low: Lowest frequency included, in hertz.
        high: Highest frequency included, in hertz.
        segment: Length of each Welch segment in seconds.
        corrected: Whether to rescale the symmetry index so that independent noise of equal power
            reads 0 on average. The index may then be negative.
    """

    def __init__(
        self,
        sfreq: float,
        channels: Sequence[str],
        *,
        low: float = 1.0,
        high: float = 25.0,
        segment: float = 2.0,
        corrected: bool = False,
    ) -> None:
        super().__init__()
        self._segment, self._corrected = check_positive("segment", segment), corrected
        self.sfreq, self._n_channels = check_positive("sfreq", sfreq), len(channels)
        self._band = check_frequency("low", low, sfreq), check_frequency("high", high, sfreq)
        self._sides = mirror_pairs(check_names("channels", channels))
        if not self._sides:
            raise InputError(
                f"none of {', '.join(channels)} has its mirror image; give pairs such as C3 and "
                "C4, or F7-T7 and F8-T8"
            )

    def output_channels(self, channels: object) -> None:
        """Return None, since the channels are averaged away.

        Args:
            channels: Names of the input's channels, which are not used.
        """

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Compare the hemispheres.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            The symmetry index and the lateralisation, ``(..., 2)``.
        """
        check_signal(x, axes=("channel", "time"), min_samples=2)
        check_size(x, -2, self._n_channels, "channels")
        size = max(2, min(x.shape[-1], round(self._segment * self.sfreq)))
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
        sizes = contrast.abs()
        if self._corrected:
            floor = _noise_floor((x.shape[-1] - size) // (size - size // 2) + 1)
            sizes = (sizes - floor) / (1 - floor) * live
        sums = torch.stack([sizes, contrast], -1).mean(-2).sum(-2)
        return divide(sums, live.sum(-2).to(x.dtype))


def _noise_floor(n_segments: int) -> float:
    """The mean of ``|R - L| / (R + L)`` for two gamma variables; segments overlap by half."""
    k = n_segments / (1 + (n_segments - 1) / (18 * n_segments))
    return math.exp(math.lgamma(k + 0.5) - math.lgamma(k + 1)) / math.sqrt(math.pi)


def brain_symmetry_index(
    x: Tensor,
    sfreq: float,
    channels: Sequence[str],
    *,
    low: float = 1.0,
    high: float = 25.0,
    segment: float = 2.0,
    corrected: bool = False,
) -> Tensor:
    """Van Putten's brain symmetry index: how much the spectra of the two hemispheres differ.

    It is the mean of ``|R - L| / (R + L)`` over frequency and over pairs of channels, where ``R``
    and ``L`` are the Welch spectra of a right channel and of its mirror image. A warning is given
    if the window is so short that noise alone would read over 0.25, unless ``corrected`` is set.
    :class:`Symmetry` is the pipeline stage.

    Args:
        x: Signal, ``(..., channel, time)``.
        sfreq: Sampling rate in hertz.
        channels: 10-05 names of the channels, bipolar or referential. Those without a mirror image
            are not used.
        low: Lowest frequency included, in hertz.
        high: Highest frequency included, in hertz.
        segment: Length of each Welch segment in seconds.
        corrected: Whether to rescale the index so that independent noise of equal power reads 0 on
            average. The index may then be negative.

    Returns:
        The index, ``(...)``, from 0 for equal spectra to 1.
    """
    stage = stage_for(
        x, Symmetry, sfreq, channels, low=low, high=high, segment=segment, corrected=corrected
    )
    found = stage(x)[..., 0]
    floor = _noise_floor(max(1, int(2 * x.shape[-1] / (segment * sfreq)) - 1))
    if floor > 0.25 and not corrected:
        warnings.warn(
            f"on {x.shape[-1] / sfreq:.3g} s, symmetric noise would read {floor:.2f}; pass a "
            "longer window, a shorter segment or corrected=True",
            stacklevel=2,
        )
    return found


def lateralization(
    x: Tensor, sfreq: float, channels: Sequence[str], *, low: float = 1.0, high: float = 25.0
) -> Tensor:
    """Which hemisphere has the more power, and by how much.

    It is the mean of ``(R - L) / (R + L)`` over frequency and over pairs of channels, where ``R``
    and ``L`` are the Welch spectra of a right channel and of its mirror image. :class:`Symmetry` is
    the pipeline stage.

    Args:
        x: Signal, ``(..., channel, time)``.
        sfreq: Sampling rate in hertz.
        channels: 10-05 names of the channels, bipolar or referential. Those without a mirror image
            are not used.
        low: Lowest frequency included, in hertz.
        high: Highest frequency included, in hertz.

    Returns:
        The lateralisation, ``(...)``, from -1 for power on the left alone to 1 for the right alone.
    """
    return stage_for(x, Symmetry, sfreq, channels, low=low, high=high)(x)[..., 1]
