"""What each command does with its config. Each imports torch only after the quick checks."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegtorch._config import resolved, typed

if TYPE_CHECKING:
    from omegaconf import DictConfig


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print(first.ljust(widths[0]), *cells, sep="   ")


def _train(config: "DictConfig") -> None:
    output = Path(str(resolved(config)["output"]))

    from eegtorch.inference._table import event_table
    from eegtorch.training import train
    from eegtorch.training._scores import score_table

    metrics = train(config)
    _print_table(score_table(metrics))
    if metrics.get("detection"):
        _print_table(event_table(metrics["detection"]))
    if metrics["simulated"]:
        print("The data is simulated: these scores say nothing about real EEG.")
    if metrics["shuffled_labels"]:
        print("The labels were shuffled: these scores should be at chance.")
    print(f"Report: {output / 'report.html'}\nModels: {output / 'models'}")


@dataclass
class _PredictSettings:
    model: str
    input: str
    output: str
    overwrite: bool
    cues: list[str] | None
    step: float | None
    device: str
    batch_size: int
    trust: list[str]
    progress: bool
    detection: dict[str, Any]


def _predict(config: "DictConfig") -> None:
    settings = typed(_PredictSettings, resolved(config))

    from eegtorch.core._devices import choose_device
    from eegtorch.epilepsy._events import rule_from
    from eegtorch.inference import predict_files
    from eegtorch.inference._detections import SCORES
    from eegtorch.inference._table import event_table
    from eegtorch.models import load

    device = choose_device("device", settings.device)
    model = load(settings.model, trust=settings.trust).to(device)
    changes = {name: value for name, value in settings.detection.items() if value is not None}
    saved = asdict(model.detection) if model.detection else {}
    tables = predict_files(
        model,
        settings.input,
        settings.output,
        cues=settings.cues,
        step=settings.step,
        batch_size=settings.batch_size,
        detection=rule_from(saved | changes) if changes else None,
        overwrite=settings.overwrite,
        progress=settings.progress,
    )
    print(
        f"Wrote {tables[0] if len(tables) == 1 else f'{len(tables)} tables to {settings.output}'}"
    )
    scores = Path(settings.output, SCORES)
    if (saved or changes) and scores.exists():
        _print_table(event_table(json.loads(scores.read_bytes())))
        print(f"Scores against the reference events: {scores}")


COMMANDS: dict[str, Callable[["DictConfig"], None]] = {"train": _train, "predict": _predict}
