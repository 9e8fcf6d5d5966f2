"""Run a command as a Hydra application: one job, a multirun, or a look at the config."""

import contextlib
import copy
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, run_job
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from eegtorch._runtime.config import resolved
from eegtorch._runtime.files import BUILTIN, made_if_used, remove, write_text
from eegtorch._runtime.hydra_loader import Loader
from eegtorch._runtime.overrides import PATH_KEYS, escape
from eegtorch.errors import InputError, brief

Task = Callable[[DictConfig], Any]
_OF_A_MULTIRUN = re.compile(r"[+~]*hydra[./](launcher|sweeper|sweep)\b")


def asks_for_multirun(loader: Loader) -> bool:
    """Whether ``hydra.mode`` does."""
    config = loader.load(RunMode.MULTIRUN, validate_sweep_overrides=False)
    return bool(config.hydra.mode == RunMode.MULTIRUN)


def run(loader: Loader, task: Task) -> None:
    """As ``Hydra.run``, but errors stay as they are, and a refused command leaves no folder."""
    config = loader.load()
    config.hydra.mode = RunMode.RUN
    _check_single_run(config)
    with _hydra_folder(config, "run"), _logging_restored():
        context = _context(loader, config)
        context.callbacks.on_run_start(config=config, config_name=loader.config_name)
        result = run_job(
            lambda job: task(anchored(job, loader.command)), config, "hydra.run.dir", None, context
        )
        context.callbacks.on_run_end(
            config=config, config_name=loader.config_name, job_return=result
        )
        if (error := error_of(result)) is not None:
            raise error


def multirun(
    loader: Loader,
    task: Task,
    wrap: Callable[[Any, DictConfig, HydraContext], Any],
    has_begun: Callable[[], bool],
) -> Path:
    """As ``Hydra.multirun``, with ``wrap`` of the launcher in its place. Returns the folder."""
    config = loader.load(RunMode.MULTIRUN)
    config.hydra.mode = RunMode.MULTIRUN
    if unused := [item for item in config.hydra.overrides.hydra if "hydra.run." in item]:
        warnings.warn(f"{unused[0]} has no effect on a multirun; set hydra.sweep.dir", stacklevel=2)
    with _hydra_folder(config, "sweep") as folder, _logging_restored(), _explained():
        context = _context(loader, config)
        context.callbacks.on_multirun_start(config=config, config_name=loader.config_name)
        sweeper: Any = Plugins.instance().instantiate_sweeper(
            config=config, hydra_context=context, task_function=task
        )
        owner = getattr(sweeper, "sweeper", sweeper)  # plugins keep their work in such a member
        owner.launcher = wrap(owner.launcher, config, context)
        record = folder / "multirun.yaml"  # which the sweeper writes before any job is checked
        earlier = record.read_text("utf-8") if record.is_file() else None
        try:
            sweeper.sweep(OmegaConf.to_container(config.hydra.overrides.task))
        except Exception:
            if not has_begun():
                remove(record) if earlier is None else write_text(record, earlier)
            raise
        context.callbacks.on_multirun_end(config=config, config_name=loader.config_name)
    return folder


def error_of(result: JobReturn) -> BaseException | None:
    """What ended the job. Hydra's own way to ask prints a line."""
    return result._return_value if result.status == JobStatus.FAILED else None


def anchored(config: DictConfig, command: str) -> DictConfig:
    """Under ``hydra.job.chdir``, relative paths still mean what they did where they were typed."""
    hydra = HydraConfig.get()
    for key in PATH_KEYS[command] if hydra.job.chdir else ():
        path, is_a_name = OmegaConf.select(config, key), command == "stream" and key != "model"
        if isinstance(path, ListConfig):
            several = [escape(str(Path(hydra.runtime.cwd, str(one)))) for one in path]
            OmegaConf.update(config, key, several, merge=False)
        elif isinstance(path, str) and not is_a_name and not path.startswith(BUILTIN):
            OmegaConf.update(config, key, escape(str(Path(hydra.runtime.cwd, path))))
    return config


def job_config(config: DictConfig, folder: str | None = None) -> DictConfig:
    """What a job will be given. Until another is made, ``${hydra:...}`` refers to this one."""
    HydraConfig.instance().set_config(whole := copy.deepcopy(config))
    OmegaConf.set_readonly(whole.hydra, False)
    whole.hydra.runtime.output_dir = escape(str(Path(folder or ".").absolute()))
    HydraConfig.instance().set_config(whole)
    job = copy.deepcopy(whole)
    with open_dict(job):
        del job["hydra"]
    return job


def show(loader: Loader, part: str, package: str | None, resolve: bool) -> None:
    """``--cfg``."""
    with _explained():
        try:
            _hydra(loader).show_cfg(loader.config_name, loader.overrides, part, package, resolve)
        except SystemExit as error:
            raise InputError(f"--package {package} is not in the config; see --cfg job") from error


def show_info(loader: Loader, topic: str) -> None:
    """``--info``."""
    loader.load()
    with _logging_restored(), _explained():
        _hydra(loader).show_info(topic, loader.config_name, loader.overrides)


def complete(loader: Loader, request: Sequence[str]) -> None:
    """``--shell-completion``."""
    try:
        _hydra(loader).shell_completion(loader.config_name, list(request))
    except InputError:  # a line that is half typed
        print()
    except ValueError as error:
        raise InputError(f"{brief(error)}; write -sc install=bash, zsh or fish") from error


def _hydra(loader: Loader) -> Hydra:
    return Hydra(loader.command, loader)


def _context(loader: Loader, config: DictConfig) -> HydraContext:
    with _explained():
        return HydraContext(config_loader=loader, callbacks=Callbacks(config))


def _check_single_run(config: DictConfig) -> None:
    chosen = config.hydra.runtime.choices
    for item in filter(_OF_A_MULTIRUN.match, config.hydra.overrides.hydra):
        if "hydra/" in item and not item.endswith("=basic"):
            raise InputError(f"Hydra uses {item} only in a multirun; add --multirun")
        warnings.warn(f"{item} has no effect without --multirun", stacklevel=3)
    for group in ("hydra/launcher", "hydra/sweeper"):
        if chosen[group] != "basic":
            warnings.warn(f"{group}={chosen[group]} has no effect without --multirun", stacklevel=3)


@contextlib.contextmanager
def _hydra_folder(config: DictConfig, kind: str) -> Iterator[Path]:
    """Check it first. What Hydra makes of it goes again if it stays empty."""
    if "output" in list(config) and OmegaConf.is_missing(config, "output"):
        resolved(job_config(config))  # which names all that is missing
    with _explained():
        HydraConfig.instance().set_config(config)
        folder = Path(str(config.hydra[kind].dir))
    with contextlib.nullcontext() if folder == Path() else made_if_used(folder):
        yield folder


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(f"{brief(error)}; mend that option") from error


@contextlib.contextmanager
def _logging_restored() -> Iterator[None]:
    root = logging.getLogger()
    handlers, level = list(root.handlers), root.level
    try:
        yield
    finally:
        for handler in set(root.handlers) - set(handlers):
            handler.close()
        root.handlers = handlers
        root.setLevel(level)
