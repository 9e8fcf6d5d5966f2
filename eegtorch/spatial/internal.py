"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.spatial._positions import template_positions
from eegtorch.spatial._references import Pairs, named_pairs

__all__ = ["Pairs", "named_pairs", "template_positions"]
