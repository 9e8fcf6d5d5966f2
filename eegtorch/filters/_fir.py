"""Linear-phase FIR filters, designed by window or by frequency sampling."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core.checks import check_choice, check_count
from eegtorch.core.numerics.plans import stage_for
from eegtorch.core.numerics.tapers import check_taper, taper
from eegtorch.errors import InputError
from eegtorch.filters._bands import Bands, Cutoff
from eegtorch.filters._tap_filter import TapFilter

# Each window's transition width, in units of sfreq / n_taps.
_TRANSITIONS = {"hamming": 3.3, "hann": 3.1, "blackman": 5.0, "boxcar": 0.9}


class FIR(TapFilter):
    """Linear-phase FIR filter or filter bank, whose cut-offs can be learnt.

    The default window design gives the taps of ``scipy.signal.firwin``. The filter maps
    ``(..., time)`` to ``(..., time)``, or to ``(..., band, time)`` for a bank.

    Args:
        low: Lower cut-off in hertz, where the gain is one half; None for a low-pass. A sequence
            makes a bank, with one band for each entry.
        high: Upper cut-off in hertz; None for a high-pass. A sequence makes a bank.
        sfreq: Sampling rate in hertz.
        n_taps: Length of the filter in samples, an odd number. The default follows MNE: each
            transition band is a quarter as wide as its cut-off frequency but at least 2 Hz, where
            the band's width and its distance from 0 Hz and Nyquist leave room for that.
        learnable: Let gradients move the cut-offs. They stay ordered and within ``limits``.
        design: ``"window"`` tapers the ideal impulse response. ``"frequency_sampling"`` sets the
            gain to 1 or 0 at each multiple of ``sfreq / n_taps``. If that design is learnable, the
            multiple nearest to a cut-off gets the fraction of its bin that lies in the band, which
            gives the cut-off a gradient.
        window: ``"hamming"``, ``"hann"``, ``"blackman"`` or ``"boxcar"``, for the window design.
        zero_phase: Remove the delay of ``(n_taps - 1) / 2`` samples. Otherwise the filter is
            causal.
        padding: What lies beyond the ends of the signal: ``"zeros"``, the mirrored signal
            (``"reflect"``, not for a causal filter) or the end sample (``"edge"``). On a signal
            with a DC offset, the last two avoid the step that zeros make.
        stop: Reject the band between ``low`` and ``high`` instead of passing it.
        limits: Lowest and highest frequency in hertz that a tuned cut-off may take. By default just
            above 0 Hz and just below Nyquist.

    Example:
        The gain of an 8-30 Hz band-pass is 1 within the band, a half at the cut-offs and 0 outside:

        >>> import torch
        >>> from eegtorch import filters
        >>> band = filters.FIR(8, 30, 250)
        >>> band.n_taps
        413
        >>> gains = band.frequency_response([2, 8, 20, 30, 50]).abs()
        >>> [round(gain, 1) for gain in gains.tolist()]
        [0.0, 0.5, 1.0, 0.5, 0.0]
        >>> band(torch.zeros(4, 1000)).shape
        torch.Size([4, 1000])
    """

    def __init__(
        self,
        low: Cutoff,
        high: Cutoff,
        sfreq: float,
        *,
        n_taps: int | None = None,
        learnable: bool = False,
        design: str = "window",
        window: str = "hamming",
        zero_phase: bool = True,
        padding: str = "zeros",
        stop: bool = False,
        limits: Sequence[float] | None = None,
    ) -> None:
        bands = Bands(low, high, sfreq, stop=stop, learnable=learnable, limits=limits)
        super().__init__(bands, zero_phase, padding)
        check_choice("design", design, ("window", "frequency_sampling"))
        check_taper(window)
        self._design, self._window, self._stop = design, window, stop
        self.n_taps = self._default_length() if n_taps is None else check_count("n_taps", n_taps, 3)
        if self.n_taps % 2 == 0:
            raise InputError(
                f"n_taps={n_taps} is even, which leaves a delay of half a sample; "
                f"pass n_taps={self.n_taps + 1}"
            )
        if design == "frequency_sampling":
            self._check_resolution()

    def extra_repr(self) -> str:
        """The settings that the bands do not show."""
        return f"n_taps={self.n_taps}, design={self._design!r}, zero_phase={self.zero_phase}"

    def _taps(self, device: torch.device | None) -> Tensor:
        low, high = (self.bands(device) / self.sfreq).unsqueeze(-1).unbind(1)
        return (self._windowed if self._design == "window" else self._sampled)(low, high)

    def _windowed(self, low: Tensor, high: Tensor) -> Tensor:
        half = self.n_taps // 2
        lags = torch.arange(-half, half + 1, dtype=low.dtype, device=low.device)
        # Not torch.sinc, whose second derivative at 0 is NaN.
        waves = torch.sin(math.tau * high * lags) - torch.sin(math.tau * low * lags)
        ideal = torch.where(lags == 0, 2 * (high - low), waves / (math.pi * (lags + (lags == 0))))
        # The gain is made exactly 1 at 0 Hz if that passes, else at Nyquist, else mid-band.
        unit = torch.where(low == 0, 0, torch.where(high == 0.5, 0.5, (low + high) / 2))
        if self._stop:
            ideal, unit = (lags == 0).to(ideal) - ideal, torch.zeros_like(unit)
        taps = ideal * taper(self._window, lags / half)
        return taps / (taps * torch.cos(2 * math.pi * unit * lags)).sum(-1, keepdim=True)

    def _sampled(self, low: Tensor, high: Tensor) -> Tensor:
        n = self.n_taps
        bins = torch.arange(n // 2 + 1, dtype=low.dtype, device=low.device)
        if self.bands.offset is None:
            gain = ((bins >= low * n - 1e-9) & (bins <= high * n + 1e-9)).to(low.dtype)
        else:
            # The bin at 0 Hz is half as wide as the others.
            start = (bins - 0.5).clamp(min=0)
            below = [((e * n - start) / (bins + 0.5 - start)).clamp(0, 1) for e in (low, high)]
            gain = below[1] - below[0]
        return torch.fft.irfft(1 - gain if self._stop else gain, n).roll(n // 2, -1)

    def _default_length(self) -> int:
        widths = []
        for low, high in self.bands.pairs:
            if low is not None:
                widths.append(min(max(low / 4, 2.0), low))
            if high is not None:
                widths.append(min(max(high / 4, 2.0), self.sfreq / 2 - high, high))
            if low is not None and high is not None:
                widths.append((high - low) / 2 if self._stop else high - low)
        return max(3, math.ceil(_TRANSITIONS[self._window] * self.sfreq / min(widths)) | 1)

    def _check_resolution(self) -> None:
        spacing = self.sfreq / self.n_taps
        for low, high in self.bands.pairs:
            first = math.ceil((low or 0) / spacing - 1e-9)
            if first * spacing > (high or self.sfreq / 2) + 1e-9 * spacing:
                raise InputError(
                    f"n_taps={self.n_taps} samples the response every {spacing:.3g} Hz, so no "
                    f"sample falls between low={low} and high={high}; raise n_taps"
                )


def fir(
    x: Tensor,
    low: Cutoff,
    high: Cutoff,
    sfreq: float,
    *,
    n_taps: int | None = None,
    zero_phase: bool = True,
    padding: str = "zeros",
    stop: bool = False,
) -> Tensor:
    """Apply an FIR filter or bank that is designed with a Hamming window.

    :class:`FIR` has other designs.

    Args:
        x: Signal, ``(..., time)``.
        low: Lower cut-off in hertz, where the gain is one half; None for a low-pass. A sequence
            makes a bank, with one band for each entry.
        high: Upper cut-off in hertz; None for a high-pass. A sequence makes a bank.
        sfreq: Sampling rate in hertz.
        n_taps: Length of the filter in samples, an odd number. The default follows MNE: each
            transition band is a quarter as wide as its cut-off frequency but at least 2 Hz, where
            the band's width and its distance from 0 Hz and Nyquist leave room for that.
        zero_phase: Remove the delay of ``(n_taps - 1) / 2`` samples. Otherwise the filter is
            causal.
        padding: What lies beyond the ends of the signal: ``"zeros"``, the mirrored signal
            (``"reflect"``, not for a causal filter) or the end sample (``"edge"``). On a signal
            with a DC offset, the last two avoid the step that zeros make.
        stop: Reject the band between ``low`` and ``high`` instead of passing it.

    Returns:
        The filtered signal, ``(..., time)``, or ``(..., band, time)`` for a bank.
    """
    options = {"n_taps": n_taps, "zero_phase": zero_phase, "padding": padding, "stop": stop}
    return stage_for(x, FIR, low, high, sfreq, **options).forward(x)
