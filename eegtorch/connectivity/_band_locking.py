"""Each channel's phase locking with the rest, band by band."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.connectivity._phase_locking import plv
from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.numerics.safe import divide
from eegtorch.errors import InputError
from eegtorch.filters.internal import Bands


class BandLocking(Stage):
    """The mean :func:`plv` of each channel with the others that are not flat, in each band.

    A band's analytic signal is made from its own Fourier terms alone, at twice as many samples as
    it has terms, so narrow bands cost little. A flat or a lone channel gives 0.

    Args:
        low: Each band's lower edge in hertz.
        high: Each band's upper edge, which it does not include.
        sfreq: Sampling rate.
    """

    def __init__(self, low: Sequence[float], high: Sequence[float], sfreq: float) -> None:
        super().__init__()
        bands = Bands(low, high, sfreq)
        self.sfreq = bands.sfreq
        self._edges = [(a or 0.0, b or self.sfreq / 2) for a, b in bands.pairs]

    def output_sfreq(self, sfreq: float | None) -> None:
        """The last axis is no longer time."""

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., channel, band)``."""
        check_signal(x, axes=("channel", "time"))
        seconds = x.shape[-1] / self.sfreq
        spans = [(max(1, round(a * seconds)), round(b * seconds)) for a, b in self._edges]
        if any(end - first < 2 for first, end in spans):
            raise InputError(
                f"in {seconds:g} s one of the bands {self._edges} has under 2 Fourier terms, and "
                "its locking is always 1; widen it, or lengthen the window"
            )

        def mean_locking(terms: Tensor) -> Tensor:
            matrix = plv(torch.fft.ifft(terms, 2 * terms.shape[-1]))
            own = matrix.diagonal(dim1=-2, dim2=-1)
            n_others = (own > 0).sum(-1, keepdim=True) - 1
            return divide(matrix.sum(-1) - own, n_others.to(own.dtype))

        def apply(part: Tensor) -> Tensor:
            spectrum = torch.fft.rfft(part - part.narrow(-1, 0, 1))
            return torch.stack([mean_locking(spectrum.narrow(-1, a, b - a)) for a, b in spans], -1)

        return map_chunks(apply, x, item_ndim=2)
