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
from eegtorch.spectral.internal import BandEdges, Segmenter, arange_like, band_bins, band_edges

Band = Sequence[float] | None


class Coupling(NamedTuple):
    """Frequencies in hertz, and values, ``(..., channel, channel, frequency)``."""

    freqs: Tensor
    values: Tensor


def _products(terms: Tensor) -> Tensor:
    return terms @ terms.mH


def _lag_index(terms: Tensor) -> Tensor:
    cross = terms.imag.unsqueeze(2) * terms.real.unsqueeze(1)
    lagged = cross - cross.transpose(1, 2)
    total = lagged.abs().sum(-1)
    # Scaled copies of one source leave rounding alone, whose signs are no lag.
    return divide(lagged.sum(-1).abs(), total * (total > 100 * torch.finfo(total.dtype).eps))


# Each maps Fourier terms of unit norm, (n, channel, segment), to (n, channel, channel).
_MEASURES: dict[str, Callable[[Tensor], Tensor]] = {
    "coherency": _products,
    "coherence": lambda terms: power(_products(terms)),
    "magnitude": lambda terms: magnitude(_products(terms)),
    "imaginary": lambda terms: _products(terms).imag,
    "wpli": _lag_index,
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

    def transform(rows: Tensor) -> Tensor:
        return torch.fft.rfft(centred(rows) * window).narrow(-1, first, end - first)

    def matrices(terms: Tensor) -> Tensor:
        scale = divide(window.new_ones(()), sqrt(power(terms).sum(-1, keepdim=True)))
        return _MEASURES[measure](terms * scale)

    def apply(part: Tensor) -> Tensor:
        if over == "time":
            rows = (part / peak(part)).unfold(-1, size, segments.hop)
            terms = map_chunks(transform, rows, item_ndim=2).permute(0, 3, 1, 2)
        else:
            terms = map_chunks(transform, part)
            terms = (terms / peak(terms, (1, 3))).permute(0, 3, 2, 1)
        growth = n_channels if measure == "wpli" else max(1, n_channels / count)
        return map_chunks(matrices, terms.contiguous(), item_ndim=2, growth=growth).movedim(1, -1)

    values = map_chunks(apply, x, item_ndim=len(axes), growth=2)
    return Coupling((arange_like(end - first, x) + first) * (sfreq / size), values)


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
    """``S_jk / sqrt(S_jj S_kk)``, with ``S_jk`` the mean of ``X_j conj(X_k)``; 0 if one is flat.

    Its angle is positive where the row's channel leads.

    Args:
        x: ``(..., channel, time)``, or ``(..., trial, channel, time)`` for ``over="trials"``.
        sfreq: Sampling rate in hertz.
        n_per_segment: Over time: by default a second, or a quarter of the signal if that is less.
        over: ``"time"`` averages half-overlapping Hann segments, as SciPy does. ``"trials"``
            averages whole Hann-tapered trials, as mne-connectivity's Fourier mode does.
        band: Keep the frequencies from ``low`` to ``high``, both included.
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
    """The magnitude of :func:`coherency`: squared as in SciPy, or not, as in mne-connectivity."""
    return _couple("coherence" if squared else "magnitude", x, sfreq, n_per_segment, over, band)


def imaginary_coherence(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int | None = None,
    over: str = "time",
    band: Band = None,
) -> Coupling:
    """The imaginary part of :func:`coherency`, which volume conduction cannot make (Nolte 2004)."""
    return _couple("imaginary", x, sfreq, n_per_segment, over, band)


def wpli(
    x: Tensor,
    sfreq: float,
    *,
    n_per_segment: int | None = None,
    over: str = "time",
    band: Band = None,
) -> Coupling:
    """Weighted phase-lag index, ``|mean Im S| / mean |Im S|``; see :func:`coherency`."""
    return _couple("wpli", x, sfreq, n_per_segment, over, band)


class Coherence(Summary):
    """A coupling over time, averaged within bands.

    Args:
        sfreq: Sampling rate in hertz.
        measure: ``"coherence"``, ``"magnitude"`` (its root), ``"imaginary"`` or ``"wpli"``.
        bands: As for :class:`~eegtorch.spectral.BandPower`; both edges are included.
        n_per_segment: As for :func:`coherency`.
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
        check_choice("measure", measure, [name for name in _MEASURES if name != "coherency"])
        self.sfreq, self.measure = check_positive("sfreq", sfreq), measure
        self.edges, self.n_per_segment = band_edges(bands, sfreq), n_per_segment
        _segment_size(sfreq, n_per_segment, 8)

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., channel, channel, band)``."""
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
