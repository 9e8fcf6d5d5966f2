"""Baselines and averages. Times are seconds from the event, and a trial begins at ``tmin``."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision
from eegtorch.core.channels import match_channels
from eegtorch.core.checks import check_fraction, check_positive, check_size
from eegtorch.core.intervals import interval_samples
from eegtorch.core.numerics.safe import divide, peak
from eegtorch.errors import InputError

Interval = Sequence[float] | None
Labels = Tensor | Sequence[int] | Sequence[str]
TRIALS = ("trial", "channel", "time")


def part(
    x: Tensor, sfreq: float, interval: Interval, tmin: float, name: str = "interval"
) -> Tensor:
    """The samples within an interval."""
    return x.narrow(-1, *interval_samples(name, interval, sfreq, tmin, x.shape[-1]))


def members(y: Labels, n_trials: int, like: Tensor) -> Tensor:
    """``(group, trial)``, 1 where the trial has that label; groups in sorted order."""
    labels: list[Any] = y.tolist() if hasattr(y, "tolist") else list(y)
    if len(labels) != n_trials:
        raise InputError(f"y has {len(labels)} labels for {n_trials} trials; give one each")
    rows = [[label == group for label in labels] for group in sorted(set(labels))]
    return torch.tensor(rows, dtype=like.dtype, device=like.device)


@full_precision
def subtract_baseline(x: Tensor, sfreq: float, interval: Interval, *, tmin: float = 0.0) -> Tensor:
    """``(..., time)`` less its mean over ``(start, end)``, or over all of it for None."""
    check_signal(x)
    return x - part(x, sfreq, interval, tmin).mean(-1, keepdim=True)


@full_precision
def average(x: Tensor, y: Labels | None = None) -> Tensor:
    """The mean over the trials of ``(..., trial, channel, time)``.

    With labels it is each one's mean, in sorted order: ``(..., label, channel, time)``.
    """
    check_signal(x, axes=TRIALS)
    if x.shape[-3] == 0:
        raise InputError("x holds no trials; an average needs at least one")
    if y is None:
        return x.mean(-3)
    weights = members(y, x.shape[-3], x)
    return (divide(weights, weights.sum(-1, keepdim=True)) @ x.flatten(-2)).unflatten(
        -1, x.shape[-2:]
    )


@torch.no_grad()
@full_precision
def select_trials(x: Tensor, *, fraction: float | None = None) -> Tensor:
    """True for the trials of ``(..., trial, channel, time)`` with the most power.

    That is above the mean over trials, or among the strongest ``fraction``. Artifacts have power
    too, so reject them first. The choice is discrete, and has no gradient.
    """
    check_signal(x, axes=TRIALS)
    power = (x / peak(x, (-3, -2, -1))).square().mean((-2, -1))
    if fraction is None:
        return power >= power.mean(-1, keepdim=True)
    count = round(check_fraction("fraction", fraction) * x.shape[-3])
    return power.argsort(descending=True).argsort() < count


@full_precision
def lateralized_readiness(
    left: Tensor, right: Tensor, channels: Sequence[str], *, pair: Sequence[str] = ("C3", "C4")
) -> Tensor:
    """The potential opposite the moving hand less that on its side, over both (Coles 1989).

    It turns negative as a movement is prepared. What does not depend on the hand cancels.

    Args:
        left: Trials of the left hand, ``(..., trial, channel, time)``.
        right: Those of the right.
        channels: Names.
        pair: The left and the right electrode.

    Returns:
        ``(..., time)``.
    """
    first, second = match_channels(pair, channels)
    difference = (average(right) - average(left)) / 2
    check_size(difference, -2, len(channels), "channels")
    return difference.select(-2, first) - difference.select(-2, second)


class _OverInterval(Stage):
    def __init__(self, sfreq: float, interval: Interval, *, tmin: float = 0.0) -> None:
        super().__init__()
        self.sfreq, self.interval, self.tmin = check_positive("sfreq", sfreq), interval, tmin


class Baseline(_OverInterval):
    """:func:`subtract_baseline` as a stage."""

    def forward(self, x: Tensor) -> Tensor:
        """Returns the shape of ``x``."""
        return subtract_baseline(x, self.sfreq, self.interval, tmin=self.tmin)


class Crop(_OverInterval):
    """Keep the samples from ``start`` up to ``end`` seconds, of a trial that begins at ``tmin``."""

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to fewer samples."""
        check_signal(x)
        return part(x, self.sfreq, self.interval, self.tmin)
