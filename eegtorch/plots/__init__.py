"""Plots of signals, spectra, scalp maps, sources and a model's scores.

Each plot takes tensors or NumPy arrays, in volts, seconds and hertz, and returns a Matplotlib
``Figure``. It leaves pyplot's global state alone and opens no window, so keep the result with
``figure.savefig("name.png")``.

- Signals: ``plots.traces``, ``plots.spectra``, ``plots.time_frequency_map`` and ``plots.trends``.
- Space: ``plots.scalp_maps``, ``plots.connectivity_matrix``, ``plots.source_map`` and
  ``plots.factor_signatures``.
- Around events: ``plots.event_courses`` and ``plots.event_maps``.
- Models: ``plots.confusion_matrix``, ``plots.roc_curves``, ``plots.learning_curves``,
  ``plots.filter_responses``, ``plots.relevance``, ``plots.embeddings`` and
  ``plots.probability_timeline``.
"""

from eegtorch.plots._embeddings import embeddings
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
    "embeddings",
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
