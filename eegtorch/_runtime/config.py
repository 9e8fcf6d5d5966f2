"""Configs as plain data and as dataclasses, with their errors as one clear message."""

import importlib.util
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from eegtorch._runtime.overrides import escape
from eegtorch.errors import InputError, brief, choices

if TYPE_CHECKING:
    from omegaconf import DictConfig

T = TypeVar("T")


def shipped_configs() -> Path:
    """The folder of the configs that come with the package."""
    spec = importlib.util.find_spec("eegtorch.configs")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


def options(group: str, config_dir: Path | None = None) -> dict[str, str]:
    """The names in a config group, each with the comment that heads its file."""
    found = {}
    for folder in filter(None, [config_dir, shipped_configs()]):
        for file in (folder / group).glob("*.yaml"):
            heading = re.match(
                r"(?:# @package.*\n)?# (?!@package)(.*)", file.read_text("utf-8", "replace")
            )
            found[file.stem] = heading[1] if heading else ""
    return dict(sorted(found.items()))


def without_variables(config: "DictConfig", schemas: Sequence[type]) -> dict[str, Any]:
    """:func:`resolved`, less the keys that a user added only to refer to, as in ``+name=a``."""
    from omegaconf import OmegaConf

    known = {field.name for schema in schemas for field in fields(schema)}
    referred = set(re.findall(r"\$\{\s*(\w+)", repr(OmegaConf.to_container(config))))
    return {key: value for key, value in resolved(config).items() if key not in referred - known}


def resolved(config: "DictConfig") -> dict[str, Any]:
    """The config as plain data, with every interpolation and required value filled in."""
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        if missing := sorted(OmegaConf.missing_keys(config)):
            example = " ".join(f"{key}=..." for key in missing)
            raise InputError(f"no value for {', '.join(missing)}; add {example}")
        content: Any = OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {brief(error)}; mend that option") from error
    return dict(content)


def escaped(content: Any) -> Any:
    """Resolved content with :func:`escape` applied to all its text."""
    if isinstance(content, dict):
        return {key: escaped(value) for key, value in content.items()}
    if isinstance(content, list):
        return [escaped(value) for value in content]
    return escape(content) if isinstance(content, str) else content


def flattened(content: Mapping[str, Any], prefix: str = "", lists: bool = False) -> dict[str, Any]:
    """Return nested sections as one mapping with dotted keys; with ``lists``, their items too."""
    flat: dict[str, Any] = {}
    for key, value in content.items():
        name = f"{prefix}{key}"
        value = dict(enumerate(value)) if lists and isinstance(value, list) else value
        flat |= flattened(value, f"{name}.", lists) if isinstance(value, dict) else {name: value}
    return flat


def typed(schema: type[T], content: dict[str, Any]) -> T:
    """``content`` as the dataclass ``schema``, its keys and types checked."""
    from omegaconf import OmegaConf
    from omegaconf.errors import ConfigKeyError, OmegaConfBaseException

    try:
        result: Any = OmegaConf.to_object(OmegaConf.merge(schema, escaped(content)))
    except ConfigKeyError as error:
        known = [field.name for field in fields(error.object_type or schema)]  # type: ignore[arg-type]
        raise InputError(
            f"{error.full_key} is not an option; {choices(error.key, known)}"
        ) from error
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {brief(error)}; give a value of that type") from error
    return result
