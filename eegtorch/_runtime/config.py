"""Compose the Hydra configs, and turn their errors into one clear message."""

import contextlib
import importlib.util
import itertools
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from eegtorch.errors import InputError, MissingFileError, choices

if TYPE_CHECKING:
    from omegaconf import DictConfig

T = TypeVar("T")

# Their values are taken as typed: Hydra's grammar would trip over spaces, brackets and accents.
_PATH_KEYS = {
    "train": ("output", "data.root", "init"),
    "sweep": ("output", "data.root", "init"),
    "analyze": ("input", "output"),
    "predict": ("model", "input", "output"),
}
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

    paths, rest = _split_off_paths(overrides, _PATH_KEYS[name])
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
            raise InputError(f"{_brief(error)}; check the options, which are key=value") from error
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
        raise InputError(f"{error.full_key}: {_brief(error)}; mend that option") from error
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
        raise InputError(f"{error.full_key}: {_brief(error)}; give a value of that type") from error
    return result


def _split_off_paths(
    overrides: Sequence[str], keys: Sequence[str]
) -> tuple[dict[str, str], list[str]]:
    paths, rest = {}, []
    for item in overrides:
        key, equals, value = item.partition("=")
        if not equals and not item.startswith("~"):
            raise InputError(f"{item} is not an option; write options as key=value")
        if key.lstrip("+") not in keys:
            rest.append(item)
        elif not value:
            raise InputError(f"{key} is empty; give a path")
        else:
            quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
            paths[key.lstrip("+")] = value[1:-1] if quoted else value
    return paths, rest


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
            f"{file} cannot be read ({_brief(error)}); give a best.yaml or a config.yaml"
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


def expand_grid(overrides: Sequence[str]) -> list[list[str]]:
    """The overrides of each job, by Hydra's grammar: ``a=1,2`` or ``a=range(5)``."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    paths, rest = _split_off_paths(overrides, _PATH_KEYS["train"])
    axes = []
    for item in rest:
        try:
            parsed = OverridesParser.create().parse_override(item)
            values = list(parsed.sweep_string_iterator()) if parsed.is_sweep_override() else None
        except HydraException as error:
            raise InputError(f"{item}: {_brief(error)}; write a grid as key=a,b,c") from error
        axes.append(
            [item] if values is None else [f"{parsed.get_key_element()}={v}" for v in values]
        )
    return [
        [*job, *(f"{key}='{path}'" for key, path in paths.items())]
        for job in itertools.product(*axes)
    ]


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


def _brief(error: BaseException) -> str:
    """The message and its cause on one line, without OmegaConf's trailer and Hydra's links."""
    text = " ".join(filter(None, [str(error), str(error.__cause__ or "")]))
    lines = [line.strip() for line in text.splitlines()]
    kept = [line for line in lines if not re.match(r"full_key|\w+_type=|See http", line)]
    return " ".join(dict.fromkeys(filter(None, kept))).rstrip(".")
