"""Event-related measures, their statistics, and the decoders of evoked responses.

Most functions take trials of shape ``(..., trial, channel, time)``. Times are seconds from the
event, and ``tmin`` is the time of a trial's first sample. For an event-related potential, start
with :func:`subtract_baseline` and :func:`average`, measure a component with :func:`mean_amplitude`
or :func:`peak_in`, and compare conditions with :func:`anova` and :func:`adjust_p_values`.
:func:`erd`, :func:`ersp` and :func:`inter_trial_coherence` show changes of power and phase. The
stages for a decoder include :class:`Xdawn`, for the P300 and other transient responses, and
:class:`FilterBankCCA` and :class:`TRCA`, for steady-state visual evoked potentials (SSVEP).
"""

from eegtorch.evoked._averages import (
    Baseline,
    Crop,
    average,
    lateralized_readiness,
    select_trials,
    subtract_baseline,
)
from eegtorch.evoked._emphasis import SoftClip, TimeContrast
from eegtorch.evoked._induced import ERDMap, erd, erd_map, ersp, inter_trial_coherence
from eegtorch.evoked._measures import (
    Component,
    Peak,
    area_latency,
    find_peaks,
    mean_amplitude,
    peak_in,
)
from eegtorch.evoked._speller import Spelt, information_transfer_rate, spell, spell_word
from eegtorch.evoked._statistics import MANOVA, adjust_p_values, anova, kruskal_wallis, manova
from eegtorch.evoked._steady_state import FilterBankCCA, FlickerBank, FlickerPower
from eegtorch.evoked._trca import TRCA
from eegtorch.evoked._xdawn import Xdawn

__all__ = [
    "MANOVA",
    "TRCA",
    "Baseline",
    "Component",
    "Crop",
    "ERDMap",
    "FilterBankCCA",
    "FlickerBank",
    "FlickerPower",
    "Peak",
    "SoftClip",
    "Spelt",
    "TimeContrast",
    "Xdawn",
    "adjust_p_values",
    "anova",
    "area_latency",
    "average",
    "erd",
    "erd_map",
    "ersp",
    "find_peaks",
    "information_transfer_rate",
    "inter_trial_coherence",
    "kruskal_wallis",
    "lateralized_readiness",
    "manova",
    "mean_amplitude",
    "peak_in",
    "select_trials",
    "spell",
    "spell_word",
    "subtract_baseline",
]
