"""The phase-locking value of all channel pairs, as products of unit phasors."""

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice
from eegtorch.core.intervals import check_window_fits, window_samples
from eegtorch.core.numerics.safe import divide, peak, sqrt
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels
from eegtorch.spectral.internal import hilbert_transform


@full_precision
def plv(x: Tensor, *, over: str = "time") -> Tensor:
    """Phase-locking value, ``|mean exp(i (phase_j - phase_k))|``, of every pair of channels.

    It is 1 for a constant phase difference and tends to 0 for independent phases. A flat channel
    has no phase: its row and column are 0, the diagonal too.

    Args:
        x: Band-passed signal, ``(..., channel, time)``, or ``(..., trial, channel, time)`` for
            ``over="trials"``. Real input goes through the Hilbert transform; complex input is taken
            as analytic.
        over: ``"time"`` averages within each trial. ``"trials"`` averages across trials at each
            sample, which is the measure of Lachaux and colleagues (1999).

    Returns:
        Values from 0 to 1, ``(..., channel, channel)``, or ``(..., channel, channel, time)`` for
        ``over="trials"``.

    Example:
        Two 10 Hz rhythms are locked whatever their lag and amplitudes. An 11 Hz rhythm drifts
        against both:

        >>> import torch
        >>> from eegtorch import connectivity
        >>> turns = 2 * torch.pi * torch.arange(500) / 250
        >>> x = torch.stack([(10 * turns).sin(), 5 * (10 * turns + 1).sin(), (11 * turns).sin()])
        >>> connectivity.plv(x).round(decimals=2)
        tensor([[1., 1., 0.],
                [1., 1., 0.],
                [0., 0., 1.]])
    """
    check_choice("over", over, ("time", "trials"))
    if over == "time":
        check_signal(x, axes=("channel", "time"), min_samples=2, allow_complex=True)
        return map_chunks(
            _over_time, x, item_ndim=2, growth=0.5 if kernels.runs_native(x.real) else 1
        )

    check_signal(x, axes=("trial", "channel", "time"), allow_complex=True)
    if x.shape[-3] < 2:
        raise InputError(
            f"x has {x.shape[-3]} trial, and locking over one trial is always 1; "
            "pass at least 2 trials or over='time'"
        )
    phasors = map_chunks(lambda rows: torch.stack(_phasors(rows), 1), x, growth=2)
    return _locking_of_each(phasors.transpose(-4, -1))


@full_precision
def sliding_plv(x: Tensor, sfreq: float, *, window: float, step: float | None = None) -> Tensor:
    """The phase-locking value, :func:`plv`, of every pair of channels in sliding windows.

    The phase is computed once on the whole signal, so the windows add no edge effects.

    Args:
        x: Band-passed signal, real or analytic, ``(..., channel, time)``.
        sfreq: Sampling rate in hertz.
        window: Length of a window in seconds, rounded to samples.
        step: Seconds from one window's start to the next, rounded to samples; ``window`` if None.

    Returns:
        ``(..., channel, channel, window)``. The first window starts at the first sample.
    """
    check_signal(x, axes=("channel", "time"), allow_complex=True)
    size, hop = window_samples(sfreq, window, step)
    check_window_fits(size, x.shape[-1], sfreq)
    phasors = map_chunks(lambda rows: torch.stack(_phasors(rows), 1), x, growth=2)

    def one_signal(part: Tensor) -> Tensor:
        return _locking_of_each(part.unfold(-1, size, hop).movedim(-2, -4))

    # Overlapping windows are views. Given one long signal at a time, no copy is made of them all.
    return map_chunks(one_signal, phasors, item_ndim=3, growth=size / hop)


def _over_time(x: Tensor) -> Tensor:
    if not kernels.phase_locking.takes(x.real):
        return _locking(*_phasors(x))
    imag = x.imag if x.is_complex() else hilbert_transform(x)
    return kernels.phase_locking(x.real, imag, x.is_complex())


@kernels.phase_locking.portable_form
@full_precision
def _phase_locking(real: Tensor, imag: Tensor, analytic: bool) -> Tensor:
    return _locking(*(_phasors(torch.complex(real, imag)) if analytic else _phasors(real, imag)))


