"""The causal form of a model, which can classify a live stream."""

from collections.abc import Mapping
from typing import Any

from eegtorch.errors import InputError
from eegtorch.inference.internal import is_causal
from eegtorch.models import Model
from eegtorch.models.internal import parameters_of, resolve
from eegtorch.training.tasks._dense import CENTRING


def causal_stages(stages: Any) -> Any:
    """With ``zero_phase=False`` wherever a stage takes it, and each window's mean taken off first.

    A causal filter starts each window at rest, so an offset would ring through it.
    """
    stages = _one_way(stages)
    named = stages if isinstance(stages, Mapping) else dict(enumerate(stages))
    if next((stage for stage in named.values() if stage is not None), None) == CENTRING:
        return stages
    return (
        {"centre": dict(CENTRING), **named} if isinstance(stages, Mapping) else [CENTRING, *stages]
    )


def _one_way(item: Any) -> Any:
    if isinstance(item, list):
        return list(map(_one_way, item))
    if not isinstance(item, Mapping):
        return item
    found = {key: _one_way(value) for key, value in item.items()}
    if "_target_" in item and "zero_phase" in parameters_of(resolve(item["_target_"])):
        found["zero_phase"] = False
        if found.get("padding") == "reflect":
            found["padding"] = "edge"
    if item.get("_target_") == "eegtorch.networks.UNet":
        found["causal"] = True
    return found


def check_causal(model: Model) -> None:
    """Refuse a stage that has no causal form."""
    for name, stage in model.pipeline.named_modules():
        if getattr(stage, "looks_ahead", False):
            raise InputError(
                f"stage {name.replace('stages.', '')} ({type(stage).__name__}) has no causal form; "
                "choose another model, or leave causal out and stream with allow_lookahead=true"
            )
    if model.windowing.frame is not None and not is_causal(model):
        raise InputError(
            "the model's answer for a frame depends on later samples; pad its convolutions at the "
            "start only, or leave causal out"
        )
