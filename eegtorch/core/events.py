"""Events as ``(start, end)`` in seconds, and the rule by which probabilities become events.

Internal: this module is for eegtorch's other packages, and is not public.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegtorch.core.checks import check_choice, check_fraction, check_non_negative
from eegtorch.errors import InputError

Span = tuple[float, float]


def merged(spans: Iterable[Span], gap: float = 0.0) -> list[Span]:
    """The sorted union, with gaps shorter than ``gap`` closed too."""
    union: list[Span] = []
    for start, end in sorted(spans):
        if union and (start <= union[-1][1] or start - union[-1][1] < gap):
            union[-1] = union[-1][0], max(end, union[-1][1])
        else:
            union.append((start, end))
    return union


def touching(starts: np.ndarray, window: float, spans: Iterable[Span]) -> np.ndarray:
    """Mark the windows that overlap any of the spans."""
    found = np.zeros(len(starts), bool)
    for start, end in spans:
        found |= (starts < end) & (starts + window > start)
    return found


@dataclass(frozen=True)
class EventRule:
    """How :func:`~eegtorch.epilepsy.find_events` decides, in the order in which it does.

    Args:
        smoothing: Seconds. Each probability becomes the mean over the windows that start within
            half of this from its own start.
        threshold: An event must reach this probability, ...
        release: ... and extends both ways while the probability is at least this.
        merge_gap: Seconds. Events closer than this become one.
        min_duration: Seconds. Shorter events are dropped.
    """

    smoothing: float = 10.0
    threshold: float = 0.8
    release: float = 0.5
    merge_gap: float = 10.0
    min_duration: float = 10.0

    def __post_init__(self) -> None:
        """Check the values."""
        for name in ("smoothing", "merge_gap", "min_duration"):
            check_non_negative(name, getattr(self, name))
        if check_fraction("release", self.release) > check_fraction("threshold", self.threshold):
            raise InputError(
                f"release={self.release:g} is above threshold={self.threshold:g}; lower it"
            )

    def _at(self, threshold: float) -> "EventRule":
        return replace(self, threshold=threshold, release=min(self.release, threshold))


def rule_from(options: dict[str, Any]) -> EventRule:
    """From a config's ``detection`` section."""
    for name in options:
        check_choice("detection", name, vars(EventRule()))
    return EventRule(**options)
