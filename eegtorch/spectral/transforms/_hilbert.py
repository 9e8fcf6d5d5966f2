"""The analytic signal, and the amplitude, phase and frequency that it defines."""

import math

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.fft import fast_length
from eegtorch.core.numerics.plans import PlanCache
from eegtorch.core.numerics.safe import peak
from eegtorch.filters.internal import LONGEST_NATIVE
from eegtorch.kernels import internal as kernels

_GAINS: PlanCache[tuple[int, Tensor]] = PlanCache()


def hilbert_transform(x: Tensor) -> Tensor:
    """The imaginary part of the analytic signal, from real transforms alone."""
    n = x.shape[-1]
    if n > LONGEST_NATIVE or not kernels.convolution.takes(x):
        return _by_transforms(x)
    n_fft, gains = _GAINS.get((n, x.dtype, x.device), lambda: _gains(n, x))
    return kernels.convolution(x.reshape(-1, n), gains, n_fft, n, 1, True, False).view(x.shape)


def _by_transforms(x: Tensor) -> Tensor:
    # The terms at 0 Hz and Nyquist become purely imaginary, and must not reach irfft: on some
    # devices it does not ignore them.
    spectrum = torch.fft.rfft(x).mul_(-1j / x.shape[-1])
    spectrum[..., 0] = 0
    if x.shape[-1] % 2 == 0:
        spectrum[..., -1] = 0
    return torch.fft.irfft(spectrum, x.shape[-1], norm="forward")


def _gains(n: int, like: Tensor) -> tuple[int, Tensor]:
    """A length that the kernel transforms quickly, and the spectrum that then has the same effect.

    The transform is a circular convolution. If ``n`` is odd or has a large prime factor, it is done
    as a linear one, with the impulse response at all lags from ``-n`` to ``n``.
    """
    response = _by_transforms(torch.eye(1, n, dtype=torch.float64, device=like.device))
    if n % 2 or pow(2 * 3 * 5 * 7 * 11, n.bit_length(), n):
        gap = response.new_zeros(1, fast_length(2 * n) - 2 * n)
        response = torch.cat([response, gap, response], 1)
    gains = torch.view_as_real(torch.fft.rfft(response, norm="forward"))
    return response.shape[1], gains.to(like.dtype)


def as_analytic(x: Tensor) -> Tensor:
    """The analytic signal of real input; complex input as it is."""
    return x if x.is_complex() else torch.complex(x, hilbert_transform(x))


@full_precision
def analytic_signal(x: Tensor) -> Tensor:
    """The analytic signal ``x + i H(x)``, where ``H`` is the Hilbert transform.

    It equals ``scipy.signal.hilbert``. The signal is taken as periodic, so the first and last
    cycles or so are less accurate.

    Args:
        x: Real signal, ``(..., time)``.

    Returns:
        Complex, ``(..., time)``.
    """
    check_signal(x)
    return map_chunks(as_analytic, x, growth=2)


@full_precision
def envelope(x: Tensor) -> Tensor:
    """Instantaneous amplitude: the magnitude of the analytic signal.

    Args:
        x: Band-passed real signal, or a complex one that is analytic already, ``(..., time)``.

    Returns:
        In the unit of ``x``, ``(..., time)``.
    """
    check_signal(x, allow_complex=True)
    return map_chunks(lambda rows: as_analytic(rows).abs(), x, growth=2)


@full_precision
def instantaneous_phase(x: Tensor, *, unwrap: bool = False) -> Tensor:
    """Instantaneous phase: the angle of the analytic signal, or 0 where that signal is 0.

    Args:
        x: Band-passed real signal, or a complex one that is analytic already, ``(..., time)``.
        unwrap: Add whole turns so that no step between samples exceeds pi. Otherwise the phase lies
            between -pi and pi.

    Returns:
        Radians, ``(..., time)``.
    """
    check_signal(x, allow_complex=True)

    def apply(rows: Tensor) -> Tensor:
        phase = safe_angle(as_analytic(rows / peak(rows)))
        if not unwrap:
            return phase
        turns = (phase.detach().diff(prepend=phase.detach()[:, :1]) / math.tau).round()
        return phase - math.tau * turns.cumsum(-1)

    return map_chunks(apply, x, growth=2)


@full_precision
def instantaneous_frequency(x: Tensor, sfreq: float) -> Tensor:
    """Instantaneous frequency: the rate of change of the analytic signal's phase.

    It is computed by central differences, and by one-sided differences at the two ends.

    Args:
        x: Band-passed real signal, or a complex one that is analytic already, ``(..., time)``.
        sfreq: Sampling rate in hertz.

    Returns:
        Hertz, ``(..., time)``.
    """
    check_signal(x, min_samples=2, allow_complex=True)
    to_hertz = check_positive("sfreq", sfreq) / math.tau

    def apply(rows: Tensor) -> Tensor:
        z = as_analytic(rows / peak(rows))
        # No unwrapped phase, which outgrows float32.
        steps = safe_angle(z[:, 1:] * z[:, :-1].conj())
        steps = torch.cat([steps[:, :1], steps, steps[:, -1:]], -1)
        return (steps[:, 1:] + steps[:, :-1]) * (to_hertz / 2)

    return map_chunks(apply, x, growth=2)


def safe_angle(z: Tensor) -> Tensor:
    """The angle of numbers of at most about 1, taken as 0 where their square would underflow."""
    negligible = z.detach().abs() < math.sqrt(torch.finfo(z.dtype).tiny) * 1e3
    return z.masked_fill(negligible, 1).angle()


class AnalyticSignal(Stage):
    """A stage that gives the complex :func:`analytic_signal`, by the Hilbert transform."""

    looks_ahead = True

    def forward(self, x: Tensor) -> Tensor:
        """Compute the analytic signal.

        Args:
            x: Real signal, ``(..., time)``.

        Returns:
            Complex, ``(..., time)``.
        """
        return analytic_signal(x)


class Envelope(Stage):
    """A stage that gives the instantaneous amplitude, :func:`envelope`."""

    looks_ahead = True

    def forward(self, x: Tensor) -> Tensor:
        """Compute the magnitude of the analytic signal.

        Args:
            x: Band-passed signal, real or analytic, ``(..., time)``.

        Returns:
            ``(..., time)``, in the unit of ``x``.
        """
        return envelope(x)


class InstantaneousPhase(Stage):
    """A stage that gives the :func:`instantaneous_phase`.

    Args:
        unwrap: Add whole turns so that no step between samples exceeds pi. Otherwise the phase lies
            between -pi and pi.
    """

    looks_ahead = True

    def __init__(self, *, unwrap: bool = False) -> None:
        super().__init__()
        self.unwrap = unwrap

    def forward(self, x: Tensor) -> Tensor:
        """Compute the angle of the analytic signal.

        Args:
            x: Band-passed signal, real or analytic, ``(..., time)``.

        Returns:
            Radians, ``(..., time)``.
        """
        return instantaneous_phase(x, unwrap=self.unwrap)


class InstantaneousFrequency(Stage):
    """A stage that gives the :func:`instantaneous_frequency`.

    Args:
        sfreq: Sampling rate in hertz.
    """

    looks_ahead = True

    def __init__(self, sfreq: float) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)

    def forward(self, x: Tensor) -> Tensor:
        """Compute the rate of change of the phase.

        Args:
            x: Band-passed signal, real or analytic, ``(..., time)``.

        Returns:
            Hertz, ``(..., time)``.
        """
        return instantaneous_frequency(x, self.sfreq)
