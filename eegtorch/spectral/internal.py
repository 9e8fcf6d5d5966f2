"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.spectral.descriptors._band_power import BandEdges, band_bins, band_edges
from eegtorch.spectral.parametric._autoregression import frequency_list, lag_phasors
from eegtorch.spectral.parametric._segmentation import is_highest, numbered, outlying
from eegtorch.spectral.transforms._continuous import Numbers, WaveletBank, as_numbers
from eegtorch.spectral.transforms._fourier import Segmenter, arange_like
from eegtorch.spectral.transforms._hilbert import hilbert_transform, safe_angle

__all__ = [
    "BandEdges",
    "Numbers",
    "Segmenter",
    "WaveletBank",
    "arange_like",
    "as_numbers",
    "band_bins",
    "band_edges",
    "frequency_list",
    "hilbert_transform",
    "is_highest",
    "lag_phasors",
    "numbered",
    "outlying",
    "safe_angle",
]
