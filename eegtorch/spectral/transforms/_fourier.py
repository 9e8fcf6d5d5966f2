"""Spectra and spectrograms by the short-time Fourier transform."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice, check_count, check_positive
from eegtorch.core.numerics.safe import power
from eegtorch.core.numerics.tapers import check_taper, taper
from eegtorch.errors import InputError


class Spectrum(NamedTuple):
    """Frequencies in hertz, and the power spectral density, ``(..., frequency)``."""

    freqs: Tensor
    psd: Tensor


class TimeFrequency(NamedTuple):
    """Frequencies in hertz, times in seconds, and values, ``(..., frequency, time)``."""

    freqs: Tensor
    times: Tensor
    values: Tensor


class Segmenter:
    """Overlapping, tapered segments."""

    def __init__(self, sfreq: float, size: int, n_overlap: int | None, window: str) -> None:
        self.sfreq = check_positive("sfreq", sfreq)
        self.size = check_count("n_per_segment", size, 2)
        overlap = size // 2 if n_overlap is None else check_count("n_overlap", n_overlap, 0)
        if overlap >= size:
            raise InputError(f"n_overlap={overlap} is not below n_per_segment={size}; lower it")
        check_taper(window)
        self.hop, self._window = size - overlap, window

    def check(self, x: Tensor) -> None:
        check_signal(x)
        if x.shape[-1] < self.size:
            raise InputError(
                f"n_per_segment={self.size} is more than the {x.shape[-1]} samples of x; "
                "lower it or pass a longer signal"
            )

    def freqs(self, like: Tensor) -> Tensor:
        return arange_like(self.size // 2 + 1, like) * (self.sfreq / self.size)

    def taper(self, like: Tensor) -> Tensor:
        return taper(self._window, arange_like(self.size, like) * (2 / self.size) - 1)

    def density(self, x: Tensor, average: str | None) -> Tensor:
        """``(..., frequency)``, or ``(..., frequency, segment)`` if nothing is averaged."""
        self.check(x)
        window, bins = self.taper(x), arange_like(self.size // 2 + 1, x)
        sides = torch.where((bins == 0) | (2 * bins == self.size), 1, 2)
        scale = sides / (self.sfreq * window.square().sum())

        def apply(rows: Tensor) -> Tensor:
            segments = rows.unfold(-1, self.size, self.hop)
            psd = power(torch.fft.rfft((segments - segments.mean(-1, keepdim=True)) * window))
            if average is None:
                return (psd * scale).mT
            return scale * (psd.mean(1) if average == "mean" else _unbiased_median(psd))

        return map_chunks(apply, x, growth=self.size / self.hop)


def arange_like(n: int, like: Tensor) -> Tensor:
    return torch.arange(n, dtype=like.dtype, device=like.device)


def _unbiased_median(psd: Tensor) -> Tensor:
    n, ordered = psd.shape[1], psd.sort(1).values
    # The expected median of n exponential variables of mean 1.
    bias = sum((-1) ** (k + 1) / k for k in range(1, 2 * ((n - 1) // 2) + 2))
    return (ordered[:, (n - 1) // 2] + ordered[:, n // 2]) / (2 * bias)


@full_precision
def periodogram(x: Tensor, sfreq: float, *, window: str = "boxcar") -> Spectrum:
    """One-sided power spectral density of ``(..., time)`` less its mean, as SciPy's.

    Args:
        x: Signal in volts, which gives a density in V^2/Hz.
        sfreq: Sampling rate in hertz.
        window: ``"boxcar"``, ``"hann"``, ``"hamming"`` or ``"blackman"``.
    """
    check_signal(x, min_samples=2)
    return welch(x, sfreq, n_per_segment=x.shape[-1], window=window)


@full_precision
def welch(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int,
    n_overlap: int | None = None,
    window: str = "hann",
    average: str = "mean",
) -> Spectrum:
    """The average :func:`periodogram` of overlapping segments, with SciPy's defaults.

    Args:
        x: Signal, ``(..., time)``.
        sfreq: Sampling rate in hertz.
        n_per_segment: Samples in a segment. The resolution is ``sfreq / n_per_segment``.
        n_overlap: Samples shared by neighbours; half a segment if None.
        window: As for :func:`periodogram`.
        average: ``"mean"``, or ``"median"``, which resists artifacts and is corrected for its bias.
    """
    check_choice("average", average, ("mean", "median"))
    segments = Segmenter(sfreq, n_per_segment, n_overlap, window)
    psd = segments.density(x, average)
    return Spectrum(segments.freqs(x), psd)


@full_precision
def spectrogram(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int,
    n_overlap: int | None = None,
    window: str = "hann",
) -> TimeFrequency:
    """The densities that :func:`welch` averages, each at the middle of its segment."""
    segments = Segmenter(sfreq, n_per_segment, n_overlap, window)
    psd = segments.density(x, None)
    times = (arange_like(psd.shape[-1], x) * segments.hop + n_per_segment / 2) / sfreq
    return TimeFrequency(segments.freqs(x), times, psd)


@full_precision
def stft(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int,
    n_overlap: int | None = None,
    window: str = "hann",
) -> TimeFrequency:
    """Complex short-time Fourier transform, as ``scipy.signal.stft``; arguments as :func:`welch`.

    The signal is extended with zeros so that the first segment is centred on its first sample. A
    sine of amplitude ``a`` gives a magnitude of ``a / 2``.
    """
    segments = Segmenter(sfreq, n_per_segment, n_overlap, window)
    segments.check(x)
    size, hop, weights = segments.size, segments.hop, segments.taper(x)
    weights, half = weights / weights.sum(), size // 2
    extra = -(x.shape[-1] + 2 * half - size) % hop

    def apply(rows: Tensor) -> Tensor:
        return torch.fft.rfft(F.pad(rows, (half, half + extra)).unfold(-1, size, hop) * weights).mT

    values = map_chunks(apply, x, growth=size / hop)
    return TimeFrequency(segments.freqs(x), arange_like(values.shape[-1], x) * hop / sfreq, values)


class Welch(Stage):
    """The density of :func:`welch` as a stage."""

    def __init__(
        self,
        sfreq: float,
        *,
        n_per_segment: int,
        n_overlap: int | None = None,
        window: str = "hann",
        average: str = "mean",
    ) -> None:
        super().__init__()
        check_choice("average", average, ("mean", "median"))
        self._segments, self._average = Segmenter(sfreq, n_per_segment, n_overlap, window), average

    def output_sfreq(self, sfreq: float | None) -> None:
        """The last axis is no longer time."""

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., frequency)``."""
        return self._segments.density(x, self._average)


class Spectrogram(Stage):
    """The values of :func:`spectrogram` as a stage."""

    def __init__(
        self,
        sfreq: float,
        *,
        n_per_segment: int,
        n_overlap: int | None = None,
        window: str = "hann",
    ) -> None:
        super().__init__()
        self._segments = Segmenter(sfreq, n_per_segment, n_overlap, window)

    def output_sfreq(self, sfreq: float | None) -> float:
        """Segments per second."""
        return self._segments.sfreq / self._segments.hop

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., frequency, segment)``."""
        return self._segments.density(x, None)
