"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.inference._adapting import adaptation_used
from eegtorch.inference._frames import count_matches, frame_events, is_causal, runs_of
from eegtorch.inference._outputs import Outputs
from eegtorch.inference._scores import SCORES_FILE, describe_unscored
from eegtorch.inference._summary import REVIEW_FILE, SUMMARY_FILE, describe_detections
from eegtorch.inference._table import check_classes, event_table

__all__ = [
    "REVIEW_FILE",
    "SCORES_FILE",
    "SUMMARY_FILE",
    "Outputs",
    "adaptation_used",
    "check_classes",
    "count_matches",
    "describe_detections",
    "describe_unscored",
    "event_table",
    "frame_events",
    "is_causal",
    "runs_of",
]
