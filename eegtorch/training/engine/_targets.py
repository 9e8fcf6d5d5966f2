"""Objects that the config gives by ``_target_``."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from eegtorch._runtime.config import escaped
from eegtorch.errors import InputError, brief


class Factory:
    """Hydra's partial call of a target, open to more arguments.

    Attributes:
        func: The class or function.
        keywords: Its arguments so far.
        takes: The names of all its arguments.
    """

    def __init__(self, made: "partial[Any]", keywords: dict[str, Any]) -> None:
        self._made, self.func, self.keywords = made, made.func, keywords
        self.takes = set(inspect.signature(made.func).parameters)

    def given(self, **more: Any) -> "Factory":
        """With these too, or in place of the config's."""
        return Factory(self._made, self.keywords | more)

    def __call__(self, *leading: Any, **more: Any) -> Any:
        """Call the target."""
        return self._made(*leading, **self.keywords | more)


def factory(key: str, section: Any, **defaults: Any) -> Factory:
    """What ``section`` names, with its arguments, and those of ``defaults`` that it takes too."""
    from hydra.errors import HydraException
    from hydra.utils import instantiate

    if not isinstance(section, Mapping) or "_target_" not in section:
        raise InputError(f"{key}={section} names no class; give {key}._target_")
    try:
        made = instantiate(escaped({**section, "_partial_": True, "_convert_": "all"}))
    except HydraException as error:
        raise InputError(
            f"{key}: {brief(error)}; check the name, and that it is installed"
        ) from error
    found = Factory(made, dict(made.keywords))
    unset = {key for key in found.takes if found.keywords.get(key) is None}
    return found.given(**{key: value for key, value in defaults.items() if key in unset})


def called(key: str, made: Callable[..., Any], *leading: Any, **named: Any) -> Any:
    """Its result, or an error that names the option."""
    try:
        return made(*leading, **named)
    except (TypeError, ValueError, KeyError, RuntimeError, ImportError) as error:
        remedy = "install it" if isinstance(error, ImportError) else "check its arguments"
        raise InputError(f"{key}: {brief(error)}; {remedy}") from error


def several(key: str, section: Any) -> dict[str, Any]:
    """The sections of an option that takes one, a list, or some by name; each under its key."""
    if not section:
        return {}
    if not isinstance(section, Mapping | list) or "_target_" in section:
        return {key: section}
    pairs = section.items() if isinstance(section, Mapping) else enumerate(section)
    return {f"{key}.{name}": one for name, one in pairs if one is not None}


def built(key: str, value: Any) -> Any:
    """Plain data as it is, and what has a ``_target_``, in a list too, as its object."""
    if isinstance(value, list):
        return [built(f"{key}.{k}", item) for k, item in enumerate(value)]
    is_object = isinstance(value, Mapping) and "_target_" in value
    return called(key, factory(key, value)) if is_object else value
