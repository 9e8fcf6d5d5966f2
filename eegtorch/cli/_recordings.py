"""The commands that go through recordings."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegtorch._runtime.config import resolved, typed
from eegtorch.cli._printing import print_table
from eegtorch.errors import InputError

if TYPE_CHECKING:
    from omegaconf import DictConfig

    from eegtorch.models import Model

_READING = ("sfreq", "unit", "variable", "allow_truncated", "bad_channels", "channels")
_NOT_PASSED_ON = ("model", "input", "output", "trust", "alarms_per_hour", *_READING)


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
        return {name: getattr(self, name) for name in _READING}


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
    files: Any = None
    shard: str | None = None
    pictures: bool = True


def predict_command(config: "DictConfig") -> None:
    """``eegtorch predict``."""
    settings = typed(_PredictSettings, resolved(config))

    from eegtorch.core.events import rule_from
    from eegtorch.data.internal import FailuresError
    from eegtorch.inference import predict_files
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
    rule = rule_from(saved | changes) if changes else None
    given = {name: value for name, value in vars(settings).items() if name not in _NOT_PASSED_ON}
    given |= {"detection": rule, "launcher": typed(Launcher, settings.launcher)}
    try:
        tables = predict_files(
            model, settings.input, settings.output, reading=settings.reading, **given
        )
    except FailuresError as error:
        _print_results(model, settings, error.written, bool(saved or changes))
        raise
    _print_results(model, settings, tables, bool(saved or changes))


def _print_results(
    model: "Model", settings: _PredictSettings, tables: Sequence[Path], finds_events: bool
) -> None:
    from eegtorch.inference import internal

    output = Path(settings.output)
    if model._adapts:
        print(f"Adaptation: {internal.adaptation_used(model, settings.adaptation)}.")
    print(f"Wrote {tables[0] if len(tables) == 1 else f'{len(tables)} tables to {output}'}")
    for word in filter(Path.exists, (internal.Outputs.of(table).spelt for table in tables)):
        print(f"{word.name.removesuffix('_spelt.txt')} spells {word.read_text('utf-8').strip()}")
    if not finds_events:
        if model.windowing.frame and not model.regression:
            print("The events are beside each table, in its _events.tsv")
        return
    print(f"Every file is in {output / internal.SUMMARY_FILE}")
    print(f"To review the events, open {output / internal.REVIEW_FILE}")
    print(internal.describe_detections(tables, output))
    if (scores := output / internal.SCORES_FILE).exists():
        _print_scores(json.loads(scores.read_bytes()), output)


def _print_scores(scores: dict[str, Any], output: Path) -> None:
    from eegtorch.inference.internal import SCORES_FILE, describe_unscored, event_table

    print_table(event_table(scores))
    print(f"{describe_unscored(scores)}Scores against the reference events: {output / SCORES_FILE}")


@dataclass
class _ScoreSettings:
    predictions: str
    output: str
    reference: str | None
    verdicts: str | None
    labels: dict[Any, Any] | None
    unlabelled: str
    overlap: float
    detection: dict[str, Any]


def score_command(config: "DictConfig") -> None:
    """``eegtorch score``."""
    settings = typed(_ScoreSettings, resolved(config))

    from eegtorch.inference import score_files

    settings.detection = {k: value for k, value in settings.detection.items() if value is not None}
    scores, output = score_files(**vars(settings)), Path(settings.output)
    print(f"Events: {output / 'detections.tsv'}")
    if scores is None:
        print("No recording has labels, so nothing is scored; give them with reference=DIR")
        return
    print(f"Events found against false alarms a day: {output / 'alarms.png'}")
    _print_scores(scores, output)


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
