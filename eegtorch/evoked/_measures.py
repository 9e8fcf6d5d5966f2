"""Amplitudes and latencies of a component, within an interval of ``(..., time)``."""

from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_choice, check_fraction, check_non_negative, check_positive
from eegtorch.core.intervals import interval_samples
from eegtorch.core.numerics.extrema import is_peak, vertex
from eegtorch.core.numerics.safe import divide, peak
from eegtorch.core.stage import Summary
from eegtorch.evoked._averages import Interval, part

_SIGNS = {"positive": 1, "negative": -1}


class Peak(NamedTuple):
    """In the signal's unit, and in seconds from the event."""

    amplitude: Tensor
    latency: Tensor


def _upright(
    x: Tensor, sfreq: float, interval: Interval, tmin: float, polarity: str
) -> tuple[Tensor, float]:
    """The interval with the component pointing up, and the time of its first sample."""
    check_signal(x)
    check_choice("polarity", polarity, _SIGNS)
    first, count = interval_samples("interval", interval, sfreq, tmin, x.shape[-1])
    return _SIGNS[polarity] * x.narrow(-1, first, count), tmin + first / check_positive(
        "sfreq", sfreq
    )


@full_precision
def mean_amplitude(x: Tensor, sfreq: float, interval: Interval, *, tmin: float = 0.0) -> Tensor:
    """The mean from ``start`` up to ``end`` seconds. Unlike a peak, noise does not bias it."""
    check_signal(x)
    return part(x, sfreq, interval, tmin).mean(-1)


@full_precision
def peak_in(
    x: Tensor, sfreq: float, interval: Interval, *, tmin: float = 0.0, polarity: str = "positive"
) -> Peak:
    """The interval's greatest value, or its least, and when it occurs.

    A parabola through three samples places it between them, which gives the latency a gradient.
    """
    values, start = _upright(x, sfreq, interval, tmin, polarity)
    size, index = peak(values), values.argmax(-1, keepdim=True)
    offset, height = vertex(values / size, index)
    inner = (index > 0) & (index < values.shape[-1] - 1)
    amplitude = torch.where(inner, height * size, values.gather(-1, index))
    latency = start + (index + offset * inner) / sfreq
    return Peak(_SIGNS[polarity] * amplitude.squeeze(-1), latency.squeeze(-1))


@full_precision
def area_latency(
    x: Tensor,
    sfreq: float,
    interval: Interval,
    *,
    tmin: float = 0.0,
    polarity: str = "positive",
    fraction: float = 0.5,
) -> Tensor:
    """The time that cuts off that fraction of the area on one side of 0; the start if none."""
    values, start = _upright(x, sfreq, interval, tmin, polarity)
    values = (values / peak(values)).clamp(min=0)
    totals = values.cumsum(-1)
    wanted = check_fraction("fraction", fraction) * totals.narrow(-1, values.shape[-1] - 1, 1)
    index = (totals < wanted).sum(-1, keepdim=True).clamp(max=values.shape[-1] - 1)
    past = divide(totals.gather(-1, index) - wanted, values.gather(-1, index))
    return start + ((index + 0.5 - past) * wanted.detach().sign()).squeeze(-1) / sfreq


def find_peaks(x: Tensor, *, polarity: str = "positive", min_step: float = 0.0) -> Tensor:
    """True where the first difference changes sign, and the second is at least ``min_step`` large.

    It marks every wiggle, so low-pass the signal first. It is discrete, and has no gradient.
    """
    values = _upright(x, 1.0, None, 0.0, polarity)[0]
    bend = -values.diff(2, prepend=values[..., :1], append=values[..., -1:])
    return is_peak(values) & (bend >= check_non_negative("min_step", min_step))


class Component(Summary):
    """Mean amplitude, peak amplitude, peak latency and half-area latency within an interval."""

    def __init__(
        self, sfreq: float, interval: Interval, *, tmin: float = 0.0, polarity: str = "positive"
    ) -> None:
        super().__init__()
        check_choice("polarity", polarity, _SIGNS)
        self.sfreq, self.interval = check_positive("sfreq", sfreq), interval
        self.tmin, self.polarity = tmin, polarity

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., 4)``."""
        where = x, self.sfreq, self.interval
        top = peak_in(*where, tmin=self.tmin, polarity=self.polarity)
        half = area_latency(*where, tmin=self.tmin, polarity=self.polarity)
        return torch.stack([mean_amplitude(*where, tmin=self.tmin), *top, half], -1)
