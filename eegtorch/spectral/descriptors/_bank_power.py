"""The power behind a learnable filter bank, without filtering."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count
from eegtorch.core.numerics.hosting import designed_for
from eegtorch.core.numerics.plans import kept_on_a_gpu
from eegtorch.core.numerics.safe import centred, divide, peak, power, sqrt
from eegtorch.errors import InputError
from eegtorch.filters.internal import BandFilter, Bands
from eegtorch.kernels import internal as kernels


class FilterBankPower(BandFilter):
    """Power in each band of a learnable filter bank, computed without filtering.

    The signal's Hann periodogram is weighted by the squared gain of an analogue Butterworth
    band-pass for each band. By Parseval's theorem, the sum is the power that the filter would pass.
    Any number of bands costs one FFT and one matrix product.

    Args:
        low: Each band's lower edge in hertz.
        high: Each band's upper edge in hertz.
        sfreq: Sampling rate in hertz.
        order: Order of the Butterworth low-pass prototype. A higher one makes steeper edges.
        concentration: Also give, for each band, the root of the sum of squares of its weighted
            periodogram terms. This approaches the band's power as that power gathers in one rhythm.
        relative: Divide every output by the sum of the bands' powers. A flat signal then gives 0.
        learnable: Let gradients move the edges. They stay ordered and within ``limits``.
        limits: Lowest and highest frequency in hertz that a tuned edge may take. By default just
            above 0 Hz and just below Nyquist.
    """

    def __init__(
        self,
        low: Sequence[float],
        high: Sequence[float],
        sfreq: float,
        *,
        order: int = 4,
        concentration: bool = False,
        relative: bool = False,
        learnable: bool = False,
        limits: Sequence[float] | None = None,
    ) -> None:
        super().__init__(Bands(low, high, sfreq, learnable=learnable, limits=limits), False)
        if set(self.bands.kinds) != {"bandpass"}:
            raise InputError(f"low={low} and high={high} leave a band open; give both its edges")
        self.order = check_count("order", order)
        self.concentration, self.relative = concentration, relative

    def output_sfreq(self, sfreq: float | None) -> None:
        """Return None, because the output's last axis is not time.

        Args:
            sfreq: Sampling rate of the input in hertz. It is not used.
        """

    def frequency_response(self, freqs: Tensor | Sequence[float]) -> Tensor:
        """The magnitude of each band's gain.

        Args:
            freqs: Frequencies in hertz, ``(frequency,)``.

        Returns:
            ``(band, frequency)``.
        """
        freqs = self._frequencies(freqs)
        return sqrt(_squared_gain(self.bands(freqs.device), freqs, self.order))

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Compute the power in each band.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            ``(..., band)``, in the unit of ``x`` squared unless ``relative``. With
            ``concentration`` it is ``(..., 2 * band)``, with all the powers first.
        """
        check_signal(x, min_samples=4)
        n = x.shape[-1]

        def build() -> Tensor:
            settings = n, self.sfreq, self.order, x.dtype
            return designed_for(x, lambda like: _gains(self.bands(like.device), *settings).T)

        def hann() -> Tensor:
            return torch.hann_window(n, dtype=x.dtype, device=x.device) * (4 / 3**0.5 / n)

        design = *self.bands.pairs, self.sfreq, self.order
        gains = kept_on_a_gpu(x, design, build) if self.bands.offset is None else build()
        taper = kept_on_a_gpu(x, None, hann)

        if kernels.band_powers.takes_without_gradient(x) and kernels.suits_the_fft(n):
            found = kernels.band_powers(x.reshape(-1, n), taper, gains, self.concentration)
            if self.relative:
                found = divide(found, found[:, : gains.shape[1]].sum(1, keepdim=True))
            return found.view(*x.shape[:-1], -1)
        options = self.concentration, self.relative
        return map_chunks(lambda rows: _of_rows(rows, taper, gains, *options), x)


@kernels.band_powers.portable_form
@full_precision
def _of_rows(
    rows: Tensor, taper: Tensor, gains: Tensor, concentration: bool, relative: bool = False
) -> Tensor:
    terms = power(torch.fft.rfft(centred(rows) * taper))
    result = powers = terms @ gains
    if concentration:
        size = peak(terms)
        result = torch.cat([powers, size * sqrt((terms / size).square() @ gains.square())], 1)
    return divide(result, powers.sum(1, keepdim=True)) if relative else result


def _squared_gain(edges: Tensor, freqs: Tensor, order: int) -> Tensor:
    low, high = edges.unsqueeze(-1).unbind(1)
    inside = (freqs * (high - low)) ** (2 * order)
    return inside / (inside + (freqs**2 - low * high) ** (2 * order))


def _gains(edges: Tensor, n: int, sfreq: float, order: int, dtype: torch.dtype) -> Tensor:
    freqs = torch.arange(n // 2 + 1, dtype=torch.float64, device=edges.device) * (sfreq / n)
    gains = _squared_gain(edges, freqs, order)
    return gains.masked_fill(gains < 1e-18, 0).to(dtype)  # subnormal squares would be slow
