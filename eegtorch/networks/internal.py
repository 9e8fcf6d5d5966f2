"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.networks._encoder import FrameSpectra, Places
from eegtorch.networks._surgery import copy_weights, output_layers, without_head

__all__ = ["FrameSpectra", "Places", "copy_weights", "output_layers", "without_head"]
