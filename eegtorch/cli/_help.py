"""The text of ``--help``, read from the config files so that it cannot go stale."""

import textwrap
from pathlib import Path

from eegtorch._runtime.config import options, shipped_configs

_USAGE = {
    "train": "eegtorch train   experiment=NAME data.root=DIR output=DIR [key=value ...]",
    "sweep": "eegtorch sweep   experiment=NAME data.root=DIR output=DIR trials=N workers=N",
    "benchmark": "eegtorch benchmark experiments=[A,B] models=[A,B] data.root=DIR output=DIR",
    "pretrain": "eegtorch pretrain data.root=[DIR,...] output=DIR [key=value ...]",
    "predict": "eegtorch predict model=DIR input=FILE_OR_DIR output=DIR [key=value ...]",
    "score": "eegtorch score   predictions=DIR reference=DIR output=DIR [detection.KEY=value ...]",
    "embed": "eegtorch embed   model=DIR input=FILE_OR_DIR output=DIR [key=value ...]",
    "analyze": "eegtorch analyze input=FILE_OR_DIR output=DIR [key=value ...]",
    "clean": "eegtorch clean   input=FILE_OR_DIR output=DIR [key=value ...]",
    "stream": "eegtorch stream  model=DIR source=LSL_NAME [key=value ...]",
    "export": "eegtorch export  model=DIR output=FILE.onnx | FILE.pt2",
    "doctor": "eegtorch doctor  [device=NAME]",
}
_GROUPS = {
    "experiment": "Experiments",
    "model": "Models",
    "data": "Data sets",
    "split": "Splits",
    "launcher": "Launchers",
    "logger": "Loggers",
    "callbacks": "Callbacks",
    "optimizer": "Optimisers",
    "scheduler": "Schedulers",
    "loss": "Losses",
}
_FLAGS = """Flags:
  --config-dir DIR   also look for config groups in DIR
  --config FILE      train from a sweep's best.yaml or a run's config.yaml
  --multirun         train every combination of options such as model=tangent,plv
  --show-config      print the config with all its options, and stop
  --cfg job|hydra|all [--package KEY] [--resolve], --info [TOPIC]   as in Hydra
  -sc install=bash   print tab completion, for eval "$(eegtorch -sc install=bash)"
  --version          print the version, and which kernels run
  --help             this text; after a command, with that command's options"""


def help_text(command: str | None, config_dir: Path | None) -> str:
    """The help of one command, or of all."""
    usage = [line for name, line in _USAGE.items() if command in (None, name)]
    parts = ["Train differentiable EEG decoders and apply them.", _section("Usage", usage)]
    if command in (None, "train", "sweep"):
        for group, title in _GROUPS.items():
            found = options(group, config_dir).items()
            parts.append(
                _section(f"{title} ({group}=NAME)", [f"{n:<13} {text}" for n, text in found])
            )
    if command == "train":
        parts.append(_section("Options", _options("train.yaml")))
        trainer = _file("trainer/default.yaml").splitlines()[1:]
        parts.append(_section("Options under trainer (a model may set its own defaults)", trainer))
    if command == "sweep":
        parts.append(_section("Options, beside those of train", _options("sweep.yaml")))
    if command not in (None, "train", "sweep"):
        parts.append(_section("Options", _options(f"{command}.yaml")))
    return "\n\n".join([*parts, _FLAGS])


def _options(name: str) -> list[str]:
    return _file(name).split("\n\n", 1)[1].splitlines()


def _file(name: str) -> str:
    return (shipped_configs() / name).read_text("utf-8")


def _section(title: str, lines: list[str]) -> str:
    return f"{title}:\n" + textwrap.indent("\n".join(lines), "  ")
