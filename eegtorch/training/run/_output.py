"""The output folder of a run: what may be replaced, and what may be resumed."""

import inspect
import sys
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from eegtorch._runtime.config import escaped, resolved
from eegtorch._runtime.files import check_writable, remove, write_text
from eegtorch.errors import InputError
from eegtorch.training.run._digest import Digest
from eegtorch.training.run._settings import Settings
from eegtorch.training.run._shipped import as_begun, flattened, with_epochs, with_its_grid

_HEADER = "# The resolved config of eegtorch train. Digest of the trials: "
# metrics.json marks a finished run, so it goes first; config.yaml marks the folder, so it is last.
_WRITTEN = (
    "metrics.json",
    "report.html",
    "held_out.tsv",
    "held_out_people.tsv",
    "models",
    "logs",
    ".state",
    "config.yaml",
)
# These do not change what is computed. The data's place does not either: its digest is compared.
_FREE = (
    "output",
    "overwrite",
    "resume",
    "workers",
    "trials",
    "share",
    "launcher",
    "trainer.epochs_on_request",
    "trainer.compile",
    "trainer.capture",
    "trainer.progress",
    "trainer.tensorboard",
    "trainer.accelerator",
    "trainer.logger",
    "trainer.profiler",
    "trainer.enable_progress_bar",
    "trainer.log_every_n_steps",
    "trust",
    "data.root",
    "data.download",
    "data.mirror",
    "data.memory",
    "report.relevance",
)


class Output:
    """Checks the folder at once, and touches it only in :meth:`begin`."""

    def __init__(self, settings: Settings, config: dict[str, Any]) -> None:
        self.path = Path(settings.output)
        self.state = self.path / ".state"
        self._previous = (
            self.path / ".previous"
        )  # a replaced run waits here until this one is whole
        self._config, self._file = settled(config), self.path / "config.yaml"
        check_writable(self.path)
        present = [name for name in _WRITTEN if (self.path / name).exists()]
        self._resuming = bool(present) and settings.resume
        if present and _stored_digest(self._file) is None:
            raise InputError(
                f"{self.path} holds {', '.join(present)}, which eegtorch train did not write; "
                "choose another output"
            )
        if present and not (settings.resume or settings.overwrite):
            raise InputError(
                f"{self.path} already holds a run; choose another output, or pass resume=true to "
                "go on with it or overwrite=true to replace it"
            )
        if self._resuming:
            self._check_same_config()

    @property
    def finished(self) -> bool:
        """Whether this resumes a run that has nothing left to do."""
        return self._resuming and (self.path / "metrics.json").exists()

    def begin(self, digest: Digest) -> None:
        """Start afresh, or check that the trials are those of the run that is resumed."""
        if self._resuming:
            digest.check(
                str(_stored_digest(self._file)),
                f"the run in {self.path} began",
                "restore it, or start again with overwrite=true",
            )
            for leftover in list(self.path.rglob(".*.partial")):
                remove(leftover)
            return
        if (self.path / "metrics.json").exists():
            remove(self._previous)
            write_text(self._previous / "config.yaml", self._file.read_text("utf-8"))
            for name in _WRITTEN[:-2]:
                if (self.path / name).exists():
                    (self.path / name).replace(self._previous / name)
        for name in _WRITTEN[:-1]:
            remove(self.path / name)
        write_text(self._file, f"{_HEADER}{digest.text}\n{self.yaml}")

    def finish(self) -> None:
        """Drop the state, and the run that this one replaces."""
        remove(self.state)
        remove(self._previous)

    def clear(self) -> None:
        """Remove an earlier run."""
        for name in _WRITTEN:
            remove(self.path / name)

    @property
    def yaml(self) -> str:
        """The resolved config."""
        return OmegaConf.to_yaml(escaped(self._config))

    def _check_same_config(self) -> None:
        loaded: Any = OmegaConf.load(self._file)
        if change := changed_option(resolved(loaded), self._config):
            key, before, now = change
            raise InputError(
                f"{key} is {now}, but the run in {self.path} began with {before}; resume with the "
                "same options, or pass overwrite=true"
            )


def settled(content: dict[str, Any]) -> dict[str, Any]:
    """A run's resolved config with its number of epochs, and if it goes on, its old defaults."""
    file = Path(str(content.get("output")), "config.yaml")
    if content.get("resume") is True and _stored_digest(file) is not None:
        loaded: Any = OmegaConf.load(file)
        content = as_begun(resolved(loaded), content)
    return with_epochs(content) if isinstance(content.get("trainer"), dict) else content


def _stored_digest(file: Path) -> str | None:
    text = file.read_text("utf-8", "replace") if file.is_file() else ""
    return text.splitlines()[0].removeprefix(_HEADER) if text.startswith(_HEADER) else None


def changed_option(stored: dict[str, Any], config: dict[str, Any]) -> tuple[str, Any, Any] | None:
    """The first option that would change the result, with its stored and its present value."""
    before, now = flattened(with_its_grid(stored)), flattened(config)
    # Options that a later release adds are absent from the stored config. At their defaults they
    # do what the earlier release did.
    added = [key for key in now if key not in before and now[key] != _default(key, config)]
    for key in [*before, *added]:
        is_free = any(f"{key}.".startswith(f"{free}.") for free in _FREE)
        if not is_free and before.get(key) != now.get(key):
            return key, before.get(key), now.get(key)
    return None


def _default(key: str, config: dict[str, Any]) -> Any:
    """That of the dataclass or the function that takes the option; None if it has none."""
    group, _, name = key.partition(".")
    if group in ("data", "split"):
        module, _, function = str(config[group].get("_target_")).rpartition(".")
        taken = getattr(sys.modules.get(module), function, None)
        found = inspect.signature(taken).parameters.get(name) if callable(taken) else None
        return None if found is None or found.default is found.empty else found.default
    holder: Any = Settings
    for part in key.split("."):
        known = {one.name: one for one in fields(holder)} if is_dataclass(holder) else {}
        if part not in known:
            return None
        holder, default = known[part].type, known[part].default
    return None if default is MISSING else default
