"""Hydra's config loader, with eegtorch's command line and error messages.

Launcher plugins compose each job through the loader that they are given, so all that differs from
plain Hydra lives here. It leans on Hydra's private parts, hence the bound on Hydra's version.
"""

import contextlib
import os
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from eegtorch._runtime.config import escaped, options, shipped_configs
from eegtorch._runtime.overrides import (
    PATH_KEYS,
    as_meant,
    escape,
    path_value,
    read_command_line,
)
from eegtorch.errors import InputError, MissingFileError, brief, choices

_WHOLE = ("data", "split", "model")  # sections that a config file replaces, and does not merge
_ADDED = ("logger", "callbacks", "optimizer", "scheduler", "loss")  # groups that may go with one
_FROM_FILE = "eegtorch_config_file"
_SINGLETONS = (GlobalHydra, HydraConfig, JobRuntime, version.VersionBase)
_LOCK = threading.RLock()


@contextlib.contextmanager
def own_hydra(job_name: str) -> Iterator[None]:
    """Set Hydra's state for eegtorch, and afterward put back that of the program that called."""
    with _LOCK:
        before = {kind: Singleton._instances.pop(kind, None) for kind in _SINGLETONS}
        repo = ConfigStore.instance().repo
        is_outermost = f"{_FROM_FILE}.yaml" not in repo
        try:
            version.setbase("1.3")
            JobRuntime().set("name", job_name)
            if not OmegaConf.has_resolver("hydra"):
                setup_globals()
            yield
        finally:
            for kind, instance in before.items():
                Singleton._instances.pop(kind, None)
                if instance is not None:
                    Singleton._instances[kind] = instance
            if is_outermost:
                repo.pop(f"{_FROM_FILE}.yaml", None)


