"""The output folder of a run: what may be replaced, and what may be resumed."""

from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from eegtorch._runtime.config import resolved
from eegtorch._runtime.files import check_writable, remove, write_text
from eegtorch.errors import InputError
from eegtorch.training.run._resuming import Digest, continued

_HEADER = "# The resolved config of eegtorch {}. Digest of the trials: "
# metrics.json marks a finished run, so it goes first; config.yaml marks the folder, so it is last.
_WRITTEN = {
    "train": ("metrics.json", "report.html", "held_out.tsv", "held_out_people.tsv", "models"),
    "pretrain": ("metrics.json", "report.html", "model"),
}


class Output:
    """Checks the folder at once, and touches it only in :meth:`begin`."""

    def __init__(self, settings: Any, command: str = "train") -> None:
        self._command, self._written = (
            command,
            (*_WRITTEN[command], "logs", ".state", "config.yaml"),
        )
        self.path = Path(settings.output)
        self.state, self._file = self.path / ".state", self.path / "config.yaml"
        self._previous = self.path / ".previous"  # a replaced run waits here for this one's end
        check_writable(self.path)
        present = [name for name in self._written if (self.path / name).exists()]
        self._resuming = bool(present) and settings.resume
        if present and _stored_digest(self._file, self._command) is None:
            raise InputError(
                f"{self.path} holds {', '.join(present)}, which eegtorch {command} did not "
                "write; choose another output"
            )
        if present and not (settings.resume or settings.overwrite):
            raise InputError(
                f"{self.path} already holds a run; choose another output, or pass resume=true to "
                "go on with it or overwrite=true to replace it"
            )

    @property
    def finished(self) -> bool:
        """Whether this resumes a run that has nothing left to do."""
        return self._resuming and (self.path / "metrics.json").exists()

    def begin(self, digest: Digest, config: str) -> None:
        """Start afresh, or check that the trials are those of the run that is resumed."""
        if self._resuming:
            digest.check(
                str(_stored_digest(self._file, self._command)),
                f"the run in {self.path} began",
                "restore it, or start again with overwrite=true",
            )
            for leftover in list(self.path.rglob(".*.partial")):
                remove(leftover)
            return
        if (self.path / "metrics.json").exists():
            remove(self._previous)
            write_text(self._previous / "config.yaml", self._file.read_text("utf-8"))
            for name in self._written[:-2]:
                if (self.path / name).exists():
                    (self.path / name).replace(self._previous / name)
        for name in self._written[:-1]:
            remove(self.path / name)
        write_text(self._file, f"{_HEADER.format(self._command)}{digest.text}\n{config}")

    def finish(self) -> None:
        """Drop the state, and the run that this one replaces."""
        remove(self.state)
        remove(self._previous)

    def clear(self) -> None:
        """Remove an earlier run."""
        for name in self._written:
            remove(self.path / name)


def resumed(content: dict[str, Any], command: str = "train") -> dict[str, Any]:
    """Return a run's resolved config, or if it resumes one, the config to go on with."""
    file = Path(str(content.get("output")), "config.yaml")
    if content.get("resume") is not True or _stored_digest(file, command) is None:
        return content
    stored: Any = OmegaConf.load(file)
    remedy = "resume with the same options, or pass overwrite=true"
    return continued(resolved(stored), content, command, f"the run in {file.parent}", remedy)


def _stored_digest(file: Path, command: str) -> str | None:
    text = file.read_text("utf-8", "replace") if file.is_file() else ""
    header = _HEADER.format(command)
    return text.splitlines()[0].removeprefix(header) if text.startswith(header) else None
