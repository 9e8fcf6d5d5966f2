"""The Morlet and Mexican hat wavelets."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.spectral.transforms._continuous import Numbers, WaveletBank, check_output


class Morlet(WaveletBank):
    """Morlet transform, equal to MNE's ``tfr_array_morlet``: zero mean, and a norm of sqrt(2).

    Maps ``(..., time)`` to ``(..., frequency, time)``.

    Args:
        freqs: Centre frequencies in hertz.
        sfreq: Sampling rate in hertz.
        n_cycles: One number, or one a frequency. More cycles resolve frequency better and time
            worse: the envelope's standard deviation is ``n_cycles / (2 pi f)`` seconds.
        output: ``"complex"`` or ``"power"``.
        learnable: Let gradients move each frequency and each number of cycles, by up to a factor
            of two either way.
        decim: Keep every so many samples, without smoothing first.
        limits: Lowest and highest frequency that tuning may reach.
    """

    _shorter = "raise the lowest frequency or lower n_cycles"

    def __init__(
        self,
        freqs: Numbers,
        sfreq: float,
        *,
        n_cycles: Numbers = 7.0,
        output: str = "complex",
        learnable: bool = False,
        decim: int = 1,
        limits: Sequence[float] | None = None,
    ) -> None:
        output = check_output(output, "complex")
        super().__init__(
            freqs,
            sfreq,
            n_cycles,
            output=output,
            decim=decim,
            n_learnable=2 * learnable,
            limits=limits,
        )

    @property
    def n_cycles(self) -> Tensor:
        """The current numbers of cycles, float64."""
        return self._settings(None)[:, 1]

    def _wavelets(self, time: Tensor, freqs: Tensor, sigma: Tensor, inside: Tensor) -> Tensor:
        wave = torch.exp(1j * math.tau * freqs * time) - torch.exp(
            -2 * (math.pi * freqs * sigma) ** 2
        )
        wavelets = wave * (torch.exp(-0.5 * (time / sigma) ** 2) * inside)
        return math.sqrt(2) * wavelets / torch.linalg.vector_norm(wavelets, dim=-1, keepdim=True)


class MexicanHat(WaveletBank):
    """Transform by the negative second derivative of a Gaussian, which suits spikes.

    Each wavelet has a norm of 1 and a sum of exactly 0. Maps ``(..., time)`` to
    ``(..., frequency, time)``.

    Args:
        freqs: Where each wavelet's gain peaks, in hertz: its scale is ``sqrt(2) / (2 pi f)``
            seconds. Above about ``sfreq / 5`` the samples are too coarse to show its shape.
        sfreq: Sampling rate in hertz.
        output: ``"real"`` or ``"power"``.
        learnable: Let gradients move each frequency, by up to a factor of two either way.
        decim: Keep every so many samples, without smoothing first.
        limits: Lowest and highest frequency that tuning may reach.
    """

    def __init__(
        self,
        freqs: Numbers,
        sfreq: float,
        *,
        output: str = "real",
        learnable: bool = False,
        decim: int = 1,
        limits: Sequence[float] | None = None,
    ) -> None:
        output = check_output(output, "real")
        super().__init__(
            freqs,
            sfreq,
            math.sqrt(2),
            output=output,
            decim=decim,
            n_learnable=int(learnable),
            limits=limits,
        )

    def _wavelets(self, time: Tensor, freqs: Tensor, sigma: Tensor, inside: Tensor) -> Tensor:
        square = (time / sigma) ** 2
        envelope = torch.exp(-square / 2) * inside
        # The envelope's second moment is 1 but for sampling. Its true value lets no offset through.
        moment = (square * envelope).sum(-1, keepdim=True) / envelope.sum(-1, keepdim=True)
        wavelets = (moment - square) * envelope
        return wavelets / torch.linalg.vector_norm(wavelets, dim=-1, keepdim=True)


def morlet(
    x: Tensor,
    freqs: Numbers,
    sfreq: float,
    *,
    n_cycles: Numbers = 7.0,
    output: str = "complex",
    decim: int = 1,
) -> Tensor:
    """Transform ``x`` once; see :class:`Morlet`."""
    return Morlet(freqs, sfreq, n_cycles=n_cycles, output=output, decim=decim)(x)


def mexican_hat(
    x: Tensor, freqs: Numbers, sfreq: float, *, output: str = "real", decim: int = 1
) -> Tensor:
    """Transform ``x`` once; see :class:`MexicanHat`."""
    return MexicanHat(freqs, sfreq, output=output, decim=decim)(x)
