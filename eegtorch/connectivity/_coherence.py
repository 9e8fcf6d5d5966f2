"""Coupling at each frequency, from the cross-spectra of all pairs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice, check_count, check_positive
from eegtorch.core.numerics.safe import centred, divide, magnitude, peak, power, sqrt
from eegtorch.core.numerics.tapers import taper
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels
from eegtorch.spectral.internal import BandEdges, Segmenter, arange_like, band_bins, band_edges

Band = Sequence[float] | None


class Coupling(NamedTuple):
    """A measure of coupling for every pair of channels at each frequency.

    Attributes:
        freqs: Frequencies in hertz, ``(frequency,)``.
        values: The measure, ``(..., channel, channel, frequency)``.
    """

    freqs: Tensor
    values: Tensor


def _lag_index(terms: Tensor) -> Tensor:
    cross = terms.imag.unsqueeze(2) * terms.real.unsqueeze(1)
    lagged = cross - cross.transpose(1, 2)
    total = lagged.abs().sum(-1)
    # Scaled copies of one source leave rounding alone, whose signs are no lag.
    return divide(lagged.sum(-1).abs(), total * (total > 100 * torch.finfo(total.dtype).eps))


# Each is a function of the coherency.
_MEASURES: dict[str, Callable[[Tensor], Tensor]] = {
    "coherency": lambda z: z,
    "coherence": power,
    "magnitude": magnitude,
    "imaginary": torch.imag,
}


@full_precision
def _couple(
    measure: str, x: Tensor, sfreq: float, n_per_segment: int | None, over: str, band: Band
) -> Coupling:
    check_choice("over", over, ("time", "trials"))
    axes = ("channel", "time") if over == "time" else ("trial", "channel", "time")
    check_signal(x, axes=axes, min_samples=4)
    if over == "time":
        size = _segment_size(sfreq, n_per_segment, x.shape[-1])
        segments = Segmenter(sfreq, size, None, "hann")
        segments.check(x)
        window, count = segments.taper(x), (x.shape[-1] - size) // segments.hop + 1
    elif n_per_segment is None:
        size, count = x.shape[-1], x.shape[-3]
        window = taper("hann", arange_like(size, x) * (2 / (size - 1)) - 1)
    else:
        raise InputError("over='trials' takes each trial as one segment; leave n_per_segment out")
    if count < 2:
        raise InputError(
            f"x gives {count} segment or trial, over which coherence is always 1; pass more "
            "trials, a longer signal or a lower n_per_segment"
        )
    first, end = band_bins(band, check_positive("sfreq", sfreq), size)
    n_channels = x.shape[-2]

    def matrices(terms: Tensor) -> Tensor:
        if measure == "wpli":
            return _lag_index(terms * _inverse_root(power(terms).sum(-1, keepdim=True)))
        products = terms @ terms.mH
        scale = _inverse_root(products.real.diagonal(dim1=1, dim2=2))
        return _MEASURES[measure](products * scale.unsqueeze(1) * scale.unsqueeze(2))

    def apply(part: Tensor) -> Tensor:
        if over == "time":
            part = (part / peak(part)).unfold(-1, size, segments.hop).transpose(1, 2)
        # The kernel takes several segments at once, so with few it would mostly idle.
        is_fast = count >= 8 and kernels.suits_the_fft(size)
        is_fast = is_fast and kernels.fourier_terms.takes_without_gradient(part)
        pairs = (kernels.fourier_terms if is_fast else _terms)(part, window, first, end - first)
        if over == "trials":
            pairs = pairs / peak(pairs, (1, 3))
        terms = torch.view_as_complex(pairs.unflatten(3, (-1, 2)))
        growth = n_channels if measure == "wpli" else max(1, n_channels / count)
        return map_chunks(matrices, terms, item_ndim=2, growth=growth).movedim(1, -1)

    values = map_chunks(apply, x, item_ndim=len(axes), growth=2)
    return Coupling((arange_like(end - first, x) + first) * (sfreq / size), values)


@kernels.fourier_terms.portable_form
def _terms(x: Tensor, taper: Tensor, first: int, count: int) -> Tensor:
    def transform(rows: Tensor) -> Tensor:
        return torch.fft.rfft(centred(rows) * taper).narrow(-1, first, count)

    terms = map_chunks(transform, x, item_ndim=2).permute(0, 3, 2, 1).contiguous()
    return torch.view_as_real(terms).flatten(3)


def _inverse_root(x: Tensor) -> Tensor:
    return divide(x.new_ones(()), sqrt(x))


def _segment_size(sfreq: float, n_per_segment: int | None, n_times: int) -> int:
    if n_per_segment is not None:
        return check_count("n_per_segment", n_per_segment, 2)
    return max(2, min(round(check_positive("sfreq", sfreq)), n_times // 4))


def coherency(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int | None = None,
    over: str = "time",
    band: Band = None,
) -> Coupling:
    """Complex coherency of every pair of channels: the normalised cross-spectrum.

    With ``X_j`` the Fourier transform of channel ``j`` and ``S_jk`` the mean of ``X_j conj(X_k)``,
    entry ``(j, k)`` is ``S_jk / sqrt(S_jj S_kk)``. Its angle is positive where the row's channel
    leads. It is 0 if either channel is flat.

    Args:
        x: Signal, ``(..., channel, time)``, or ``(..., trial, channel, time)`` for
            ``over="trials"``.
        sfreq: Sampling rate in hertz.
        n_per_segment: Samples in a segment, for ``over="time"`` only. By default one second, or a
            quarter of the signal if that is less.
        over: What the cross-spectra are averaged over. ``"time"`` uses half-overlapping Hann
            segments, as SciPy does. ``"trials"`` uses whole Hann-tapered trials, as
            mne-connectivity's Fourier mode does.
        band: ``(low, high)`` in hertz, to keep only the frequencies between them, both included;
            all frequencies if None.

    Returns:
        The frequencies, and complex values ``(..., channel, channel, frequency)``.
    """
    return _couple("coherency", x, sfreq, n_per_segment, over, band)


def coherence(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int | None = None,
    over: str = "time",
    band: Band = None,
    squared: bool = True,
) -> Coupling:
    """Coherence of every pair of channels: the magnitude of :func:`coherency`, by default squared.

    Args:
        x: Signal, ``(..., channel, time)``, or ``(..., trial, channel, time)`` for
            ``over="trials"``.
        sfreq: Sampling rate in hertz.
        n_per_segment: Samples in a segment, for ``over="time"`` only. By default one second, or a
            quarter of the signal if that is less.
        over: What the cross-spectra are averaged over. ``"time"`` uses half-overlapping Hann
            segments, as SciPy does. ``"trials"`` uses whole Hann-tapered trials, as
            mne-connectivity's Fourier mode does.
        band: ``(low, high)`` in hertz, to keep only the frequencies between them, both included;
            all frequencies if None.
        squared: Give the squared magnitude, as SciPy does. Otherwise give the magnitude itself, as
            mne-connectivity does.

    Returns:
        The frequencies, and values from 0 to 1, ``(..., channel, channel, frequency)``.

    Example:
        Two channels of simulated noise share a 10 Hz rhythm, and are coherent only there:

        >>> import torch
        >>> from eegtorch import connectivity
        >>> noise = torch.randn(2, 20_000, generator=torch.Generator().manual_seed(0))
        >>> x = noise + 2 * torch.sin(2 * torch.pi * 10 * torch.arange(20_000) / 100)
        >>> freqs, values = connectivity.coherence(x, 100)
        >>> values.shape
        torch.Size([2, 2, 51])
        >>> [(float(freqs[k]), round(float(values[0, 1, k]), 1)) for k in (10, 30)]
        [(10.0, 1.0), (30.0, 0.0)]
    """
    return _couple("coherence" if squared else "magnitude", x, sfreq, n_per_segment, over, band)


def imaginary_coherence(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int | None = None,
    over: str = "time",
    band: Band = None,
) -> Coupling:
    """Imaginary part of the :func:`coherency` of every pair of channels.

    Volume conduction has no lag, so it cannot make an imaginary part (Nolte and colleagues, 2004).
    The value is positive where the row's channel leads.

    Args:
        x: Signal, ``(..., channel, time)``, or ``(..., trial, channel, time)`` for
            ``over="trials"``.
        sfreq: Sampling rate in hertz.
        n_per_segment: Samples in a segment, for ``over="time"`` only. By default one second, or a
            quarter of the signal if that is less.
        over: What the cross-spectra are averaged over. ``"time"`` uses half-overlapping Hann
            segments, as SciPy does. ``"trials"`` uses whole Hann-tapered trials, as
            mne-connectivity's Fourier mode does.
        band: ``(low, high)`` in hertz, to keep only the frequencies between them, both included;
            all frequencies if None.

    Returns:
        The frequencies, and values from -1 to 1, ``(..., channel, channel, frequency)``.
    """
    return _couple("imaginary", x, sfreq, n_per_segment, over, band)


def wpli(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int | None = None,
    over: str = "time",
    band: Band = None,
) -> Coupling:
    """Weighted phase-lag index of every pair of channels, which ignores coupling at zero lag.

    With ``S`` a pair's cross-spectrum in one segment or trial, it is ``|mean Im S| / mean |Im S|``.

    Args:
        x: Signal, ``(..., channel, time)``, or ``(..., trial, channel, time)`` for
            ``over="trials"``.
        sfreq: Sampling rate in hertz.
        n_per_segment: Samples in a segment, for ``over="time"`` only. By default one second, or a
            quarter of the signal if that is less.
        over: What the cross-spectra are averaged over. ``"time"`` uses half-overlapping Hann
            segments, as SciPy does. ``"trials"`` uses whole Hann-tapered trials, as
            mne-connectivity's Fourier mode does.
        band: ``(low, high)`` in hertz, to keep only the frequencies between them, both included;
            all frequencies if None.

    Returns:
        The frequencies, and values from 0 to 1, ``(..., channel, channel, frequency)``.
    """
    return _couple("wpli", x, sfreq, n_per_segment, over, band)


class Coherence(Summary):
    """A stage that gives coherence, or a related measure, averaged within frequency bands.

    Each trial's cross-spectra are estimated from half-overlapping Hann segments.

    Args:
        sfreq: Sampling rate in hertz.
        measure: ``"coherence"`` for the squared :func:`coherence`, ``"magnitude"`` for its square
            root, ``"imaginary"`` for :func:`imaginary_coherence`, or ``"wpli"`` for :func:`wpli`.
        bands: ``(low, high)`` pairs in hertz, as a list or as a mapping from names. Both edges are
            included. By default the bands of ``spectral.BANDS`` that start below Nyquist, cut off
            there.
        n_per_segment: Samples in a segment. By default one second, or a quarter of the signal if
            that is less.
    """

    def __init__(
        self,
        sfreq: float,
        *,
        measure: str = "coherence",
        bands: BandEdges = None,
        n_per_segment: int | None = None,
    ) -> None:
        super().__init__()
        check_choice("measure", measure, ("coherence", "magnitude", "imaginary", "wpli"))
        self.sfreq, self.measure = check_positive("sfreq", sfreq), measure
        self.edges, self.n_per_segment = band_edges(bands, sfreq), n_per_segment
        _segment_size(sfreq, n_per_segment, 8)

    def forward(self, x: Tensor) -> Tensor:
        """Compute the measure for every pair of channels in each band.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            ``(..., channel, channel, band)``.
        """
        check_signal(x, axes=("channel", "time"))
        size = _segment_size(self.sfreq, self.n_per_segment, x.shape[-1])
        bins = [band_bins(band, self.sfreq, size) for band in self.edges]
        span = min(low for low, _ in self.edges), max(high for _, high in self.edges)
        start = min(first for first, _ in bins)

        def apply(part: Tensor) -> Tensor:
            values = _couple(self.measure, part, self.sfreq, size, "time", span).values
            return torch.stack([values.narrow(-1, a - start, b - a).mean(-1) for a, b in bins], -1)

        return map_chunks(
            apply, x, item_ndim=2, growth=max(2, math.ceil(x.shape[-2] * size / x.shape[-1]))
        )
