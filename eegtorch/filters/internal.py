"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.filters._adaptive import adapt, check_references, check_step, delayed, step_sizes
from eegtorch.filters._band_filter import BandFilter
from eegtorch.filters._bands import Bands
from eegtorch.filters._convolution import LONGEST_NATIVE, Convolution
from eegtorch.filters._resampling import BlockResample

__all__ = [
    "LONGEST_NATIVE",
    "BandFilter",
    "Bands",
    "BlockResample",
    "Convolution",
    "adapt",
    "check_references",
    "check_step",
    "delayed",
    "step_sizes",
]
