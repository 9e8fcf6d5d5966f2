"""The form of a model that gives a quantity."""

from collections.abc import Mapping
from typing import Any

from torch import nn

from eegtorch.classifiers import Ridge, TargetScale
from eegtorch.models import Pipeline

_RIDGE, _SCALE = ({"_target_": f"eegtorch.classifiers.{name}"} for name in ("Ridge", "TargetScale"))
_CLASSIFIERS = ("LDA", "LogisticRegression", "SVM", "KernelFisher", "MLP")
_COUNTERPARTS: dict[str, Any] = {
    **{f"eegtorch.classifiers.{name}": _RIDGE for name in _CLASSIFIERS},
    "eegtorch.spatial.ClassContrast": None,
}


def regression_stages(stages: Any) -> Any:
    """With ``Ridge`` for a classifier and ``SPoC`` for ``CSP``; a network gains ``TargetScale``."""
    stages = _converted(stages)
    if _is_scaled(stages):
        return stages
    return {**stages, "target": dict(_SCALE)} if isinstance(stages, Mapping) else [*stages, _SCALE]


def _converted(item: Any) -> Any:
    if isinstance(item, list | tuple):
        return list(map(_converted, item))
    if not isinstance(item, Mapping):
        return item
    if (name := item.get("_target_")) in _COUNTERPARTS:
        return _COUNTERPARTS[name]
    found = {key: _converted(value) for key, value in item.items()}
    return (
        found | {"_target_": "eegtorch.spatial.SPoC"} if name == "eegtorch.spatial.CSP" else found
    )


def _is_scaled(item: Any) -> bool:
    """Whether it ends in a stage that gives the target's own unit."""
    if isinstance(item, nn.Module):
        if isinstance(item, Pipeline | nn.Sequential):
            return _is_scaled(item[-1])
        recipe = getattr(item, "recipe", None)  # of a pipeline's stage that is not built yet
        return issubclass(getattr(recipe, "cls", type(item)), Ridge | TargetScale)
    if isinstance(item, Mapping) and "_target_" in item:
        inner = item.get("stages") or item.get("members")
        return (
            _is_scaled(inner)
            if inner
            else item["_target_"] in (_RIDGE["_target_"], _SCALE["_target_"])
        )
    parts = [
        part for part in (item.values() if isinstance(item, Mapping) else item) if part is not None
    ]
    return bool(parts) and _is_scaled(parts[-1])
