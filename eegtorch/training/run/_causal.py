"""The causal form of a model, which can classify a live stream."""

from collections.abc import Mapping
from typing import Any

from torch import nn

from eegtorch.errors import InputError
from eegtorch.models.internal import parameters_of, resolve

_CENTRE = {"_target_": "eegtorch.evoked.Baseline", "interval": None}


def causal_stages(stages: Any) -> Any:
    """With ``zero_phase=False`` wherever a stage takes it, and each window's mean taken off first.

    A causal filter starts each window at rest, so an offset would ring through it.
    """
    stages = _one_way(stages)
    named = stages if isinstance(stages, Mapping) else dict(enumerate(stages))
    if next((stage for stage in named.values() if stage is not None), None) == _CENTRE:
        return stages
    return {"centre": dict(_CENTRE), **named} if isinstance(stages, Mapping) else [_CENTRE, *stages]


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
    return found


def check_causal(pipeline: nn.Module) -> None:
    """Refuse a stage that has no causal form."""
    for name, stage in pipeline.named_modules():
        if getattr(stage, "looks_ahead", False):
            raise InputError(
                f"stage {name.replace('stages.', '')} ({type(stage).__name__}) has no causal form; "
                "choose another model, or leave causal out and stream with allow_lookahead=true"
            )
