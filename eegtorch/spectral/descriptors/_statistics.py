"""Descriptors of a signal's values and of its slopes."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice, check_positive
from eegtorch.core.numerics.bins import assign, check_bins, entropy, histogram, within
from eegtorch.core.numerics.safe import centred, divide, log, peak, sqrt, unit
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError


class Hjorth(NamedTuple):
    """Variance; root mean square frequency; and the slope's mobility over the signal's."""

    activity: Tensor
    mobility: Tensor
    complexity: Tensor


@full_precision
def hjorth(x: Tensor, sfreq: float | None = None) -> Hjorth:
    """Hjorth's (1970) parameters of ``(..., time)``, each ``(...)``; 0 for a flat signal.

    Mobility is in radians per sample, or in hertz if ``sfreq`` is given. Complexity is 1 for a
    sine.
    """
    check_signal(x, min_samples=3)
    scale = 1.0 if sfreq is None else check_positive("sfreq", sfreq) / math.tau

    def apply(rows: Tensor) -> Tensor:
        size = peak(rows)
        first, second, third = (
            sqrt(centred(part / size).square().mean(-1))
            for part in (rows, rows.diff(), rows.diff(2))
        )
        mobility = divide(second, first)
        parts = (first * size[:, 0]) ** 2, scale * mobility, divide(third, second * mobility)
        return torch.stack(parts, -1)

    return Hjorth(*map_chunks(apply, x).unbind(-1))


def _scores(x: Tensor) -> Tensor:
    return unit(centred(x)) * x.shape[-1] ** 0.5


@full_precision
def skewness(x: Tensor) -> Tensor:
    """The third standardised moment of ``(..., time)``; 0 for a flat signal."""
    check_signal(x, min_samples=2)
    return map_chunks(lambda rows: _scores(rows).pow(3).mean(-1), x)


@full_precision
def kurtosis(x: Tensor) -> Tensor:
    """The fourth standardised moment of ``(..., time)``, less 3; 0 if Gaussian or flat."""
    check_signal(x, min_samples=2)

    def apply(rows: Tensor) -> Tensor:
        squares = _scores(rows).square()
        return squares.square().mean(-1) - 3 * squares.detach().amax(-1).sign()

    return map_chunks(apply, x)


@full_precision
def negentropy(x: Tensor, *, n_bins: int = 32, softness: float = 0.0) -> Tensor:
    """The entropy of a Gaussian of the same variance, less that of the histogram, in nats.

    It is near 0 for a Gaussian signal, and 0 for a flat one.

    Args:
        x: ``(..., time)``.
        n_bins: Equal bins from the least value to the greatest.
        softness: The width of each bin's edge, from 0 to 1 bin. At 0 the counts pass no gradient.
    """
    check_signal(x, min_samples=2)
    check_bins(n_bins, softness)

    def apply(rows: Tensor) -> Tensor:
        scores = _scores(rows)
        least, most = scores.amin(-1, keepdim=True), scores.amax(-1, keepdim=True)
        counts = histogram(assign(within(scores, least, most), n_bins, softness), n_bins)
        width = (most - least)[:, 0] / n_bins
        gap = math.log(math.tau * math.e) / 2 - entropy(counts) - log(width)
        return gap.masked_fill(width == 0, 0)

    return map_chunks(apply, x, growth=2)


@full_precision
def kl_divergence(
    x: Tensor, reference: Tensor, *, n_bins: int = 16, softness: float = 0.0
) -> Tensor:
    """``sum p log(p / q)`` from the histogram of ``x`` to that of ``reference``, in nats.

    The bins span both. Half a count is added to each, which keeps the result finite.

    Args:
        x: ``(..., time)``.
        reference: ``(..., time)``, of any length; leading axes are broadcast.
        n_bins: As for :func:`negentropy`.
        softness: As for :func:`negentropy`.
    """
    check_signal(x)
    check_signal(reference)
    check_bins(n_bins, softness)
    least = torch.minimum(x.amin(-1, keepdim=True), reference.amin(-1, keepdim=True))
    most = torch.maximum(x.amax(-1, keepdim=True), reference.amax(-1, keepdim=True))

    def shares(values: Tensor) -> Tensor:
        n = values.shape[-1]
        counts = n * histogram(assign(within(values, least, most), n_bins, softness), n_bins)
        return (counts + 0.5) / (n + n_bins / 2)

    p, q = shares(x), shares(reference)
    return (p * (p / q).log()).sum(-1)


@full_precision
def snr(signal: Tensor, noise: Tensor) -> Tensor:
    """``10 log10`` of the ratio of their mean squares along the last axis. Silence stays finite."""

    def level(x: Tensor) -> Tensor:
        check_signal(x)
        size = peak(x)
        return log((x / size).square().mean(-1)) + 2 * size[..., 0].log()

    return 10 / math.log(10) * (level(signal) - level(noise))


def check_features(features: Sequence[str], known: Mapping[str, object]) -> list[str]:
    """Require a list of known names."""
    if isinstance(features, str) or not features:
        raise InputError(f"features={features!r} must be a list, such as [{next(iter(known))}]")
    for name in features:
        check_choice("features", name, known)
    return list(features)


_FEATURES: dict[str, Callable[[Tensor], Tensor]] = {
    "activity": lambda x: hjorth(x).activity,
    "mobility": lambda x: hjorth(x).mobility,
    "complexity": lambda x: hjorth(x).complexity,
    "skewness": skewness,
    "kurtosis": kurtosis,
    "negentropy": lambda x: negentropy(x, softness=1.0),
}


class Statistics(Summary):
    """Any of the :func:`hjorth` parameters, skewness, kurtosis and soft negentropy, by name."""

    def __init__(self, features: Sequence[str] = tuple(_FEATURES)) -> None:
        super().__init__()
        self.features = check_features(features, _FEATURES)

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., feature)``."""
        return torch.stack([_FEATURES[name](x) for name in self.features], -1)


class ChangeFromBaseline(Summary):
    """:func:`snr` and soft :func:`kl_divergence` against the first ``baseline`` seconds."""

    def __init__(self, baseline: float, sfreq: float, *, n_bins: int = 16) -> None:
        super().__init__()
        seconds = check_positive("baseline", baseline)
        self._size, self.n_bins = max(2, round(seconds * check_positive("sfreq", sfreq))), n_bins
        check_bins(n_bins, 1.0)

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., 2)``."""
        check_signal(x, min_samples=self._size + 2)
        before, after = x.split([self._size, x.shape[-1] - self._size], -1)
        divergence = kl_divergence(after, before, n_bins=self.n_bins, softness=1.0)
        return torch.stack([snr(after, before), divergence], -1)
