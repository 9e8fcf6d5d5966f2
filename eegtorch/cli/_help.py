"""The text of ``--help``, read from the config files so that it cannot go stale."""

import textwrap
from pathlib import Path

from eegtorch._config import options, shipped_configs

_USAGE = {
    "train": "eegtorch train   experiment=NAME data.root=DIR output=DIR [key=value ...]",
    "predict": "eegtorch predict model=DIR input=FILE_OR_DIR output=DIR [key=value ...]",
}
_GROUPS = {"experiment": "Experiments", "model": "Models", "data": "Data sets", "split": "Splits"}
_FLAGS = """Flags:
  --config-dir DIR   also look for config groups in DIR
  --show-config      print the config with all its options, and stop
  --version          print the version
  --help             this text; after a command, with that command's options"""


def help_text(command: str | None, config_dir: Path | None) -> str:
    """The help of one command, or of all."""
    usage = [line for name, line in _USAGE.items() if command in (None, name)]
    parts = ["Train differentiable EEG decoders and apply them.", _section("Usage", usage)]
    if command != "predict":
        for group, title in _GROUPS.items():
            found = options(group, config_dir).items()
            parts.append(
                _section(f"{title} ({group}=NAME)", [f"{n:<13} {text}" for n, text in found])
            )
    if command == "train":
        parts.append(_section("Options", _file("train.yaml").split("\n\n", 1)[1].splitlines()))
        trainer = _file("trainer/default.yaml").splitlines()[1:]
        parts.append(_section("Options under trainer (a model may set its own defaults)", trainer))
    if command == "predict":
        parts.append(_section("Options", _file("predict.yaml").splitlines()))
    return "\n\n".join([*parts, _FLAGS])


def _file(name: str) -> str:
    return (shipped_configs() / name).read_text("utf-8")


def _section(title: str, lines: list[str]) -> str:
    return f"{title}:\n" + textwrap.indent("\n".join(lines), "  ")
