"""Features of the discrete wavelet transform's levels."""

import math

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_frequency, check_non_negative, check_positive
from eegtorch.core.numerics.plans import kept_on_a_gpu
from eegtorch.core.numerics.safe import divide, peak, sqrt
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels
from eegtorch.spectral import DWT

_SEGMENT = 4  # coefficients, which span one to two cycles of their level


class WaveletNorms(Summary):
    """The size and spikiness of each level of a discrete wavelet transform.

    For the coefficients ``c`` of each level, the features are the power means ``mean(|c|^p)^(1/p)``
    of order ``p`` = 1, 2 and 4. The three are close for a sustained rhythm and far apart for spikes
    and bursts, so their logarithms give a linear classifier both the size and the shape.

    Args:
        wavelet: Name of a discrete wavelet of PyWavelets, such as ``"db4"``.
        level: Number of detail levels. The approximation that remains is described too.
    """

    def __init__(self, wavelet: str = "db4", level: int = 5) -> None:
        super().__init__()
        self.transform = DWT(wavelet, level)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Compute the power means.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            Features in the unit of ``x``, ``(..., 3 * (level + 1))``. All means of order 1 come
            first, then those of order 2 and 4. Each group runs from the approximation to the finest
            detail.
        """
        check_signal(x)
        sizes = self.transform.sizes(x.shape[-1])
        if kernels.power_means.takes_without_gradient(x) and kernels.is_short(x.shape[-1]):
            return map_chunks(lambda rows: kernels.power_means(self.transform(rows), sizes), x)
        means = kept_on_a_gpu(x, tuple(sizes), lambda: _means(x, sizes))
        return map_chunks(lambda rows: _norms(self.transform(rows), means), x)


def _means(like: Tensor, sizes: list[int]) -> Tensor:
    return torch.block_diag(*(like.new_full((n, 1), 1 / n) for n in sizes))


@kernels.power_means.portable_form
@full_precision
def _power_means(x: Tensor, sizes: list[int]) -> Tensor:
    return _norms(x, _means(x, sizes))


def _norms(coefficients: Tensor, means: Tensor) -> Tensor:
    magnitudes = coefficients.abs()
    size = peak(magnitudes)
    squares = (magnitudes / size).square()
    fourth = sqrt(sqrt(squares.square() @ means))
    return torch.cat([magnitudes @ means, size * sqrt(squares @ means), size * fourth], 1)


class RhythmFeatures(Summary):
    """The three features of Khan and Gotman (2003), for each wavelet level in a band.

    The wavelet is db4. In order, a level's features are:

    1. its relative energy, which is its share of the summed mean energies of all detail levels;
    2. the squared coefficient of variation of its amplitude, measured peak to peak in
       half-overlapping segments, which is low for a steady rhythm;
    3. its mean amplitude.

    Args:
        sfreq: Sampling rate in hertz.
        low: Lower edge of the band in hertz. A level is used if the geometric centre of its
            frequencies lies from ``low`` to ``high``.
        high: Upper edge of the band in hertz.
        epoch: Number of seconds at the window's end to describe. The amplitude is then relative to
            that of the background, which is the rest of the window before the ``gap``. If None, the
            whole window is described, and the amplitude is in the signal's unit.
        gap: Seconds left out between the background and the epoch, which keep a gradual onset out
            of the background. It is used only with ``epoch``.
    """

    def __init__(
        self,
        sfreq: float,
        *,
        low: float = 3.0,
        high: float = 25.0,
        epoch: float | None = None,
        gap: float = 20.0,
    ) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        deepest = math.floor(math.log2(sfreq / check_frequency("low", low, sfreq)) - 0.5)
        first = max(1, math.ceil(math.log2(sfreq / check_positive("high", high)) - 0.5))
        if first > deepest:
            raise InputError(f"no level lies from low={low:g} to high={high:g} Hz; widen the band")
        self.transform, self._n_levels = DWT("db4", deepest + 1), deepest - first + 1
        self._epoch = (
            None if epoch is None else max(1, round(check_positive("epoch", epoch) * sfreq))
        )
        self._gap = round(check_non_negative("gap", gap) * sfreq)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Compute the features.

        Args:
            x: Signal, ``(..., time)``, of at least ``2 * epoch + gap`` seconds if ``epoch`` is set.

        Returns:
            Features, ``(..., level, 3)``, with the slowest level first.
        """
        check_signal(x, min_samples=2 * self._epoch + self._gap if self._epoch else 1)
        if self._epoch is None:
            return torch.stack(self._describe(x), -1)
        energy, variation, amplitude = self._describe(x[..., -self._epoch :])
        background = self._describe(x[..., : -self._epoch - self._gap])[2]
        return torch.stack([energy, variation, divide(amplitude, background)], -1)

    def _describe(self, x: Tensor) -> list[Tensor]:
        x = x - x[..., :1]
        size, chosen = peak(x), slice(1, 1 + self._n_levels)
        details = self.transform(x / size).split(self.transform.sizes(x.shape[-1]), -1)[1:]
        energies = torch.stack([detail.square().mean(-1) for detail in details], -1)
        segments = (detail.unfold(-1, _SEGMENT, _SEGMENT // 2) for detail in details[chosen])
        heights = [parts.amax(-1) - parts.amin(-1) for parts in segments]
        mean, square = (torch.stack([(h**n).mean(-1) for h in heights], -1) for n in (1, 2))
        shares = divide(energies[..., chosen], energies.sum(-1, keepdim=True))
        return [shares, divide(square - mean**2, mean**2).clamp(min=0), size * mean]
