"""Evidence for each of several flicker frequencies."""

import math

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, invsqrtm, map_chunks
from eegtorch.core.checks import check_count, check_frequency, check_positive
from eegtorch.core.numerics.linalg import largest_eigenvalue
from eegtorch.core.numerics.plans import kept_on_a_gpu
from eegtorch.core.numerics.safe import centred, log, peak, sqrt, unit
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError
from eegtorch.filters import Butterworth
from eegtorch.spectral.internal import Numbers, as_numbers

_RIDGE = 1e-10


class _AtFrequencies(Summary):
    def __init__(self, freqs: Numbers, sfreq: float, n_harmonics: int) -> None:
        super().__init__()
        self.sfreq, self.n_harmonics = (
            check_positive("sfreq", sfreq),
            check_count("n_harmonics", n_harmonics),
        )
        self.freqs = [check_frequency("freqs", freq, sfreq) for freq in as_numbers(freqs)]
        check_frequency(
            "the highest harmonic",
            n_harmonics * max(self.freqs, default=0),
            sfreq,
            ", by n_harmonics",
        )

    def _waves(self, n_times: int, device: torch.device, shift: float = 0.0) -> Tensor:
        """Float64, ``(frequency, harmonic, 2, time)``."""
        freqs = [[k * freq + shift for k in range(1, self.n_harmonics + 1)] for freq in self.freqs]
        time = torch.arange(n_times, dtype=torch.float64, device=device) / self.sfreq
        angles = (
            math.tau * torch.tensor(freqs, dtype=torch.float64, device=device)[..., None] * time
        )
        return torch.stack([angles.cos(), angles.sin()], -2)


