"""Removal of artifacts."""

from eegtorch.artifacts._blink_factor import (
    BlinkFactor,
    BlinkModel,
    choose_blink_model,
    find_blink_factor,
)
from eegtorch.artifacts._blinks import BlinkRemover, remove_blinks
from eegtorch.artifacts._extraction import (
    constrained_ica_filter,
    deflate,
    robust_beamformer,
    semi_blind_filter,
)
from eegtorch.artifacts._quality import ChannelQuality, channel_quality, reject_trials
from eegtorch.artifacts._references import AdaptiveCanceller, EOGRegression, regress_out

__all__ = [
    "AdaptiveCanceller",
    "BlinkFactor",
    "BlinkModel",
    "BlinkRemover",
    "ChannelQuality",
    "EOGRegression",
    "channel_quality",
    "choose_blink_model",
    "constrained_ica_filter",
    "deflate",
    "find_blink_factor",
    "regress_out",
    "reject_trials",
    "remove_blinks",
    "robust_beamformer",
    "semi_blind_filter",
]
