"""Describe each channel of each short frame, with layers that all channels share."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from eegtorch.connectivity import BandLocking
from eegtorch.core import Fitted, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count, check_positive, check_training_set
from eegtorch.core.numerics.safe import centred
from eegtorch.core.stage import Summary
from eegtorch.epilepsy._layers import Dense
from eegtorch.epilepsy._shape import WaveShape
from eegtorch.epilepsy._waveform import Waveform
from eegtorch.epilepsy._wavelet_features import WaveletNorms
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels
from eegtorch.spectral import FilterBankPower

_UNIT = 5e-5  # volts
_PLAUSIBLE = 5e-7, 1e-3  # volts: the deviations between which a frame can be EEG
_BANDS = (0.5, 2.0, 3.5, 5.5, 8.0, 13.0, 18.0, 27.0, 42.0)
_LOCKING = (1.0, 4.0, 8.0, 13.0)
_LAGS = 5
_MOST_FITTED = 2**24  # samples


class FrameEncoder(Summary):
    """Cut a signal into short frames, and turn each channel of each frame into a vector.

    All channels share the same layers, so any montage will do. After its linear trend is removed, a
    frame takes two paths, which a dense layer joins:

    - The front end computes classical features with a learnable ``spectral.FilterBankPower``,
      :class:`WaveletNorms` and ``connectivity.BandLocking``.
    - Strided convolutions see the waveform, both in volts and divided by its own standard
      deviation.

    No frame depends on another, so overlapping windows can share their frames. A channel whose
    standard deviation in a frame is under 0.5 microvolts or over a millivolt counts as flat or
    railed (saturated), and gives zeros. :class:`ContextPool` classifies the result.

    Args:
        sfreq: Sampling rate in hertz.
        frame: Length of a frame in seconds. Samples after the last whole frame are not used.
        width: Length of the output vector.
        bands: Edges of the filter bank's adjacent bands in hertz, rising.
        level: Number of levels of the front end's wavelet transform.
        shape: Whether to add the features of :class:`WaveShape` to the front end.
        filters: Number of filters in each convolutional layer. An empty sequence leaves the
            convolutions out.
        front_end: Whether to use the front end.
        learnable: Whether gradients may move the bands' edges.

    Attributes:
        frame_length: Length of a frame in samples.
    """

    def __init__(
        self,
        sfreq: float,
        *,
        frame: float = 3.0,
        width: int = 48,
        bands: Sequence[float] = _BANDS,
        level: int = 4,
        shape: bool = False,
        filters: Sequence[int] = (16, 24, 32),
        front_end: bool = True,
        learnable: bool = True,
    ) -> None:
        super().__init__()
        self.frame_length = round(check_positive("frame", frame) * check_positive("sfreq", sfreq))
        if not (filters or front_end):
            raise InputError("there are neither filters nor a front end; keep at least one")
        self.front_end = _FrontEnd(sfreq, bands, level, shape, learnable) if front_end else None
        self.waveform = Waveform(filters, self.frame_length) if filters else None
        size = sum(part.size for part in (self.front_end, self.waveform) if part is not None)
        self.mix = Dense(size, check_count("width", width))

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the mean and standard deviation by which the front end's features are standardised.

        Args:
            x: Training windows in volts, ``(trial, channel, time)``.
            y: Not used.

        Returns:
            This stage.
        """
        check_training_set(x)
        frames, live = _prepared(self._frames(x[:: 1 + x.numel() // _MOST_FITTED]))
        if not live.any():
            raise InputError(
                "no channel has a deviation from 0.5 microvolts to a millivolt; give volts"
            )
        if self.front_end is not None:
            self.front_end.standardise(frames, live)
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Encode each channel of each frame.

        Args:
            x: Signal in volts, ``(..., channel, time)``, at least one frame long.

        Returns:
            Features, ``(..., frame, channel, width)``.
        """
        frames = self._frames(x)
        # The kernels keep their work in cache by themselves, so larger chunks only spare calls.
        by_kernels = kernels.waveform.takes_without_gradient(x)
        return map_chunks(self._encode, frames, item_ndim=2, growth=1 / 8 if by_kernels else 1)

    def _frames(self, x: Tensor) -> Tensor:
        check_signal(x, axes=("channel", "time"), min_samples=self.frame_length)
        count = x.shape[-1] // self.frame_length
        whole = x[..., : count * self.frame_length]
        return whole.unflatten(-1, (count, self.frame_length)).transpose(-3, -2)

    def _encode(self, frames: Tensor) -> Tensor:
        frames, live = _prepared(frames)
        parts = [part(frames) for part in (self.front_end, self.waveform) if part is not None]
        return nn.functional.silu(self.mix(torch.cat(parts, -1))) * live


def _prepared(frames: Tensor) -> tuple[Tensor, Tensor]:
    """Less their straight lines and in ``_UNIT``, and which of them are EEG."""
    ramp = torch.linspace(-1, 1, frames.shape[-1], dtype=frames.dtype, device=frames.device)
    ramp = ramp / ramp.square().sum().sqrt()
    frames = centred(frames)
    frames = torch.addcmul(frames, (frames @ ramp).unsqueeze(-1), ramp, value=-1)
    size = torch.linalg.vector_norm(frames.detach(), dim=-1, keepdim=True) / len(ramp) ** 0.5
    live = (~((size < _PLAUSIBLE[0]) | (size > _PLAUSIBLE[1]))).to(frames.dtype)  # NaN goes on
    return frames * (live / _UNIT), live


class _FrontEnd(nn.Module):
    def __init__(
        self, sfreq: float, bands: Sequence[float], level: int, shape: bool, learnable: bool
    ) -> None:
        super().__init__()
        low, high = list(bands[:-1]), list(bands[1:])
        self.bank = FilterBankPower(low, high, sfreq, concentration=True, learnable=learnable)
        self.wavelets = WaveletNorms("db4", level)
        self.locking = BandLocking(_LOCKING[:-1], _LOCKING[1:], sfreq)
        self.size = 3 * len(low) + 3 * (level + 1) + len(_LOCKING) - 1
        self.shape = WaveShape(_LAGS) if shape else None
        self.size += (4 + 8 * _LAGS) * shape
        self.mean, self.spread = Fitted("FrameEncoder"), Fitted("FrameEncoder")

    def standardise(self, frames: Tensor, live: Tensor) -> None:
        found = self._features(frames)[live.squeeze(-1) > 0]
        self.mean.set(found.mean(0))
        self.spread.set(found.std(0, correction=0).clamp(min=0.05))

    def forward(self, frames: Tensor) -> Tensor:
        return (self._features(frames) - self.mean(frames)) / self.spread(frames)

    def _features(self, frames: Tensor) -> Tensor:
        parts = [_sizes_and_ratios(self.bank(frames), self.wavelets(frames))]
        parts += [] if self.shape is None else [self.shape(frames)]
        return torch.cat([*parts, self.locking(frames)], -1)


def _sizes_and_ratios(bank: Tensor, norms: Tensor) -> Tensor:
    """A gain leaves the ratios alone."""
    powers, peaks = (bank + 1e-7).log().chunk(2, -1)
    first, second, fourth = (norms + 1e-4).log().chunk(3, -1)
    shares = powers - powers.mean(-1, keepdim=True)
    return torch.cat([powers, shares, first, peaks - powers, second - first, fourth - second], -1)
