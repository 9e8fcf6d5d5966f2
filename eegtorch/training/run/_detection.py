"""Event scores of a seizure model's held-out windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegtorch.data import Trials
from eegtorch.epilepsy import EventRule, find_events
from eegtorch.epilepsy.internal import summarize_patients
from eegtorch.training.run._scores import FoldResult

# Seconds. In less, the scorer's tolerances and merging would cover much of a recording.
SHORTEST = 600


def score_detections(
    results: Sequence[FoldResult], trials: Trials, rule: EventRule
) -> dict[str, Any] | None:
    """Over the recordings that are long enough; None if none is."""
    p = np.full(len(trials), np.nan)
    for result in results:
        p[result.test] = np.array(result.probabilities)[:, -1]
    recordings = []
    for run, (duration, seizures) in (trials.timelines or {}).items():
        here = np.flatnonzero(trials.run == run)
        if duration >= SHORTEST and not np.isnan(p[here]).all():
            events = find_events(p[here], trials.onset[here], trials.windowing.duration, rule)
            recordings.append((str(trials.subject[here[0]]), seizures, events, duration))
    return (
        {"n_recordings": len(recordings), **summarize_patients(recordings)} if recordings else None
    )
