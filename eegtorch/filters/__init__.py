"""Temporal filters. Signals are ``(..., time)``; a bank adds a band axis just before time."""

from eegtorch.filters._adaptive import lms
from eegtorch.filters._band_limit import BandLimit
from eegtorch.filters._butterworth import Butterworth, butterworth
from eegtorch.filters._convolution import convolve
from eegtorch.filters._fir import FIR, fir
from eegtorch.filters._gaussian import Gaussian, gaussian
from eegtorch.filters._ladder import ButterworthDesign, butterworth_order
from eegtorch.filters._notch import Notch, notch
from eegtorch.filters._resampling import Resample, resample

__all__ = [
    "FIR",
    "BandLimit",
    "Butterworth",
    "ButterworthDesign",
    "Gaussian",
    "Notch",
    "Resample",
    "butterworth",
    "butterworth_order",
    "convolve",
    "fir",
    "gaussian",
    "lms",
    "notch",
    "resample",
]