class FlickerPower(_AtFrequencies):
    """The power at each flicker frequency and harmonic, relative to neighbouring frequencies.

    This is the usual signal-to-noise ratio of a steady-state response, as a natural logarithm.

    Args:
        freqs: Frequencies of the stimuli in hertz. They need not fall on Fourier bins.
        sfreq: Sampling rate in hertz.
        n_harmonics: Number of harmonics of each frequency. The fundamental counts as one.
        n_neighbors: Number of frequencies on each side whose mean power is the noise. They lie one
            step of ``1 / duration`` hertz apart, beginning two steps away.
    """

    def __init__(
        self, freqs: Numbers, sfreq: float, *, n_harmonics: int = 2, n_neighbors: int = 4
    ) -> None:
        super().__init__(freqs, sfreq, n_harmonics)
        self.n_neighbors = check_count("n_neighbors", n_neighbors)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Measure the relative power.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            The log of the power ratio, ``(..., frequency, harmonic)``.
        """
        check_signal(x, min_samples=2)
        n_times, steps = x.shape[-1], range(2, self.n_neighbors + 2)
        shifts = [k * self.sfreq / n_times for k in (0, *steps, *(-k for k in steps))]
        waves = torch.stack([self._waves(n_times, x.device, shift) for shift in shifts]).to(x.dtype)
        terms = (unit(centred(x)) @ waves.flatten(0, -2).T).unflatten(-1, waves.shape[:-1])
        own, beside = terms.square().sum(-1).split([1, 2 * self.n_neighbors], -3)
        return log(own.squeeze(-3)) - log(beside.mean(-3))


class FlickerBank(_AtFrequencies):
    """A bank of narrow Butterworth band-pass filters, at each flicker frequency and harmonic.

    Args:
        freqs: Frequencies of the stimuli in hertz.
        sfreq: Sampling rate in hertz.
        n_harmonics: Number of harmonics of each frequency. The fundamental counts as one.
        width: Width of each band in hertz.
        learnable: Whether gradients may move the bands' edges.
        zero_phase: Whether to filter forward and backward. If False, the filters are causal.
    """

    def __init__(
        self,
        freqs: Numbers,
        sfreq: float,
        *,
        n_harmonics: int = 2,
        width: float = 0.5,
        learnable: bool = False,
        zero_phase: bool = True,
    ) -> None:
        super().__init__(freqs, sfreq, n_harmonics)
        centres, half = (
            [k * f for k in range(1, n_harmonics + 1) for f in self.freqs],
            check_positive("width", width) / 2,
        )
        self.bank = Butterworth(
            [f - half for f in centres],
            [f + half for f in centres],
            sfreq,
            order=2,
            zero_phase=zero_phase,
            learnable=learnable,
        )

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """Return the input's sampling rate, since the last axis is still time.

        Args:
            sfreq: Sampling rate of the input in hertz.
        """
        return sfreq

    def forward(self, x: Tensor) -> Tensor:
        """Filter the signal into the bands.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            The filtered signals, ``(..., band, channel, time)``. The bands of all fundamentals come
            first, then those of all second harmonics, and so on.
        """
        check_signal(x, axes=("channel", "time"))
        return self.bank(x).transpose(-3, -2)


class FilterBankCCA(_AtFrequencies):
    """Score each flicker frequency by canonical correlation analysis (CCA), with no training.

    A frequency's score comes from the greatest canonical correlation between the channels and the
    sines and cosines of its harmonics. The channels need not be linearly independent, as after an
    average reference.

    With a filter bank, band ``k`` starts just below the ``k``-th harmonic of the lowest frequency.
    The score is then the sum of the bands' squared correlations, with the weights
    ``k^-1.25 + 0.25`` (Chen and colleagues, 2015).

    Args:
        freqs: Frequencies of the stimuli in hertz.
        sfreq: Sampling rate in hertz.
        n_harmonics: Number of harmonics of each frequency. The fundamental counts as one.
        n_bands: Number of bands, at most ``n_harmonics``. With 0 nothing is filtered, and the score
            is the plain correlation (Lin and colleagues, 2006).
        zero_phase: Whether to filter forward and backward. If False, the filters are causal.
    """

    def __init__(
        self,
        freqs: Numbers,
        sfreq: float,
        *,
        n_harmonics: int = 3,
        n_bands: int = 3,
        zero_phase: bool = True,
    ) -> None:
        super().__init__(freqs, sfreq, n_harmonics)
        if check_count("n_bands", n_bands, 0) > n_harmonics:
            raise InputError(f"n_bands={n_bands} is above n_harmonics={n_harmonics}; lower it")
        lows = [(k - 0.2) * min(self.freqs) for k in range(1, n_bands + 1)]
        top = (n_harmonics + 0.2) * max(self.freqs)
        high = top if top < sfreq / 2 else None
        self.bank = Butterworth(lows, high, sfreq, zero_phase=zero_phase) if n_bands else None

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Score the frequencies.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            Scores, ``(..., frequency)``. The highest marks the likeliest stimulus.
        """
        check_signal(x, axes=("channel", "time"))
        check_signal(x, min_samples=x.shape[-2] + 2 * self.n_harmonics + 1)
        n = x.shape[-1]
        waves = kept_on_a_gpu(
            x,
            (*self.freqs, self.sfreq, self.n_harmonics),
            lambda: _orthonormal(self._waves(n, x.device).flatten(1, 2)),
        )

        def apply(part: Tensor) -> Tensor:
            part = centred(part / peak(part))
            bands = part.unsqueeze(1) if self.bank is None else self.bank(part).transpose(1, 2)
            overlaps = _orthonormal(bands) @ waves.flatten(0, 1).T
            overlaps = overlaps.unflatten(-1, waves.shape[:2]).transpose(2, 3)
            return _scores(largest_eigenvalue(overlaps.mT @ overlaps), self.bank is None, x.dtype)

        return map_chunks(apply, x, item_ndim=2, growth=2 * self.n_harmonics)


def _scores(squares: Tensor, is_plain: bool, dtype: torch.dtype) -> Tensor:
    squares = squares.clamp(min=0).to(dtype)
    if is_plain:
        return sqrt(squares.squeeze(1))
    ranks = torch.arange(1, squares.shape[1] + 1, dtype=dtype, device=squares.device)
    return (ranks**-1.25 + 0.25) @ squares


def _orthonormal(rows: Tensor) -> Tensor:
    rows = unit(centred(rows.double()))
    ridge = _RIDGE * torch.eye(rows.shape[-2], dtype=rows.dtype, device=rows.device)
    return invsqrtm(rows @ rows.mT + ridge) @ rows
