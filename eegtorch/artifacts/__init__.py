"""Removal of artifacts."""

from eegtorch.artifacts._blink_factor import BlinkFactor, find_blink_factor
from eegtorch.artifacts._blinks import BlinkRemover, remove_blinks
from eegtorch.artifacts._extraction import deflate, robust_beamformer, semi_blind_filter

__all__ = [
    "BlinkFactor",
    "BlinkRemover",
    "deflate",
    "find_blink_factor",
    "remove_blinks",
    "robust_beamformer",
    "semi_blind_filter",
]
