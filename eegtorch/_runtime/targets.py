"""The classes and functions that a config names under ``_target_``."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.errors import InputError, brief, choices

_OF_HYDRA = ("_target_", "_partial_", "_args_", "_recursive_", "_convert_")


def locate(name: object) -> Any:
    """Import the object that has this dotted name."""
    owner, _, attribute = str(name).rpartition(".")
    try:
        with ignoring_warnings():  # other packages' notices at import are not the user's
            found = pkgutil.resolve_name(owner)
    except (ImportError, AttributeError, ValueError) as error:
        remedy = "check the spelling, and that it is installed or on PYTHONPATH"
        if getattr(error, "name", None) == "braindecode":
            remedy = 'install the extra, with pip install ".[braindecode]" in the eegtorch checkout'
        raise InputError(f"cannot import {name} ({error}); {remedy}") from error
    if not hasattr(found, attribute):
        public = [key for key, value in vars(found).items() if callable(value) and key[0] != "_"]
        raise InputError(f"{owner} has no {attribute}; {choices(attribute, public)}")
    return getattr(found, attribute)


def factory(key: str, section: Any, **defaults: Any) -> "partial[Any]":
    """Bind the target of the option ``key`` to its arguments, and to the ``defaults`` it takes."""
    if not isinstance(section, Mapping) or "_target_" not in section:
        raise InputError(f"{key}={section} names no class; give {key}._target_")
    target = section["_target_"]
    target = target if callable(target) else called(key, locate, target)
    given = {name: value for name, value in section.items() if name not in _OF_HYDRA}
    if section.get("_recursive_", True):
        given = {name: built(f"{key}.{name}", value) for name, value in given.items()}
    taken = called(key, inspect.signature, target).parameters
    if not any(one.kind is one.VAR_KEYWORD for one in taken.values()):
        for name in given.keys() - taken.keys():
            raise InputError(f"{key}.{name} is not an option; {choices(name, taken)}")
    given |= {name: v for name, v in defaults.items() if name in taken and given.get(name) is None}
    return partial(target, *built(key, section.get("_args_", [])), **given)


def result_of(key: str, section: Mapping[str, Any], *leading: Any) -> Any:
    """Call a function of the user's choice. Its arguments stay plain, and its errors its own."""
    function = factory(key, {"_recursive_": False, **section})
    called(key, inspect.signature(function).bind, *leading)
    return function(*leading)


def built(key: str, value: Any) -> Any:
    """Replace each section that has a ``_target_`` by its object, as Hydra does."""
    if isinstance(value, list):
        return [built(f"{key}.{k}", item) for k, item in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    if "_target_" not in value:
        return {name: built(f"{key}.{name}", item) for name, item in value.items()}
    return factory(key, value) if value.get("_partial_") else called(key, factory(key, value))


def called(key: str, function: Callable[..., Any], /, *leading: Any, **named: Any) -> Any:
    """Call the function, and name the option ``key`` in any error."""
    try:
        return function(*leading, **named)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    except (TypeError, ValueError, KeyError, RuntimeError, ImportError) as error:
        remedy = "install it" if isinstance(error, ImportError) else "check its arguments"
        raise InputError(f"{key}: {brief(error)}; {remedy}") from error


def several(key: str, section: Any) -> dict[str, Any]:
    """Return by their keys the sections of an option that takes one, a list, or some by name."""
    if not isinstance(section, Mapping | list) or "_target_" in section:
        return {key: section} if section else {}
    pairs = section.items() if isinstance(section, Mapping) else enumerate(section)
    return {f"{key}.{name}": one for name, one in pairs if one is not None}
