"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.spatial._covariance import shrunk
from eegtorch.spatial._interpolation import interpolation_matrix
from eegtorch.spatial._mapping import channel_places, mapping_matrix
from eegtorch.spatial._positions import fit_sphere, template_positions, template_sphere
from eegtorch.spatial._references import Pairs, named_pairs
from eegtorch.spatial._riemann import log_map

__all__ = [
    "Pairs",
    "channel_places",
    "fit_sphere",
    "interpolation_matrix",
    "log_map",
    "mapping_matrix",
    "named_pairs",
    "shrunk",
    "template_positions",
    "template_sphere",
]
