"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.plots._alarms import alarm_curves, found_against_false
from eegtorch.plots._embeddings import feature_spectra
from eegtorch.plots._page import picture, png, render_page
from eegtorch.plots._recording import (
    EventRow,
    course_over_time,
    event_raster,
    excerpt,
    recording_spectra,
    short_name,
)
from eegtorch.plots._scalp import connection_graph
from eegtorch.plots._scores import calibration_curve, predicted_against_true, predicted_over_time
from eegtorch.plots._search import parameter_importance, score_bars, score_by_value, search_history

__all__ = [
    "EventRow",
    "alarm_curves",
    "calibration_curve",
    "connection_graph",
    "course_over_time",
    "event_raster",
    "excerpt",
    "feature_spectra",
    "found_against_false",
    "parameter_importance",
    "picture",
    "png",
    "predicted_against_true",
    "predicted_over_time",
    "recording_spectra",
    "render_page",
    "score_bars",
    "score_by_value",
    "search_history",
    "short_name",
]
