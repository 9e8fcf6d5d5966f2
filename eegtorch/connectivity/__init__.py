"""Measures of coupling between channels."""

from eegtorch.connectivity._phase_locking import PLV, SlidingPLV, plv, sliding_plv

__all__ = ["PLV", "SlidingPLV", "plv", "sliding_plv"]
