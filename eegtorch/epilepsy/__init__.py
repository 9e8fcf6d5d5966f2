"""Seizures and spikes: features, the classical detectors, events and their scores.

To find interictal spikes, start with :func:`detect_spikes`. A seizure detector is a
``models.Pipeline`` that describes each window of EEG and then classifies it: :class:`FrameEncoder`
and :class:`ContextPool` make a neural one, and features such as :class:`WaveFeatures`,
:class:`RhythmFeatures` and :class:`VarianceTests` feed the classical :class:`TemplateDetector` and
:class:`ThresholdDetector`. :func:`find_events` turns the windows' probabilities into events, and
:func:`score_events` compares those with the annotated seizures. :func:`brain_symmetry_index` and
:func:`similarity_index` measure asymmetry and change from a reference period.

This is research software, not a medical device.
"""

from eegtorch.core.events import EventRule
from eegtorch.epilepsy._context import ContextPool
from eegtorch.epilepsy._events import find_events
from eegtorch.epilepsy._frame_context import FrameContext
from eegtorch.epilepsy._frames import FrameEncoder
from eegtorch.epilepsy._line_length import (
    DerivativeProduct,
    LineLength,
    derivative_product,
    line_length,
)
from eegtorch.epilepsy._scoring import Scores, score_events, score_samples
from eegtorch.epilepsy._shape import WaveShape
from eegtorch.epilepsy._similarity import (
    BaselineDeviation,
    similarity_index,
    similarity_significance,
)
from eegtorch.epilepsy._spikes import Spikes, detect_spikes
from eegtorch.epilepsy._symmetry import Symmetry, brain_symmetry_index, lateralization
from eegtorch.epilepsy._template import TemplateDetector
from eegtorch.epilepsy._thresholds import ThresholdDetector
from eegtorch.epilepsy._variance import (
    VariancePeak,
    VarianceTests,
    differential_variance,
    variance_peak,
)
from eegtorch.epilepsy._wave_features import WaveFeatures
from eegtorch.epilepsy._wavelet_features import RhythmFeatures, WaveletNorms

Significance = BaselineDeviation  # its earlier name

__all__ = [
    "BaselineDeviation",
    "ContextPool",
    "DerivativeProduct",
    "EventRule",
    "FrameContext",
    "FrameEncoder",
    "LineLength",
    "RhythmFeatures",
    "Scores",
    "Significance",
    "Spikes",
    "Symmetry",
    "TemplateDetector",
    "ThresholdDetector",
    "VariancePeak",
    "VarianceTests",
    "WaveFeatures",
    "WaveShape",
    "WaveletNorms",
    "brain_symmetry_index",
    "derivative_product",
    "detect_spikes",
    "differential_variance",
    "find_events",
    "lateralization",
    "line_length",
    "score_events",
    "score_samples",
    "similarity_index",
    "similarity_significance",
    "variance_peak",
]
