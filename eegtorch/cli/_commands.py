"""What each command does with its config. Each imports torch only after the quick checks."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from eegtorch._config import resolved, typed

if TYPE_CHECKING:
    from omegaconf import DictConfig


def _train(config: "DictConfig") -> None:
    output = Path(str(resolved(config)["output"]))

    from eegtorch.training import train
    from eegtorch.training._scores import score_table

    metrics = train(config)
    rows = score_table(metrics)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print(first.ljust(widths[0]), *cells, sep="   ")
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


def _predict(config: "DictConfig") -> None:
    settings = typed(_PredictSettings, resolved(config))

    from eegtorch.core._devices import choose_device
    from eegtorch.inference import predict_files
    from eegtorch.models import load

    device = choose_device("device", settings.device)
    tables = predict_files(
        load(settings.model, trust=settings.trust).to(device),
        settings.input,
        settings.output,
        cues=settings.cues,
        step=settings.step,
        batch_size=settings.batch_size,
        overwrite=settings.overwrite,
        progress=settings.progress,
    )
    print(
        f"Wrote {tables[0] if len(tables) == 1 else f'{len(tables)} tables to {settings.output}'}"
    )


COMMANDS: dict[str, Callable[["DictConfig"], None]] = {"train": _train, "predict": _predict}
