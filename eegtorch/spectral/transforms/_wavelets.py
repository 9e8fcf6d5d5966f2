"""The Morlet and Mexican hat wavelets."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core.numerics.plans import stage_for
from eegtorch.spectral.transforms._continuous import Numbers, WaveletBank, check_output


class Morlet(WaveletBank):
    """Morlet wavelet transform, whose frequencies and numbers of cycles can be learnt.

    It equals MNE's ``tfr_array_morlet``: each wavelet has zero mean and a norm of sqrt(2). It maps
    ``(..., time)`` to ``(..., frequency, time)``.

    Args:
        freqs: Centre frequencies in hertz.
        sfreq: Sampling rate in hertz.
        n_cycles: Cycles in each wavelet: one number, or one for each frequency. More cycles resolve
            frequency better and time worse: at frequency ``f``, the envelope's standard deviation
            is ``n_cycles / (2 pi f)`` seconds.
        output: ``"complex"`` for the coefficients, or ``"power"`` for their squared magnitude.
        learnable: Let gradients move each frequency and each number of cycles, by up to a factor of
            two either way.
        decim: Keep only every ``decim``-th sample of the output, without smoothing first.
        limits: Lowest and highest centre frequency in hertz that tuning may give.

    Example:
        A rhythm jumps from 10 Hz to 20 Hz after two seconds, and the strongest wavelet follows it:

        >>> import torch
        >>> from eegtorch import spectral
        >>> t = torch.arange(1000) / 250
        >>> x = torch.sin(2 * torch.pi * torch.where(t < 2, 10, 20) * t)
        >>> wavelets = spectral.Morlet([5, 10, 20, 40], 250, output="power")
        >>> power = wavelets(x)
        >>> power.shape
        torch.Size([4, 1000])
        >>> wavelets.freqs[power[:, [250, 750]].argmax(0)].tolist()  # at 1 s and at 3 s
        [10.0, 20.0]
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
        """The current number of cycles of each wavelet, float64, ``(frequency,)``."""
        return self._settings(None)[:, 1]

    def _wavelets(self, time: Tensor, freqs: Tensor, sigma: Tensor, inside: Tensor) -> Tensor:
        wave = torch.exp(1j * math.tau * freqs * time) - torch.exp(
            -2 * (math.pi * freqs * sigma) ** 2
        )
        wavelets = wave * (torch.exp(-0.5 * (time / sigma) ** 2) * inside)
        return math.sqrt(2) * wavelets / torch.linalg.vector_norm(wavelets, dim=-1, keepdim=True)


class MexicanHat(WaveletBank):
    """Mexican hat wavelet transform, which suits spikes.

    The wavelet is the negative second derivative of a Gaussian, with a norm of 1 and a sum of
    exactly 0. The transform maps ``(..., time)`` to ``(..., frequency, time)``.

    Args:
        freqs: Frequency in hertz at which each wavelet's gain peaks. At frequency ``f`` the
            wavelet's scale is ``sqrt(2) / (2 pi f)`` seconds. Above about ``sfreq / 5`` the samples
            are too coarse to show its shape.
        sfreq: Sampling rate in hertz.
        output: ``"real"`` for the coefficients, or ``"power"`` for their squares.
        learnable: Let gradients move each frequency, by up to a factor of two either way.
        decim: Keep only every ``decim``-th sample of the output, without smoothing first.
        limits: Lowest and highest centre frequency in hertz that tuning may give.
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
    """Compute the Morlet wavelet transform of a signal.

    :class:`Morlet` has the details.

    Args:
        x: Signal, ``(..., time)``, at least as long as the longest wavelet.
        freqs: Centre frequencies in hertz.
        sfreq: Sampling rate in hertz.
        n_cycles: Cycles in each wavelet: one number, or one for each frequency. More cycles resolve
            frequency better and time worse: at frequency ``f``, the envelope's standard deviation
            is ``n_cycles / (2 pi f)`` seconds.
        output: ``"complex"`` for the coefficients, or ``"power"`` for their squared magnitude.
        decim: Keep only every ``decim``-th sample of the output, without smoothing first.

    Returns:
        Coefficients or their power, ``(..., frequency, ceil(time / decim))``.
    """
    return stage_for(
        x, Morlet, freqs, sfreq, n_cycles=n_cycles, output=output, decim=decim
    ).forward(x)


def mexican_hat(
    x: Tensor, freqs: Numbers, sfreq: float, *, output: str = "real", decim: int = 1
) -> Tensor:
    """Compute the Mexican hat wavelet transform of a signal.

    :class:`MexicanHat` has the details.

    Args:
        x: Signal, ``(..., time)``, at least as long as the longest wavelet.
        freqs: Frequency in hertz at which each wavelet's gain peaks. At frequency ``f`` the
            wavelet's scale is ``sqrt(2) / (2 pi f)`` seconds. Above about ``sfreq / 5`` the samples
            are too coarse to show its shape.
        sfreq: Sampling rate in hertz.
        output: ``"real"`` for the coefficients, or ``"power"`` for their squares.
        decim: Keep only every ``decim``-th sample of the output, without smoothing first.

    Returns:
        Coefficients or their power, ``(..., frequency, ceil(time / decim))``.
    """
    return stage_for(x, MexicanHat, freqs, sfreq, output=output, decim=decim).forward(x)
