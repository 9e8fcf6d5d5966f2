"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.epilepsy._alarms import (
    SHORTEST_SEIZURE,
    THRESHOLDS,
    Counts,
    Course,
    count_alarms,
    examined,
    summarize_alarms,
    total,
)
from eegtorch.epilepsy._scoring import score_examined, summarize_patients

__all__ = [
    "SHORTEST_SEIZURE",
    "THRESHOLDS",
    "Counts",
    "Course",
    "count_alarms",
    "examined",
    "score_examined",
    "summarize_alarms",
    "summarize_patients",
    "total",
]
