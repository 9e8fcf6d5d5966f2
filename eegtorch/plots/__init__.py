"""Plots. Each returns a Matplotlib figure and leaves pyplot's global state alone."""

from eegtorch.plots._evoked import event_courses, event_maps
from eegtorch.plots._factors import factor_signatures
from eegtorch.plots._filters import filter_responses
from eegtorch.plots._overview import connectivity_matrix, spectra, trends
from eegtorch.plots._relevance import relevance
from eegtorch.plots._scalp import can_map, scalp_maps
from eegtorch.plots._scores import confusion_matrix, learning_curves, roc_curves
from eegtorch.plots._sources import source_map
from eegtorch.plots._time_frequency import time_frequency_map
from eegtorch.plots._timeline import probability_timeline
from eegtorch.plots._traces import traces

__all__ = [
    "can_map",
    "confusion_matrix",
    "connectivity_matrix",
    "event_courses",
    "event_maps",
    "factor_signatures",
    "filter_responses",
    "learning_curves",
    "probability_timeline",
    "relevance",
    "roc_curves",
    "scalp_maps",
    "source_map",
    "spectra",
    "time_frequency_map",
    "traces",
    "trends",
]
