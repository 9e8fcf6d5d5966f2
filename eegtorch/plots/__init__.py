"""Plots. Each returns a Matplotlib figure and leaves pyplot's global state alone."""

from eegtorch.plots._filters import filter_responses
from eegtorch.plots._scalp import can_map, scalp_maps
from eegtorch.plots._scores import confusion_matrix, learning_curves, roc_curves

__all__ = [
    "can_map",
    "confusion_matrix",
    "filter_responses",
    "learning_curves",
    "roc_curves",
    "scalp_maps",
]