def _phasors(x: Tensor, transform: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Cosine and sine of the phase along the last axis; both 0 on a flat row.

    ``transform`` is the Hilbert transform of a real ``x``, if that is known already.
    """
    eps = torch.finfo(x.dtype).eps
    values = x.real.detach()
    least, most = values.amin(-1, keepdim=True), values.amax(-1, keepdim=True)
    if x.is_complex():
        size = peak(x)
        # The analytic signal of a constant is that constant, but for rounding.
        real_valued = x.imag.detach().abs().amax(-1, keepdim=True) <= 16 * eps * size
        flat = (least == most) & real_valued & (x.shape[-1] > 1)
        real, imag = torch.view_as_real(x * (~flat / size)).unbind(-1)
    else:
        gain = divide((least != most).to(x.dtype), torch.maximum(most, -least))
        real = x * gain
        imag = hilbert_transform(real) if transform is None else transform * gain
    # The rows now peak near 1, so the floor lies below their rounding whatever their unit.
    floor = real.new_full((), eps**3)
    scale = torch.addcmul(floor, real, real).addcmul_(imag, imag).rsqrt_()
    return real * scale, imag * scale


def _locking(cos: Tensor, sin: Tensor) -> Tensor:
    """From two ``(n, channel, sample)`` to ``(n, channel, channel)``, in two real products."""
    both, cross = cos + sin, sin @ cos.mT
    real, imag = both @ both.mT - (cross + cross.mT), cross - cross.mT
    return (sqrt(torch.addcmul(real * real, imag, imag)) / cos.shape[-1]).clamp(max=1)


def _locking_of_each(phasors: Tensor) -> Tensor:
    """From ``(..., n, channel, 2, sample)`` to ``(..., channel, channel, n)``."""
    growth = max(1, phasors.shape[-3] / (2 * phasors.shape[-1]))
    locking = map_chunks(
        lambda part: _locking(*part.contiguous().unbind(-2)), phasors, item_ndim=3, growth=growth
    )
    return locking.movedim(-3, -1)


class PLV(Stage):
    """A stage that gives the phase-locking value, :func:`plv`, within each trial.

    Put a band-pass before it, and ``spatial.UpperTriangle`` after it to get a feature vector.

    Example:
        Two channels are locked at 10 Hz but not at 30 Hz, so the value depends on the band:

        >>> import torch
        >>> from eegtorch import connectivity, filters
        >>> turns = 2 * torch.pi * torch.arange(5000) / 250
        >>> x = (10 * turns).sin() + torch.stack([(30 * turns).sin(), (31 * turns).sin()])
        >>> for low, high in [(8, 13), (25, 35)]:
        ...     model = torch.nn.Sequential(filters.Butterworth(low, high, 250), connectivity.PLV())
        ...     print(low, high, round(float(model(x)[0, 1]), 1))
        8 13 1.0
        25 35 0.0
    """

    def forward(self, x: Tensor) -> Tensor:
        """Compute the phase-locking value of every pair of channels.

        Args:
            x: Band-passed signal, real or analytic, ``(..., channel, time)``.

        Returns:
            Values from 0 to 1, ``(..., channel, channel)``.
        """
        return plv(x)


class SlidingPLV(Stage):
    """A stage that gives the phase-locking value in sliding windows, :func:`sliding_plv`.

    Args:
        sfreq: Sampling rate in hertz.
        window: Length of a window in seconds, rounded to samples.
        step: Seconds from one window's start to the next, rounded to samples; ``window`` if None.
    """

    looks_ahead = True

    def __init__(self, sfreq: float, *, window: float, step: float | None = None) -> None:
        super().__init__()
        self.sfreq, self.window, self.step = sfreq, window, step
        self._hop = window_samples(sfreq, window, step)[1]

    def output_sfreq(self, sfreq: float | None) -> float:
        """The rate of the output, in windows per second.

        Args:
            sfreq: Sampling rate of the input in hertz. It is not used.
        """
        return self.sfreq / self._hop

    def forward(self, x: Tensor) -> Tensor:
        """Compute the phase-locking value of every pair of channels in each window.

        Args:
            x: Band-passed signal, real or analytic, ``(..., channel, time)``.

        Returns:
            Values from 0 to 1, ``(..., channel, channel, window)``.
        """
        return sliding_plv(x, self.sfreq, window=self.window, step=self.step)
