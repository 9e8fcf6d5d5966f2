"""Temporal filters: Butterworth, FIR, Gaussian, notch, adaptive, and resampling.

Every filter works along the last axis of a ``(..., time)`` signal. Start with :class:`Butterworth`
for a band-pass, :class:`Notch` for mains hum and :class:`Resample` to change the sampling rate. Use
:class:`FIR` for a finite impulse response with linear phase, and :func:`convolve` for taps of your
own.

A sequence of cut-offs makes a filter bank, whose output has a band axis just before time. With
``learnable=True`` the cut-offs can be tuned by gradient. The classes are modules, which can be
steps of a network; the lower-case functions, such as :func:`butterworth`, apply a fixed filter.
"""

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
