"""Phase locking at each frequency, with phases from Morlet wavelets."""

import torch
from torch import Tensor

from eegtorch.connectivity._phase_locking import plv
from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice
from eegtorch.spectral import Morlet
from eegtorch.spectral.internal import Numbers


class WaveletPLV(Stage):
    """:func:`wavelet_plv` over time as a stage. ``learnable`` is that of ``Morlet``."""

    def __init__(
        self,
        freqs: Numbers,
        sfreq: float,
        *,
        n_cycles: Numbers = 7.0,
        decim: int = 1,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        self.wavelets = Morlet(freqs, sfreq, n_cycles=n_cycles, decim=decim, learnable=learnable)

    def output_sfreq(self, sfreq: float | None) -> None:
        """The last axis is no longer time."""

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., channel, channel, frequency)``."""
        check_signal(x, axes=("channel", "time"))

        def apply(part: Tensor) -> Tensor:
            return plv(self._coefficients(part).transpose(1, 2)).movedim(1, -1)

        return map_chunks(apply, x, item_ndim=2, growth=2 * len(self.wavelets.freqs))

    def _coefficients(self, x: Tensor) -> Tensor:
        # An offset would make a step at each end, with the same phase on every channel.
        varies = x.amax(-1, keepdim=True) > x.amin(-1, keepdim=True)
        return self.wavelets(torch.where(varies, x - x.mean(-1, keepdim=True), 0))


@full_precision
def wavelet_plv(
    x: Tensor,
    freqs: Numbers,
    sfreq: float,
    *,
    n_cycles: Numbers = 7.0,
    over: str = "time",
    decim: int = 1,
) -> Tensor:
    """:func:`plv` of the Morlet coefficients of each channel less its mean. It needs no band-pass.

    Args:
        x: ``(..., channel, time)``, or ``(..., trial, channel, time)`` for ``over="trials"``.
        freqs: Frequencies in hertz.
        sfreq: Sampling rate in hertz.
        n_cycles: Of each wavelet.
        over: ``"time"`` or ``"trials"``.
        decim: Use every so many samples.

    Returns:
        ``(..., channel, channel, frequency)``, with a last axis of time if over trials.
    """
    check_choice("over", over, ("time", "trials"))
    stage = WaveletPLV(freqs, sfreq, n_cycles=n_cycles, decim=decim)
    if over == "time":
        return stage(x)
    check_signal(x, axes=("trial", "channel", "time"))
    return plv(stage._coefficients(x).movedim(-2, -4), over="trials").movedim(-4, -2)
