"""Search spaces."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from eegtorch.errors import InputError
from eegtorch.models.internal import parameters_of, resolve

Space = dict[str, BaseDistribution]
_SEARCHABLE = ("band.", "model.", "trainer.", "personal.")
_FIXED = ("trainer.devices", "trainer.num_nodes", "trainer.accelerator")
_ABSENT = object()


def read_space(entries: Mapping[str, Any], config: DictConfig) -> Space:
    """The entries that ``config`` has a place for. Nested keys and dotted ones are alike."""
    space = {key: _distribution(key, entry) for key, entry in _flatten(entries).items()}
    if absent := [key for key in space if not _has_place(key, config)]:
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


def with_parameters(config: DictConfig, parameters: Mapping[str, Any]) -> DictConfig:
    """A copy with these values, which the options that refer to them then follow."""
    config = copy.deepcopy(config)
    for key, value in parameters.items():
        OmegaConf.update(config, key, value, force_add=True)
    return config


def starting_point(space: Space, config: DictConfig) -> dict[str, Any]:
    """The config's own values, where they lie in the space."""
    point: dict[str, Any] = {}
    for key, allowed in space.items():
        value = _current(key, config)
        if isinstance(allowed, CategoricalDistribution):
            inside = value in allowed.choices
        else:
            assert isinstance(allowed, FloatDistribution | IntDistribution)
            inside = isinstance(value, int | float) and allowed.low <= value <= allowed.high
        point |= {key: value} if inside else {}
    return point


def _flatten(entries: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, entry in entries.items():
        if isinstance(entry, Mapping) and any(isinstance(v, Mapping) for v in entry.values()):
            flat |= _flatten(entry, f"{prefix}{key}.")
        elif entry is not None:
            flat[f"{prefix}{key}"] = entry
    return flat


def _distribution(key: str, entry: Any) -> BaseDistribution:
    if not key.startswith(_SEARCHABLE) or key in _FIXED:
        raise InputError(
            f"{key} cannot be searched: trials must share their data, folds and devices. Search "
            "band, model, trainer and personal, and use train --multirun for the rest"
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


def _has_place(key: str, config: DictConfig) -> bool:
    return _current(key, config) is not _ABSENT
