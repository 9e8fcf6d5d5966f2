"""Differential windowed variance (Majumdar and Vardhan, 2011)."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_count, check_positive
from eegtorch.core.numerics.safe import divide
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError

_LARGEST_EXPONENT = 15.0  # keeps the fourth power within float32


def _enhanced(x: Tensor, sfreq: float, window: float, scale: float) -> Tensor:
    """``exp(|dx/dt| / scale) - 1`` in whole windows, ``(..., window, sample)``."""
    size = round(check_positive("window", window) * check_positive("sfreq", sfreq))
    if size < 2:
        raise InputError(f"window={window:g} s is under 2 samples at {sfreq:g} Hz; lengthen it")
    check_signal(x, min_samples=size)
    slope = F.pad(x.diff().abs(), (1, 0)) * (sfreq / check_positive("scale", scale))
    return slope.clamp(max=_LARGEST_EXPONENT).expm1().unfold(-1, size, size)


@full_precision
def differential_variance(
    x: Tensor, sfreq: float, *, window: float = 1.0, scale: float = 1.0
) -> Tensor:
    """The variance of ``exp(|dx/dt| / scale)`` in consecutive windows, ``(..., window)``.

    Args:
        x: Volts, ``(..., time)``, low-passed at about 40 Hz, since differences stress noise.
        sfreq: Sampling rate.
        window: Seconds.
        scale: Volts a second. Slopes near it and above, up to 15 times it, are stressed
            exponentially.
    """
    return _enhanced(x, sfreq, window, scale).var(-1, correction=0)


class VariancePeak(NamedTuple):
    """A peak's ``onset`` and ``offset`` in seconds, ``(...)``, and its ``(..., 8)`` tests."""

    onset: Tensor
    offset: Tensor
    tests: Tensor


@torch.no_grad()
@full_precision
def variance_peak(
    x: Tensor, sfreq: float, *, window: float = 1.0, scale: float = 1.0, n_after: int = 16
) -> VariancePeak:
    """The largest :func:`differential_variance` of a stretch, and the tests against a false alarm.

    The neighbourhood ``E`` of that peak runs from two windows before it to the quietest of the
    ``n_after`` after it. Onset and offset are the least slopes in the window before the peak and in
    that quietest one. The choice has no gradient. The tests, for a :class:`ThresholdDetector`, are:

    1. the peak ``B``;
    2. the largest windowed variance of ``|x|``;
    3. the fall from the peak to the next window;
    4. the distance from ``B`` to the mean of the values of ``E`` above three quarters of it;
    5. the standard deviation of those values;
    6. the number of values within 0.1 % of the largest ``exp(|E''| / B)``;
    7. that largest value;
    8. the seconds from onset to offset.

    All are 0 for a flat channel.
    """
    enhanced = _enhanced(x, sfreq, window, scale)
    variance, (count, size) = enhanced.var(-1, correction=0), enhanced.shape[-2:]
    (top, at), index = variance.max(-1, keepdim=True), torch.arange(count, device=x.device)
    after = (index > at) & (index <= at + check_count("n_after", n_after))
    quiet = variance.masked_fill(~after, torch.inf).argmin(-1, keepdim=True).maximum(at)
    near = (index >= at - 2) & (index <= quiet)
    high = near & (variance >= 0.75 * top)
    mean = (variance * high).sum(-1, True) / high.sum(-1, True)
    deviation = (((variance - mean) * high).square().sum(-1, True) / high.sum(-1, True)).sqrt()
    bends = divide(
        variance.diff(2, prepend=variance[..., :1], append=variance[..., -1:]).abs(), top
    )
    bends = bends.exp() * ((index > at - 2) & (index < quiet) | (index == at))
    sharpest = bends.amax(-1, keepdim=True)
    calm = (enhanced.argmin(-1) + size * index).to(x.dtype) / sfreq
    onset, offset = calm.gather(-1, (at - 1).clamp(min=0)), calm.gather(-1, quiet)
    tests = [
        top,
        (x - x.mean(-1, True)).abs().unfold(-1, size, size).var(-1, correction=0).amax(-1, True),
        top - variance.gather(-1, (at + 1).clamp(max=count - 1)),
        (top - mean).abs(),
        deviation,
        (bends >= 0.999 * sharpest).sum(-1, True).to(x.dtype),
        sharpest,
        offset - onset,
    ]
    return VariancePeak(onset.squeeze(-1), offset.squeeze(-1), torch.cat(tests, -1) * (top > 0))


class VarianceTests(Summary):
    """The ``tests`` of :func:`variance_peak` as a stage."""

    def __init__(
        self, sfreq: float, *, window: float = 1.0, scale: float = 1.0, n_after: int = 16
    ) -> None:
        super().__init__()
        self.sfreq, self.window, self.scale, self.n_after = sfreq, window, scale, n_after

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., 8)``."""
        return variance_peak(
            x, self.sfreq, window=self.window, scale=self.scale, n_after=self.n_after
        ).tests
