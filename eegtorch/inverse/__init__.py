"""Source localisation. Every solver is batched, and indifferent to the reference electrode."""

from eegtorch.inverse._dipoles import Dipoles, fit_dipoles
from eegtorch.inverse._lcmv import Beamformed, lcmv
from eegtorch.inverse._minimum_norm import LCurve, l_curve, minimum_norm, sloreta
from eegtorch.inverse._mne import from_mne_estimate, to_mne_estimate
from eegtorch.inverse._music import FoundSources, music, recursive_music
from eegtorch.inverse._prior import synchrony_prior
from eegtorch.inverse._r_music import Topographies, r_music
from eegtorch.inverse._source_power import SourcePower

__all__ = [
    "Beamformed",
    "Dipoles",
    "FoundSources",
    "LCurve",
    "SourcePower",
    "Topographies",
    "fit_dipoles",
    "from_mne_estimate",
    "l_curve",
    "lcmv",
    "minimum_norm",
    "music",
    "r_music",
    "recursive_music",
    "sloreta",
    "synchrony_prior",
    "to_mne_estimate",
]
