"""The power behind a learnable filter bank, without filtering."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count
from eegtorch.core.numerics.safe import divide, peak, power, sqrt
from eegtorch.errors import InputError
from eegtorch.filters.internal import BandFilter, Bands


class FilterBankPower(BandFilter):
    """The power that each analogue Butterworth band-pass would pass, by Parseval's theorem.

    The Hann periodogram is weighted by each band's squared gain, so any number of bands costs one
    FFT and one product.

    Args:
        low: Each band's lower edge in hertz.
        high: Each band's upper edge.
        sfreq: Sampling rate.
        order: Of the Butterworth prototype.
        concentration: Also give the root of each band's summed squared terms. It nears the band's
            power as that gathers in one rhythm.
        relative: Divide by the sum of the bands' powers; 0 for a flat signal.
        learnable: Let gradients move the edges.
        limits: The lowest and highest hertz that they may move to.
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
        """The last axis is no longer time."""

    def frequency_response(self, freqs: Tensor | Sequence[float]) -> Tensor:
        """The magnitude of each band's gain, ``(band, frequency)``."""
        return sqrt(self._squared_gain(self._frequencies(freqs)))

    def _squared_gain(self, freqs: Tensor) -> Tensor:
        low, high = self.bands(freqs.device).unsqueeze(-1).unbind(1)
        inside = (freqs * (high - low)) ** (2 * self.order)
        return inside / (inside + (freqs**2 - low * high) ** (2 * self.order))

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., band)``, or ``(..., 2 * band)`` with ``concentration``."""
        check_signal(x, min_samples=4)
        n = x.shape[-1]
        freqs = torch.arange(n // 2 + 1, dtype=torch.float64, device=x.device) * (self.sfreq / n)
        gains = self._squared_gain(freqs).T
        gains = gains.masked_fill(gains < 1e-18, 0).to(x.dtype)  # subnormal squares would be slow
        taper = torch.hann_window(n, dtype=x.dtype, device=x.device) * (4 / 3**0.5 / n)

        def apply(rows: Tensor) -> Tensor:
            rows = rows - rows[:, :1]
            terms = power(torch.fft.rfft((rows - rows.mean(1, keepdim=True)) * taper))
            result = powers = terms @ gains
            if self.concentration:
                size = peak(terms)
                roots = size * sqrt((terms / size).square() @ gains.square())
                result = torch.cat([powers, roots], 1)
            return divide(result, powers.sum(1, keepdim=True)) if self.relative else result

        return map_chunks(apply, x)
