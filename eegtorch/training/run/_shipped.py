"""A resolved config beside the shipped ones: its model's name, and defaults that depend on it."""

import copy
import functools
from collections.abc import Mapping
from typing import Any

import yaml

from eegtorch._runtime.config import shipped_configs

Content = dict[str, Any]
_WITH_A_GRID = tuple(f"eegtorch.data.load_{name}" for name in ("folder", "eegmmidb", "tapping"))
# The options under trainer that also act on a closed-form fit, or on none.
_NOT_OF_TUNING = (
    "max_epochs",
    "epochs_on_request",
    "accelerator",
    "progress",
    "class_weight",
    "sample_size",
    "fit_memory",
    "balance_subjects",
)


@functools.cache
def _file(name: str) -> Content:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return dict(yaml.load((shipped_configs() / f"{name}.yaml").read_bytes(), loader))


def stage_classes(item: Any, path: str = "") -> list[tuple[str, str]]:
    """The path and the class of each stage."""
    if isinstance(item, list):
        item = dict(enumerate(item))
    if not isinstance(item, Mapping):
        return []
    own = [(path, str(item["_target_"]))] if "_target_" in item else []
    return own + [one for key, part in item.items() for one in stage_classes(part, f"{path}.{key}")]


def shipped_model(stages: Any) -> str | None:
    """The name of the shipped model that has these stages. A resolved config no longer says."""
    own = stage_classes(stages)
    for file in sorted(shipped_configs().glob("model/*.yaml")):
        if stage_classes(_file(f"model/{file.stem}")["model"]["stages"]) == own:
            is_variant = file.stem == "filter_bank" and _is_band_search(stages)
            return "band_search" if is_variant else file.stem
    return None


def _is_band_search(stages: Any) -> bool:
    own, marks = flattened(stages), flattened(_file("model/band_search")["model"]["stages"])
    return all(own.get(key) == value for key, value in marks.items() if key.startswith("features"))


def with_epochs(content: Content) -> Content:
    """With a number for ``trainer.max_epochs=null``, which a model has if tuning does not pay.

    It is 0 unless something else asks for tuning: ``init``, other stages, or one of its options.
    """
    trainer = content["trainer"]
    if trainer.get("max_epochs", 0) is not None:
        return content
    model = content.get("model")
    name = shipped_model(model.get("stages")) if isinstance(model, dict) else None
    usual = flattened(
        _file("trainer/default") | (_file(f"model/{name}")["trainer"] if name else {})
    )
    changed = (k for k, value in flattened(trainer).items() if value != usual.get(k))
    epochs = trainer.get("epochs_on_request", usual["epochs_on_request"])
    is_asked = content.get("init") or not name or any(k not in _NOT_OF_TUNING for k in changed)
    return content | {"trainer": trainer | {"max_epochs": epochs if is_asked else 0}}


def with_its_grid(stored: Content) -> Content:
    """Before ``data.grid`` existed, windows within events counted from the recording's start."""
    data = stored["data"]
    slides = data.get("_target_") in _WITH_A_GRID and data.get("window") is not None
    return stored | {"data": {"grid": "recording"} | data} if slides else stored


def as_begun(stored: Content, content: Content) -> Content:
    """``content`` for going on with a run or sweep, whose stored config may have older defaults."""
    content = copy.deepcopy(content)
    if content["trainer"]["max_epochs"] is None:
        content["trainer"]["max_epochs"] = stored["trainer"]["max_epochs"]
    if "grid" in with_its_grid(stored)["data"].keys() - stored["data"].keys():
        content["data"]["grid"] = "recording"
    demo = _file("experiment/demo")["data"]
    if "rhythm" not in stored["data"] and content["data"].get("rhythm") == demo["rhythm"]:
        content["data"] |= {key: stored["data"].get(key) for key in demo}
        if shipped_model(content["model"]["stages"]) == "band_search":
            content["model"] = stored["model"]
            if "search" in content:
                content["search"]["space"] = stored["search"]["space"]
            tuning = _file("model/band_search")["trainer"]
            content["trainer"] |= {key: stored["trainer"][key] for key in tuning}
    return content


def flattened(content: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in content.items():
        name = f"{prefix}{key}"
        flat |= flattened(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat
