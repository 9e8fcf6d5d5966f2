"""Each channel's phase locking with the rest, band by band."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.connectivity._phase_locking import plv
from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.numerics.safe import divide
from eegtorch.errors import InputError
from eegtorch.filters.internal import Bands
from eegtorch.kernels import internal as kernels


class BandLocking(Stage):
    """Each channel's mean phase locking with the other channels, in each frequency band.

    The value is the mean :func:`plv` of a channel with all others that are not flat. A flat channel
    gives 0, and so does a channel with no other to compare with.

    The input needs no band-pass. Each band's analytic signal is made from that band's Fourier terms
    alone, at twice as many samples as there are terms, so narrow bands cost little. A band must
    hold at least 2 terms.

    Args:
        low: Each band's lower edge in hertz.
        high: Each band's upper edge in hertz, which the band does not include.
        sfreq: Sampling rate in hertz.
    """

    def __init__(self, low: Sequence[float], high: Sequence[float], sfreq: float) -> None:
        super().__init__()
        bands = Bands(low, high, sfreq)
        self.sfreq = bands.sfreq
        self._edges = [(a or 0.0, b or self.sfreq / 2) for a, b in bands.pairs]

    def output_sfreq(self, sfreq: float | None) -> None:
        """Return None, because the output's last axis is not time.

        Args:
            sfreq: Sampling rate of the input in hertz. It is not used.
        """

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Compute each channel's mean locking in each band.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            Values from 0 to 1, ``(..., channel, band)``.
        """
        check_signal(x, axes=("channel", "time"))
        seconds = x.shape[-1] / self.sfreq
        spans = [(max(1, round(a * seconds)), round(b * seconds)) for a, b in self._edges]
        if any(end - first < 2 for first, end in spans):
            raise InputError(
                f"in {seconds:g} s one of the bands {self._edges} has under 2 Fourier terms, and "
                "its locking is always 1; widen it, or lengthen the window"
            )

        n, sizes = x.shape[-1], tuple(2 * (end - first) for first, end in spans)
        ends = [end for span in spans for end in span]
        if kernels.band_locking.takes_without_gradient(x) and kernels.suits_the_fft(n, *sizes):
            return kernels.band_locking(x.reshape(-1, *x.shape[-2:]), ends).view(*x.shape[:-1], -1)
        return map_chunks(lambda part: _band_locking(part, ends), x, item_ndim=2)


@kernels.band_locking.portable_form
def _band_locking(x: Tensor, spans: list[int]) -> Tensor:
    spectrum = torch.fft.rfft(x - x.narrow(-1, 0, 1))
    pairs = zip(spans[::2], spans[1::2], strict=True)
    bands = (torch.fft.ifft(spectrum.narrow(-1, a, b - a), 2 * (b - a)) for a, b in pairs)
    return torch.stack([_mean_with_others(plv(band)) for band in bands], -1)


def _mean_with_others(matrix: Tensor) -> Tensor:
    own = matrix.diagonal(dim1=-2, dim2=-1)
    n_others = (own > 0).sum(-1, keepdim=True) - 1
    return divide(matrix.sum(-1) - own, n_others.to(own.dtype))
