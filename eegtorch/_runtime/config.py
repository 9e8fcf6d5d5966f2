"""Compose the Hydra configs, and turn their errors into one clear message."""

import contextlib
import importlib.util
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from eegtorch._runtime.overrides import PATH_KEYS, brief, split_off_paths, split_off_unparsable
from eegtorch.errors import InputError, MissingFileError, choices

if TYPE_CHECKING:
    from omegaconf import DictConfig

T = TypeVar("T")

_WHOLE = ("data", "split", "model")  # sections that a config file replaces, and does not merge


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


def compose(
    name: str,
    overrides: Sequence[str],
    config_dir: str | os.PathLike[str] | None = None,
    file: str | os.PathLike[str] | None = None,
) -> "DictConfig":
    """The config ``name``, or the whole one in ``file``, with command-line overrides applied."""
    import hydra
    from hydra.errors import HydraException, MissingConfigException
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException
    from yaml import YAMLError

    paths, rest = split_off_paths(overrides, PATH_KEYS[name])
    typed_in, rest = split_off_unparsable(rest)
    folders = [] if config_dir is None else [Path(config_dir)]
    given = dict(item.partition("=")[::2] for item in rest)
    if (
        name == "sweep"
        and "search" not in given
        and given.get("experiment") in options("search", *folders)
    ):
        rest.append(f"search={given['experiment']}")
    with (
        _primary(name, file, rest) as primary,
        hydra.initialize_config_dir(str(primary), version_base="1.3"),
    ):
        if folders := folders + [shipped_configs()] * (file is not None):
            rest.append(_search_path(folders))
        try:
            config = hydra.compose(name, rest)
        except MissingConfigException as error:
            group, _, option = (error.missing_cfg_file or "").rpartition("/")
            remedy = choices(option, error.options or options(group))
            raise InputError(f"{group}={option} is not known; {remedy}") from error
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
            if unknown := re.match(r"Could not override '([^']+)'", str(error)):
                groups = [item for item in rest if _chooses_files(item.partition("=")[0])]
                raise _unknown_key(unknown[1], hydra.compose(name, groups)) from error
            raise InputError(
                f"{brief(error)}; check the options, which are key=value, and put a value that has "
                "brackets, commas or spaces in two kinds of quotes, as in key=\"'a (b)'\""
            ) from error
    for key, content in typed_in.items():
        OmegaConf.update(config, key, escaped(content), merge=False, force_add=True)
    for key, value in paths.items():
        parent, _, leaf = key.rpartition(".")
        if leaf not in list(OmegaConf.select(config, parent)):
            raise InputError(
                f"{key} was given, but the chosen data set reads no files; add data=folder for "
                "your own recordings, or an experiment such as experiment=motor"
            )
        OmegaConf.update(
            config, key, escape(str(Path(value).expanduser()) if value[:2] == "~/" else value)
        )
    return config


def escape(text: str) -> str:
    """``text`` in a form that OmegaConf reads back as it is, never as an interpolation."""
    return re.sub(r"(\\*)\$\{", lambda match: match[1] * 2 + r"\${", text)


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


def _search_path(folders: Sequence[Path]) -> str:
    for folder in folders:
        if not folder.is_dir():
            raise MissingFileError(f"--config-dir {folder} is not a folder; check the path")
    quoted = (escape(folder.resolve().as_posix()).replace("'", r"\'") for folder in folders)
    return "hydra.searchpath=[" + ",".join(f"'file://{path}'" for path in quoted) + "]"


@contextlib.contextmanager
def _primary(
    name: str, file: str | os.PathLike[str] | None, overrides: Sequence[str]
) -> Iterator[Path]:
    """The folder to compose from. A file's options are laid over today's defaults."""
    from omegaconf import DictConfig, OmegaConf
    from yaml import YAMLError

    if file is None:
        yield shipped_configs()
        return
    for item in overrides:
        if (key := item.partition("=")[0]) != "launcher" and options(key):
            raise InputError(
                f"{item} cannot go with a config file, which has its own; change single values"
            )
    try:
        given = OmegaConf.load(Path(file))
    except (OSError, ValueError, YAMLError) as error:
        raise InputError(
            f"{file} cannot be read ({brief(error)}); give a best.yaml or a config.yaml"
        ) from error
    if name != "train" or not isinstance(given, DictConfig) or not {*_WHOLE} <= {*given.keys()}:
        raise InputError(
            f"a config file is for train, and must hold {', '.join(_WHOLE)}; {file} does not do"
        )
    defaults: Any = OmegaConf.to_container(compose(name, []))
    kept = {key: value for key, value in defaults.items() if key not in _WHOLE}
    content: Any = OmegaConf.to_container(OmegaConf.merge(kept, given))
    content.pop("launcher")
    with tempfile.TemporaryDirectory() as folder:
        OmegaConf.save(
            {"defaults": ["_self_", {"launcher": "local"}], **content}, Path(folder, f"{name}.yaml")
        )
        yield Path(folder)


def _chooses_files(key: str) -> bool:
    return key == "hydra.searchpath" or bool(options(key))


def _unknown_key(key: str, config: "DictConfig") -> InputError:
    from omegaconf import OmegaConf

    node: Any = OmegaConf.to_container(config)
    known = [*node, *(["experiment"] if "trainer" in node else [])]
    path = key.split(".")
    depth = 0
    while depth < len(path) - 1 and isinstance(node.get(path[depth]), dict):
        node, depth = node[path[depth]], depth + 1
        known = [name for name in node if name != "_target_"]
    hint = choices(path[depth], known)
    adding = f". To add an argument, write +{key}=..." if path[0] == "model" and depth else ""
    return InputError(f"{key} is not an option; {hint}{adding}")
