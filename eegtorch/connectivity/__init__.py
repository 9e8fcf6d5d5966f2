"""Measures of coupling between channels."""

from eegtorch.connectivity._band_locking import BandLocking
from eegtorch.connectivity._phase_locking import PLV, SlidingPLV, plv, sliding_plv
from eegtorch.connectivity._wavelet_locking import WaveletPLV, wavelet_plv

__all__ = ["PLV", "BandLocking", "SlidingPLV", "WaveletPLV", "plv", "sliding_plv", "wavelet_plv"]