class Loader(ConfigLoaderImpl):
    """Composes the config of one command. Make and use it within :func:`own_hydra`.

    Attributes:
        config_name: Of the primary config.
        overrides: The command line, in Hydra's grammar.
    """

    def __init__(
        self,
        command: str,
        items: Sequence[str],
        config_dir: str | os.PathLike[str] | None = None,
        file: str | os.PathLike[str] | None = None,
    ) -> None:
        self._line = read_command_line(items, PATH_KEYS[command])
        self.command, self.overrides = command, self._line.overrides
        self._folder = folder = None if config_dir is None else Path(config_dir)
        if folder is not None and not folder.is_dir():
            raise MissingFileError(f"--config-dir {folder} is not a folder; check the path")
        given = dict(item.partition("=")[::2] for item in self.overrides)
        has_a_space = command == "sweep" and given.get("experiment") in options("search", folder)
        if has_a_space and "search" not in given:
            self.overrides.append(f"search={given['experiment']}")
        search_path = create_config_search_path(str(shipped_configs()))
        if folder is not None:
            search_path.prepend("command-line", _url(folder), SearchPathQuery("schema"))
        self.config_name = command
        if file is not None and "defaults" in (content := _read(Path(file))):
            self.config_name = Path(file).stem
            search_path.prepend("file", _url(Path(file).parent), SearchPathQuery("main"))
        elif file is not None:
            self.config_name = _FROM_FILE
            ConfigStore.instance().store(_FROM_FILE, self._over_defaults(Path(file), content))
        super().__init__(search_path)

    def load(self, run_mode: RunMode = RunMode.RUN, **more: Any) -> DictConfig:
        """The config of the whole command line, with its ``hydra`` section."""
        return self.load_configuration(self.config_name, self.overrides, run_mode, **more)

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        """As Hydra's."""
        groups, plain = [*self.list_groups(""), "experiment"], []
        for item in overrides:
            key = item.partition("=")[0]
            if key.lstrip("+") in self._line.verbatim:
                plain += as_meant(f"{key}=null", groups)  # so that Hydra still checks the key
            elif key.lstrip("+") not in self._line.paths:
                plain += as_meant(item, groups)
        try:
            if run_mode == RunMode.MULTIRUN:
                plain = [self._first_choice(item, groups) for item in plain]
            config = super().load_configuration(
                config_name, plain, run_mode, False, validate_sweep_overrides
            )
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
            raise self._explained(error, config_name, plain, groups) from error
        config.hydra.overrides.task = [
            item for item in overrides if item not in config.hydra.overrides.hydra
        ]
        if "given" in config:
            pairs = (item.lstrip("+~").partition("=") for item in overrides)
            config.given = [escape("".join(p)) if p[0] in groups else p[0] for p in pairs]
        self._put_typed_values(config)
        if self.command == "sweep" and not any(
            item.startswith("++search.models") for item in plain
        ):
            self._put_models(config, config_name, overrides)
        if self.command == "benchmark" and self._folder is not None:
            config.config_dir = escape(str(self._folder))
        self._use_the_output(config)
        return config

    def _first_choice(self, item: str, groups: list[str]) -> str:
        """In a grid's own config Hydra would leave a swept group out, and then miss its keys."""
        if item.partition("=")[0] not in groups:
            return item
        parsed = OverridesParser.create(self).parse_override(item)
        values = parsed.sweep_string_iterator() if parsed.is_sweep_override() else iter(())
        return next((f"{parsed.get_key_element()}={value}" for value in values), item)

    def _put_models(self, config: DictConfig, name: str | None, overrides: list[str]) -> None:
        """Compose each model that a sweep chooses among, as if the command had named it."""
        space: Any = OmegaConf.to_container(config.search.space)
        choices = space["model"].get("choices") if isinstance(space.get("model"), dict) else None
        rest = [item for item in overrides if not re.match(r"[+~]*model[.=]", item)]
        for model in choices if isinstance(choices, list) else ():
            own = [*rest, f"model={model}", "++search.models={}"]
            raw: Any = OmegaConf.to_container(self.load_configuration(name, own, RunMode.RUN))
            chosen = {key: raw[key] for key in ("model", "trainer")}
            OmegaConf.update(config, f"search.models.{model}", chosen, force_add=True)

    def _put_typed_values(self, config: DictConfig) -> None:
        for key, content in self._line.verbatim.items():
            OmegaConf.update(config, key, escaped(content), merge=False, force_add=True)
        for key, value in self._line.paths.items():
            parent, _, leaf = key.rpartition(".")
            if leaf not in list(OmegaConf.select(config, parent)):
                raise InputError(
                    f"{key} was given, but the chosen data set reads no files; add data=folder for "
                    "your own recordings, or an experiment such as experiment=motor"
                )
            paths = [
                path_value(p, list(config)) for p in ([value] if isinstance(value, str) else value)
            ]
            found = paths[0] if isinstance(value, str) else paths
            OmegaConf.update(config, key, found, merge=False, force_add=True)

    def _use_the_output(self, config: DictConfig) -> None:
        """Unless the user names Hydra's folder, that is the output, and Hydra adds no files."""
        raw: Any = OmegaConf.to_container(config.hydra)
        shipped = self._as_shipped("hydra/output")
        chosen = [kind for kind in ("run", "sweep") if raw[kind]["dir"] != shipped[kind]["dir"]]
        has_folder = self.command not in ("doctor", "export", "stream")
        if has_folder and OmegaConf.is_missing(config, "output") and chosen:
            config.output = "${hydra:runtime.output_dir}"
        if has_folder and follows_hydra(config):
            return
        for kind in {"run", "sweep"} - {*chosen}:
            config.hydra[kind].dir = "${output}" if has_folder else "."
        if chosen:
            return
        typed = " ".join(raw["overrides"]["hydra"])
        if raw["output_subdir"] == ".hydra" and "output_subdir" not in typed:
            config.hydra.output_subdir = None
        for name in ("job_logging", "hydra_logging"):
            is_shipped = raw[name] == self._as_shipped(f"hydra/{name}")
            if is_shipped and not raw["verbose"] and name not in typed:
                config.hydra[name] = {"root": None}

    def _as_shipped(self, group: str) -> Any:
        found = self.repository.load_config(f"{group}/default")
        assert found is not None
        return OmegaConf.to_container(found.config)

    def _over_defaults(self, file: Path, given: DictConfig) -> dict[str, Any]:
        """A whole config's options, laid over today's defaults."""
        for item in self.overrides:
            if (key := item.partition("=")[0]) not in ("launcher", *_ADDED) and options(key):
                raise InputError(
                    f"{item} cannot go with a config file, which has its own; change single values"
                )
        if self.command != "train" or not {*_WHOLE} <= {*given.keys()}:
            raise InputError(
                f"a config file is for train, and must hold {', '.join(_WHOLE)}, or a defaults "
                f"list; {file} does not do"
            )
        defaults: Any = OmegaConf.to_container(Loader(self.command, []).load())
        kept = {key: value for key, value in defaults.items() if key not in (*_WHOLE, "hydra")}
        content: Any = OmegaConf.to_container(OmegaConf.merge(kept, given))
        content.pop("launcher")
        groups = [{"launcher": "local"}, *({name: None} for name in _ADDED)]
        return {"defaults": ["_self_", *groups], **content}

    def _explained(
        self, error: Exception, config_name: str | None, overrides: list[str], groups: list[str]
    ) -> InputError:
        if isinstance(error, MissingConfigException):
            group, _, option = (error.missing_cfg_file or "").rpartition("/")
            remedy = choices(option, error.options or options(group))
            plugin = ". Others come as plugins, such as hydra-submitit-launcher"
            return InputError(f"{group}={option} is not known; {remedy}{plugin * ('/' in group)}")
        if unknown := re.match(r"Could not override '([^']+)'", str(error)):
            files = [
                item
                for item in overrides
                if (key := item.partition("=")[0]) in (*groups, "hydra.searchpath") or "/" in key
            ]
            known = super().load_configuration(config_name, files, RunMode.MULTIRUN)
            return _unknown_key(unknown[1], known)
        return InputError(
            f"{brief(error)}; check the options, which are key=value, and put a value that has "
            "brackets, commas or spaces in two kinds of quotes, as in key=\"'a (b)'\""
        )


