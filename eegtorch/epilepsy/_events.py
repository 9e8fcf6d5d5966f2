"""From the probabilities of windows to events."""

from typing import Any

import numpy as np
import torch

from eegtorch.core.checks import check_positive
from eegtorch.core.events import EventRule, Span, merged
from eegtorch.errors import InputError

_SLACK = 1e-6  # seconds, against rounding


def find_events(
    probability: Any, onset: Any, window: float, rule: EventRule | None = None
) -> list[Span]:
    """The ``(start, end)`` of each event, in seconds. This is discrete, and has no gradient.

    Args:
        probability: Of a seizure in each window. A window with NaN belongs to no event.
        onset: The windows' starts in seconds, rising.
        window: Their length in seconds.
        rule: ``EventRule()`` if None.
    """
    rule, window = rule or EventRule(), check_positive("window", window)
    p, starts = (
        torch.as_tensor(v, dtype=torch.float64).numpy(force=True) for v in (probability, onset)
    )
    if p.ndim != 1 or p.shape != starts.shape or (np.diff(starts) <= 0).any():
        raise InputError(
            f"probability has shape {p.shape} and onset {starts.shape}; give one of each for every "
            "window, in order of time"
        )
    step = np.median(np.diff(starts)) if len(starts) > 1 else window
    p, starts = p[~np.isnan(p)], starts[~np.isnan(p)]
    reach = rule.smoothing / 2 + _SLACK
    first, last = np.searchsorted(starts, starts - reach), np.searchsorted(starts, starts + reach)
    sums = np.concatenate([[0], p.cumsum()])
    smooth = ((sums[last] - sums[first]) / (last - first)).round(9)
    active = np.flatnonzero(smooth >= rule.release)
    apart = (np.diff(active) > 1) | (np.diff(starts[active]) > 1.5 * step)
    runs = [
        run
        for run in np.split(active, np.flatnonzero(apart) + 1)
        if (smooth[run] >= rule.threshold).any()
    ]
    events = merged(
        ((float(starts[r[0]]), float(starts[r[-1]] + window)) for r in runs), rule.merge_gap
    )
    return [(start, end) for start, end in events if end - start >= rule.min_duration - _SLACK]
