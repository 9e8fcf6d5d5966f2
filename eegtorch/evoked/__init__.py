"""Event-related measures, their statistics, and the decoders of evoked responses."""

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
from eegtorch.evoked._speller import Spelt, information_transfer_rate, spell
from eegtorch.evoked._statistics import MANOVA, adjust_p_values, anova, kruskal_wallis, manova
from eegtorch.evoked._steady_state import FilterBankCCA, FlickerBank, FlickerPower
from eegtorch.evoked._xdawn import Xdawn

__all__ = [
    "MANOVA",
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
    "subtract_baseline",
]