def compose(
    name: str,
    overrides: Sequence[str],
    config_dir: str | os.PathLike[str] | None = None,
    file: str | os.PathLike[str] | None = None,
) -> DictConfig:
    """The config ``name``, or the whole one in ``file``, with command-line overrides applied."""
    with own_hydra(name):
        config = Loader(name, overrides, config_dir, file).load()
    if unused := [item for item in config.hydra.overrides.hydra if "hydra.searchpath" not in item]:
        warnings.warn(
            f"{', '.join(unused)} has no effect on a config that is only composed; give it to the "
            "eegtorch command, or to your own Hydra application",
            stacklevel=3,
        )
    with open_dict(config):
        del config["hydra"]
    return config


def follows_hydra(config: DictConfig) -> bool:
    """Whether the output is named after Hydra's folder or job."""
    return bool(re.search(r"(?<!\\)\$\{\s*hydra\b", str(config._get_node("output"))))


def _url(folder: Path) -> str:
    return f"file://{folder.resolve().as_posix()}"


def _read(file: Path) -> DictConfig:
    try:
        content = OmegaConf.load(file)
    except (OSError, ValueError, YAMLError) as error:
        raise InputError(
            f"{file} cannot be read ({brief(error)}); give a best.yaml or a config.yaml"
        ) from error
    return content if isinstance(content, DictConfig) else OmegaConf.create({})


def _unknown_key(key: str, config: DictConfig) -> InputError:
    node: Any = OmegaConf.to_container(config)
    known = [*node, *(["experiment", *_ADDED] if "trainer" in node else [])]
    path = key.split(".")
    depth = 0
    while depth < len(path) - 1 and isinstance(node.get(path[depth]), dict):
        node, depth = node[path[depth]], depth + 1
        known = [name for name in node if name != "_target_"]
    hint = choices(path[depth], known)
    can_add = depth and path[0] in ("model", "hydra")
    adding = f". To add an argument, write +{key}=..." if can_add else ""
    return InputError(f"{key} is not an option; {hint}{adding}")
