"""The config's loggers, for one fold or one final fit."""

import contextlib
import inspect
import os
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from eegtorch._runtime.targets import called, factory, several
from eegtorch.errors import InputError

_CSV = {"_target_": "lightning.pytorch.loggers.CSVLogger"}


class FitLog(contextlib.AbstractContextManager["FitLog"]):
    """Opens a run of each logger under ``name``, such as ``S001/fold-1``, and ends it.

    Attributes:
        loggers: For Lightning's Trainer.
    """

    def __init__(self, settings: Any, name: str) -> None:
        self._settings, self._name = settings, name
        self.loggers: list[Any] = []

    def __enter__(self) -> Self:
        output = Path(self._settings.output)
        for key, made in logger_factories(self._settings).items():
            self.loggers.append(called(key, made, **_naming(made, output, self._name)))
        if self.loggers:
            options = asdict(self._settings)
            options["trainer"] |= options["trainer"].pop("others")
            del options["trainer"]["logger"], options["given"]  # they may hold a password
            for logger in self.loggers:
                logger.log_hyperparams({"fit": self._name, **options})
        return self

    def scores(self, scores: Mapping[str, float | None], prefix: str = "test_") -> None:
        """Log final figures."""
        known = {prefix + name: value for name, value in scores.items() if value is not None}
        for logger in self.loggers:
            logger.log_metrics(known, step=0)

    def __exit__(self, kind: Any, *_: object) -> None:
        for logger in self.loggers:
            logger.save()
            logger.finalize("failed" if kind else "success")
            if any(base.__name__ == "WandbLogger" for base in type(logger).__mro__):
                logger.experiment.finish(int(bool(kind)))  # or the next fold would join its run


def logger_factories(settings: Any) -> dict[str, "partial[Any]"]:
    """By their keys in the config."""
    given = settings.trainer.logger
    sections = several("trainer.logger", _CSV if given is True else given)
    return {key: factory(key, section) for key, section in sections.items()}


def check_logger(key: str, made: "partial[Any]") -> None:
    """What can be told without making it, which would open a run."""
    from lightning.pytorch.loggers import Logger

    if inspect.isclass(made.func) and not issubclass(made.func, Logger):
        raise InputError(f"{key}._target_ is no logger; give a subclass of Lightning's Logger")
    for extra in ("mlflow", "tensorboard", "wandb"):
        if made.func.__module__.endswith(f"loggers.{extra}") and find_spec(extra) is None:
            raise InputError(
                f'{key} needs {extra}; run pip install ".[{extra}]" in the eegtorch checkout'
            )


def _naming(made: "partial[Any]", output: Path, name: str) -> dict[str, Any]:
    """The arguments that keep one fit apart from the others. A user's own name comes first."""
    taken, given, logs = inspect.signature(made.func).parameters, made.keywords, output / "logs"

    def under(key: str) -> dict[str, Any]:
        own = given.get(key)
        return {key: f"{output.absolute().name if own is None else own}/{name}"}

    if "tracking_uri" in taken:
        uri = given.get("tracking_uri") or os.environ.get("MLFLOW_TRACKING_URI")
        if not uri and not given.get("save_dir"):
            logs.mkdir(parents=True, exist_ok=True)
            uri = f"sqlite:///{(logs / 'mlflow.db').absolute()}"
            artifacts = given.get("artifact_location") or (logs / "artifacts").absolute().as_uri()
            return under("run_name") | {"tracking_uri": uri, "artifact_location": artifacts}
        return under("run_name") | {"tracking_uri": uri}
    folder = {"save_dir": logs} if "save_dir" in taken and not given.get("save_dir") else {}
    if "project" in taken or "version" not in taken:  # a service, whose version is an id
        if folder:
            logs.mkdir(parents=True, exist_ok=True)
        key = next((key for key in ("run_name", "name") if key in taken), None)
        return folder | ({} if key is None else under(key))
    if folder and given.get("version") is None:
        return (
            folder
            | {"version": name}
            | ({"name": given.get("name", "")} if "name" in taken else {})
        )
    return folder | under("version")
