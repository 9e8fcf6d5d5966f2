"""Change of sampling rate, by a polyphase filter."""

import math
from fractions import Fraction

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.plans import PlanCache, stage_for
from eegtorch.kernels import internal as kernels

# A Kaiser-windowed sinc: flat within 1e-4 up to 0.88 of the lower Nyquist frequency, and more
# than 80 dB down from that frequency on.
_ZERO_CROSSINGS = 48
_ROLLOFF = 0.94
_BETA = 8.6
# The kernel has about numerator x denominator entries, which this bounds.
_LARGEST_KERNEL = 2**24
_FEWEST_PERIODS = 64  # of the two grids, to fill the lanes of the compiled kernel


class Resample(Stage):
    """Resample ``(..., time)``. Output sample ``k`` lies at ``k / new_sfreq`` seconds.

    The ends are extended by odd reflection, so an offset or a drift makes no edge artifact.

    Args:
        sfreq: Sampling rate of the input in hertz. It need not be a whole number.
        new_sfreq: Sampling rate wanted, in hertz.

    Attributes:
        new_sfreq: The rate delivered. The ratio of the rates is taken as the simplest fraction
            within 1e-9 of it, or else the nearest whose terms multiply to at most 2^24.
    """

    def __init__(self, sfreq: float, new_sfreq: float) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        wanted = check_positive("new_sfreq", new_sfreq)
        self._up, self._down = _ratio(wanted / self.sfreq)
        self.looks_ahead = self._up != self._down
        # Input samples to either side that an output sample depends on.
        self._reach = math.ceil(_ZERO_CROSSINGS / _ROLLOFF * max(1, self._down / self._up))
        delivered = self.sfreq * self._up / self._down
        self.new_sfreq = wanted if math.isclose(delivered, wanted) else delivered
        self._plans: PlanCache[Tensor] = PlanCache()

    def extra_repr(self) -> str:
        """The two rates."""
        return f"sfreq={self.sfreq:g}, new_sfreq={self.new_sfreq:g}"

    def output_sfreq(self, sfreq: float | None) -> float:
        """The sampling rate of the output in hertz, which is ``new_sfreq``.

        Args:
            sfreq: The rate of the input, which is not used.
        """
        return self.new_sfreq

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Resample along the last axis.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            ``(..., ceil(time * new_sfreq / sfreq))``.
        """
        check_signal(x)
        up, down, n_samples = self._up, self._down, x.shape[-1]
        if up == down:
            return x
        periods = -(-self._reach // down)  # whole periods of padding keep the output on its grid

        def apply(rows: Tensor) -> Tensor:
            # The gain at 0 Hz ripples by about 1e-5, which a large offset would turn into a tone.
            level = rows.mean(-1, keepdim=True)
            extended = _extend(rows - level, periods * down, self._reach)
            y = self._filtered(extended)
            return y[:, periods * up : periods * up - (-n_samples * up // down)] + level

        return map_chunks(apply, x, growth=max(1, up / down))

    def _filtered(self, rows: Tensor) -> Tensor:
        padded = F.pad(rows, (self._reach, self._reach + self._down)).unsqueeze(1)
        return F.conv1d(padded, self._taps_for(rows), stride=self._down).mT.flatten(1)

    def _taps_for(self, x: Tensor) -> Tensor:
        return self._plans.get((x.device, x.dtype), lambda: self._taps().to(x.dtype).to(x.device))

    def _taps(self) -> Tensor:
        """A filter for each output sample of a period, ``(up, 1, 2 * reach + down)``."""
        up, down, cutoff = self._up, self._down, min(self._up, self._down) * _ROLLOFF
        places = torch.arange(-self._reach, self._reach + down, dtype=torch.float64, device="cpu")
        phases = torch.arange(up, dtype=torch.float64, device="cpu")[:, None, None]
        crossings = ((places / down - phases / up) * cutoff).clamp(
            -_ZERO_CROSSINGS, _ZERO_CROSSINGS
        )
        # In float32, which keeps resampled trials, and so the digests of stored runs, bit for bit.
        beta = torch.tensor(_BETA, dtype=torch.float32, device="cpu")
        window = (beta * (1 - (crossings / _ZERO_CROSSINGS) ** 2).sqrt()).i0() / beta.i0()
        return crossings.sinc() * (window * (cutoff / down))


class BlockResample(Resample):
    """The same filter in a kernel or as one product of matrices: faster, and rounded otherwise."""

    def forward(self, x: Tensor) -> Tensor:
        """As :class:`Resample`."""
        check_signal(x)
        is_long = x.shape[-1] > 2 * self._reach + _FEWEST_PERIODS * self._down
        if self._up == self._down or not (is_long and kernels.polyphase.takes_without_gradient(x)):
            return super().forward(x)
        rows, taps = x.reshape(-1, x.shape[-1]), self._taps_for(x)[:, 0]
        return kernels.polyphase(rows, taps, self._down, self._reach).view(*x.shape[:-1], -1)

    def _filtered(self, rows: Tensor) -> Tensor:
        periods = max(1, self._reach // self._down)
        step = periods * self._down

        def matrix() -> Tensor:
            taps = self._taps()[:, 0]
            shifts = range(0, step, self._down)
            shifted = torch.cat([F.pad(taps, (k, step - self._down - k)) for k in shifts])
            return shifted.T.to(rows.dtype).to(rows.device)

        weights = self._plans.get((rows.device, rows.dtype, "blocks"), matrix)
        blocks = F.pad(rows, (self._reach, self._reach + step)).unfold(-1, len(weights), step)
        return (blocks.flatten(0, 1).contiguous() @ weights).view(len(rows), -1)


@kernels.polyphase.portable_form
@full_precision
def _polyphase(x: Tensor, taps: Tensor, down: int, reach: int) -> Tensor:
    level = x.mean(-1, keepdim=True)
    extended = _extend(x - level, reach, taps.shape[1]).unsqueeze(1)
    y = F.conv1d(extended, taps.unsqueeze(1), stride=down).mT.flatten(1)
    return y[:, : -(-x.shape[1] * len(taps) // down)] + level


def _ratio(ratio: float) -> tuple[int, int]:
    small = min(ratio, 1 / ratio)
    largest = max(math.isqrt(int(_LARGEST_KERNEL / small)), math.ceil(1 / small))
    for limit in (16, 256, largest):
        fraction = Fraction(small).limit_denominator(limit)
        if math.isclose(fraction, small):
            break
    terms = fraction.numerator, fraction.denominator
    return terms if ratio <= 1 else terms[::-1]


def _extend(rows: Tensor, before: int, after: int) -> Tensor:
    """Odd reflection, repeated where the signal is shorter than the extension."""
    n_samples = rows.shape[-1]
    if n_samples == 1:
        return rows.expand(-1, before + 1 + after).contiguous()
    while before or after:
        left, right = min(before, n_samples - 1), min(after, n_samples - 1)
        head = 2 * rows[:, :1] - rows[:, 1 : left + 1].flip(-1)
        tail = 2 * rows[:, -1:] - rows[:, n_samples - 1 - right : -1].flip(-1)
        rows = torch.cat([head, rows, tail], -1)
        before, after, n_samples = before - left, after - right, rows.shape[-1]
    return rows


def resample(x: Tensor, sfreq: float, new_sfreq: float) -> Tensor:
    """Resample a signal once, with the filter of :class:`Resample`.

    Args:
        x: Signal, ``(..., time)``.
        sfreq: Its sampling rate in hertz.
        new_sfreq: The sampling rate wanted.

    Returns:
        ``(..., ceil(time * new_sfreq / sfreq))``.
    """
    return stage_for(x, Resample, sfreq, new_sfreq).forward(x)
