"""The commands that go through recordings."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegtorch._runtime.config import resolved, typed
from eegtorch.cli._printing import print_table
from eegtorch.errors import InputError

if TYPE_CHECKING:
    from omegaconf import DictConfig


@dataclass
class _FileSettings:
    input: str
    output: str
    overwrite: bool
    sfreq: float | None
    unit: str | None
    variable: str | None
    allow_truncated: bool
    bad_channels: str | None
    channels: list[str] | None
    progress: bool

    @property
    def reading(self) -> dict[str, Any]:
        names = ("sfreq", "unit", "variable", "allow_truncated", "bad_channels", "channels")
        return {name: getattr(self, name) for name in names}


@dataclass
class _PredictSettings(_FileSettings):
    model: str
    step: float | None
    device: str
    cues: list[str] | None
    batch_size: int
    trust: list[str]
    workers: int
    compile: bool
    launcher: dict[str, Any]
    detection: dict[str, Any]
    alarms_per_hour: float | None = None
    adaptation: str | None = None
    capture: bool = False
    labels: dict[Any, Any] | None = None
    unlabelled: str = "skip"
    refresh: bool = False
    subject_pattern: str | None = None


def predict_command(config: "DictConfig") -> None:
    """``eegtorch predict``."""
    settings = typed(_PredictSettings, resolved(config))

    from eegtorch.core.events import rule_from
    from eegtorch.inference import predict_files
    from eegtorch.inference.internal import (
        SCORES_FILE,
        Outputs,
        adaptation_used,
        describe_detections,
        describe_unscored,
        event_table,
    )
    from eegtorch.launch import Launcher
    from eegtorch.models import load

    model = load(settings.model, trust=settings.trust)
    changes = {name: value for name, value in settings.detection.items() if value is not None}
    saved = asdict(model.detection) if model.detection else {}
    if settings.alarms_per_hour is not None:
        if changes:
            raise InputError(
                f"alarms_per_hour holds only for the model's own rule, which detection."
                f"{next(iter(changes))} changes; pass one of them"
            )
        changes = asdict(model.rule_for(settings.alarms_per_hour))
    tables = predict_files(
        model,
        settings.input,
        settings.output,
        cues=settings.cues,
        step=settings.step,
        batch_size=settings.batch_size,
        detection=rule_from(saved | changes) if changes else None,
        reading=settings.reading,
        workers=settings.workers,
        launcher=typed(Launcher, settings.launcher),
        device=settings.device,
        compile=settings.compile,
        capture=settings.capture,
        overwrite=settings.overwrite,
        progress=settings.progress,
        adaptation=settings.adaptation,
        labels=settings.labels,
        unlabelled=settings.unlabelled,
        refresh=settings.refresh,
        subject_pattern=settings.subject_pattern,
    )
    if model._adapts:
        print(f"Adaptation: {adaptation_used(model, settings.adaptation)}.")
    print(
        f"Wrote {tables[0] if len(tables) == 1 else f'{len(tables)} tables to {settings.output}'}"
    )
    for word in filter(Path.exists, (Outputs.of(table).spelt for table in tables)):
        print(f"{word.name.removesuffix('_spelt.txt')} spells {word.read_text('utf-8').strip()}")
    if model.windowing.frame and not model.regression:
        print("The events are beside each table, in its _events.tsv")
    if model.windowing.frame or not (saved or changes):
        return
    print(describe_detections(tables))
    if (scores := Path(settings.output, SCORES_FILE)).exists():
        print_table(event_table(found := json.loads(scores.read_bytes())))
        print(f"{describe_unscored(found)}Scores against the reference events: {scores}")


@dataclass
class _EmbedSettings(_FileSettings):
    model: str
    cues: list[str] | None
    labels: dict[Any, Any] | None
    subject_pattern: str | None
    step: float | None
    adaptation: str | None
    device: str
    batch_size: int
    trust: list[str]


def embed_command(config: "DictConfig") -> None:
    """``eegtorch embed``."""
    settings = typed(_EmbedSettings, resolved(config))
    from eegtorch._runtime.devices import choose_device
    from eegtorch.inference import embed_files
    from eegtorch.models import load

    model = load(settings.model, trust=settings.trust).to(choose_device("device", settings.device))
    names = (
        "cues",
        "step",
        "batch_size",
        "adaptation",
        "reading",
        "labels",
        "subject_pattern",
        "overwrite",
        "progress",
    )
    options = {name: getattr(settings, name) for name in names}
    arrays = embed_files(model, settings.input, settings.output, **options)
    written = arrays[0] if len(arrays) == 1 else f"{len(arrays)} arrays to {settings.output}"
    print(f"Wrote {written}\nPicture: {Path(settings.output, 'embeddings.png')}")


@dataclass
class _AnalyzeSettings(_FileSettings):
    window: float
    step: float | None
    device: str
    bands: dict[str, Any] | None


def analyze_command(config: "DictConfig") -> None:
    """``eegtorch analyze``."""
    settings = typed(_AnalyzeSettings, resolved(config))

    from eegtorch.analysis import analyze

    tables = analyze(
        settings.input,
        settings.output,
        window=settings.window,
        step=settings.step,
        bands=settings.bands,
        reading=settings.reading,
        device=settings.device,
        overwrite=settings.overwrite,
        progress=settings.progress,
    )
    if len(tables) == 1:
        print(f"Wrote {tables[0]}, and its page beside it")
    else:
        print(f"Wrote {len(tables)} tables and pages to {settings.output}")


@dataclass
class _CleanSettings(_FileSettings):
    format: str
    low: float | None
    high: float | None
    notch: float | None
    find_bad: bool
    blinks: bool


def clean_command(config: "DictConfig") -> None:
    """``eegtorch clean``."""
    settings = typed(_CleanSettings, resolved(config))

    from eegtorch.cleaning import clean_files

    names = ("format", "low", "high", "notch", "find_bad", "blinks", "overwrite", "progress")
    written = clean_files(
        settings.input,
        settings.output,
        bad_channels=settings.bad_channels or "interpolate",
        reading=settings.reading,
        **{name: getattr(settings, name) for name in names},
    )
    if len(written) == 1:
        print(f"Wrote {written[0]}, and its page beside it")
    else:
        print(f"Wrote {len(written)} recordings and pages to {settings.output}")
