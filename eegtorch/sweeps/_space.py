"""Search spaces."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import Any

from omegaconf import DictConfig, OmegaConf
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from eegtorch._runtime.config import flattened
from eegtorch.errors import InputError
from eegtorch.models.internal import parameters_of, resolve

Space = dict[str, BaseDistribution]
Models = Mapping[str, Mapping[str, Any]]  # by name, the sections model and trainer that each gives
_SEARCHABLE = ("band.", "model.", "trainer.", "personal.", "detection.")
_FIXED = ("trainer.devices", "trainer.num_nodes", "trainer.accelerator")
_ABSENT = object()
_QUICK = (
    *(".Locality", ".ChannelWeights", ".ClassContrast", ".UpperTriangle", ".Flatten", ".Log"),
    *(".BlockScale", ".Standardize", ".Branches", ".LogisticRegression", ".LDA", ".Ridge", ".SVM"),
)


def read_space(
    entries: Mapping[str, Any], config: DictConfig, models: Models | None = None
) -> Space:
    """The entries that some model has a place for. Nested keys and dotted ones are alike."""
    flat = _flatten(entries)
    if "model.choices" in flat:
        flat = {"model": {"choices": flat.pop("model.choices")}} | flat
    space = {key: _distribution(key, entry) for key, entry in flat.items()}
    if "model" in space and not set(flat["model"].get("choices", [None])) <= set(models or ()):
        raise InputError("the models to choose among are not composed; use sweeps.compose_config")
    used = {"model", *(key for own in keys_by_model(space, config, models).values() for key in own)}
    if absent := [key for key in space if key not in used]:
        if len(absent) == len(space):
            raise InputError(
                f"the config has none of {', '.join(absent)}; write a search for this model"
            )
        warnings.warn(
            f"not searched, as the config has no such option: {', '.join(absent)}", stacklevel=3
        )
    if not space:
        raise InputError(
            "there is nothing to search; pass search=NAME, or an experiment that has a space, or "
            "write configs/search/NAME.yaml and pass --config-dir configs"
        )
    return {key: distribution for key, distribution in space.items() if key not in absent}


def keys_by_model(space: Space, config: DictConfig, models: Models | None) -> dict[Any, list[str]]:
    """Return the keys that each model to choose has a place for; under None, with no choice."""
    configs = {name: with_parameters(config, {"model": name}, models) for name in models or ()}
    return {
        name: [key for key in space if key != "model" and _current(key, own) is not _ABSENT]
        for name, own in (configs if "model" in space else {None: config}).items()
    }


def with_parameters(
    config: DictConfig, parameters: Mapping[str, Any], models: Models | None = None
) -> DictConfig:
    """A copy with these values, which the options that refer to them then follow."""
    config, values = copy.deepcopy(config), dict(parameters)
    if "model" in values:
        for group, section in (models or {})[values.pop("model")].items():
            OmegaConf.update(config, group, section, merge=False, force_add=True)
    for key, value in values.items():
        OmegaConf.update(config, key, value, force_add=True)
    return config


def starting_point(
    space: Space, config: DictConfig, models: Models | None = None
) -> dict[str, Any]:
    """The config's own values, where they lie in the space."""
    point: dict[str, Any] = {}
    for key, allowed in space.items():
        value = _current(key, config)
        if key == "model":
            own = OmegaConf.to_container(config.model)
            value = next((k for k, one in (models or {}).items() if one["model"] == own), None)
        if isinstance(allowed, CategoricalDistribution):
            inside = value in allowed.choices
        else:
            assert isinstance(allowed, FloatDistribution | IntDistribution)
            inside = isinstance(value, int | float) and allowed.low <= value <= allowed.high
        point |= {key: value} if inside else {}
    return point


def late_keys(keys: Iterable[str], config: DictConfig) -> set[str]:
    """Return those that set a stage which is quick to fit again, as are all that follow it."""
    raw: Any = OmegaConf.to_container(config)
    flat = flattened({"model": raw["model"]}).items()
    stages = {k.removesuffix("._target_"): str(v) for k, v in flat if k.endswith("._target_")}

    def follows(other: str, own: str) -> bool:
        pairs = zip(other.split("."), own.split("."), strict=False)
        fork = [name for name, _ in takewhile(lambda pair: pair[0] == pair[1], pairs)][-1]
        return list(stages).index(other) >= list(stages).index(own) and fork != "branches"

    return {
        key
        for key in keys
        if (own := key.rpartition(".")[0]) in stages and "${model" not in repr(raw)
        if all(name.endswith(_QUICK) for other, name in stages.items() if follows(other, own))
    }


def _flatten(entries: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, entry in entries.items():
        if isinstance(entry, Mapping) and any(isinstance(v, Mapping) for v in entry.values()):
            flat |= _flatten(entry, f"{prefix}{key}.")
        elif entry is not None:
            flat[f"{prefix}{key}"] = entry
    return flat


def _distribution(key: str, entry: Any) -> BaseDistribution:
    if not f"{key}.".startswith(_SEARCHABLE) or key in _FIXED:
        raise InputError(
            f"{key} cannot be searched: trials must share their data, folds and devices. Search "
            "band, model, trainer, personal and detection, and use train --multirun for the rest"
        )
    try:
        if set(entry) == {"choices"}:
            if any(isinstance(choice, list | dict) for choice in entry["choices"]):
                raise TypeError("a choice must be a single value")
            return CategoricalDistribution(list(entry["choices"]))
        whole = all(isinstance(entry[end], int) for end in ("low", "high"))
        return (IntDistribution if whole else FloatDistribution)(**entry)
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(
            f"the search gives {key} the range {entry} ({error}); write {{choices: [a, b]}} or "
            "{low: 1.0, high: 9.0}, with log: true or a step if you like"
        ) from error


def _current(key: str, config: DictConfig) -> Any:
    """In the config, or else the default of the stage whose argument it is."""
    parent, _, name = key.rpartition(".")
    target = OmegaConf.select(config, f"{parent}._target_")
    argument = parameters_of(resolve(target)).get(name) if target else None
    return OmegaConf.select(config, key, default=_ABSENT if argument is None else argument.default)
