"""What each command does with its config. Each imports torch only after the quick checks."""

import json
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

from eegtorch._runtime.config import resolved, typed
from eegtorch._runtime.notices import notify
from eegtorch._runtime.tables import table
from eegtorch.errors import InputError

if TYPE_CHECKING:
    from omegaconf import DictConfig

_SIMULATED = "The data is simulated: these scores say nothing about real EEG."


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print(first.ljust(widths[0]), *cells, sep="   ")


def _train(config: "DictConfig") -> None:
    output = Path(str(resolved(config)["output"]))

    from eegtorch.inference.internal import event_table
    from eegtorch.training import train
    from eegtorch.training.internal import paradigm_tables, score_table

    if not (metrics := train(config)):  # a rank above 0
        return
    _print_table(score_table(metrics))
    for title, note, rows in paradigm_tables(metrics):
        print(f"{title}. {note}")
        _print_table(rows)
    if metrics.get("detection"):
        _print_table(event_table(metrics["detection"]))
    if metrics["simulated"]:
        print(_SIMULATED)
    if metrics["shuffled_labels"]:
        print("The labels were shuffled: these scores should be at chance.")
    print(f"Report: {output / 'report.html'}\nModels: {output / 'models'}")


def grid(overrides: list[str], config_dir: Path | None, config_file: Path | None) -> None:
    """``train --multirun``."""
    from eegtorch.training import train_grid

    if not (rows := train_grid(overrides, config_dir=config_dir, config_file=config_file)):
        return  # a rank above 0
    failures = [f"job {row['job']}: {row['error']}" for row in rows if row["error"]]
    if len(failures) < len(rows):
        names = [name for name in rows[0] if name != "error"]
        _print_table([names, *([_shown(row[name]) for name in names] for row in rows)])
    if failures:
        raise InputError("\n  ".join([f"{len(failures)} of {len(rows)} jobs failed:", *failures]))


def _shown(value: object) -> str:
    return f"{value:.3f}" if isinstance(value, float) else "n/a" if value is None else str(value)


def _sweep(config: "DictConfig") -> None:
    output = Path(str(resolved(config)["output"]))

    from eegtorch.sweeps import sweep

    if not (metrics := sweep(config)):  # a rank above 0
        return
    counts = "{complete} complete, {pruned} pruned, {fail} failed".format(**metrics["trials"])
    if metrics["all_equal"]:
        print(
            f"Trials: {counts}. All have the same score, so nothing that was searched mattered; "
            f"search other options, or another metric. Trial {metrics['best_trial']} had:"
        )
    else:
        print(f"Trials: {counts}. The best is trial {metrics['best_trial']}:")
    _print_table(
        [
            [key, f"{value:.4g}" if isinstance(value, float) else str(value)]
            for key, value in metrics["parameters"].items()
        ]
    )
    print(f"{metrics['metric']} in the search (optimistic): {_shown(metrics['search_score'])}")
    print(f"{metrics['metric']} on untouched data: {_shown(metrics['test_score'])}")
    if metrics["simulated"]:
        print(_SIMULATED)
    print(f"Report: {output / 'report.html'}")
    print(f"To train it on everything: eegtorch train --config {output / 'best.yaml'} output=DIR")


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


def _predict(config: "DictConfig") -> None:
    settings = typed(_PredictSettings, resolved(config))

    from eegtorch.core.events import rule_from
    from eegtorch.inference import predict_files
    from eegtorch.inference.internal import SCORES_FILE, event_table
    from eegtorch.launch import Launcher
    from eegtorch.models import load

    model = load(settings.model, trust=settings.trust)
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
        reading=settings.reading,
        workers=settings.workers,
        launcher=typed(Launcher, settings.launcher),
        device=settings.device,
        compile=settings.compile,
        overwrite=settings.overwrite,
        progress=settings.progress,
    )
    print(
        f"Wrote {tables[0] if len(tables) == 1 else f'{len(tables)} tables to {settings.output}'}"
    )
    scores = Path(settings.output, SCORES_FILE)
    if (saved or changes) and scores.exists():
        _print_table(event_table(json.loads(scores.read_bytes())))
        print(f"Scores against the reference events: {scores}")


@dataclass
class _AnalyzeSettings(_FileSettings):
    window: float
    step: float | None
    device: str
    bands: dict[str, Any] | None


def _analyze(config: "DictConfig") -> None:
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


def _clean(config: "DictConfig") -> None:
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


@dataclass
class _ExportSettings:
    model: str
    output: str
    logits: bool
    overwrite: bool
    trust: list[str]


def _export(config: "DictConfig") -> None:
    settings = typed(_ExportSettings, resolved(config))

    from eegtorch.inference import export_file
    from eegtorch.models import load

    model = load(settings.model, trust=settings.trust)
    export_file(model, settings.output, logits=settings.logits, overwrite=settings.overwrite)
    size = round(model.windowing.duration * model.sfreq)
    print(
        f"Wrote {settings.output}: (batch, {len(model.channels)}, {size}) in volts at "
        f"{model.sfreq:g} Hz, to the {'logits' if settings.logits else 'probabilities'} of "
        f"{', '.join(model.classes)}"
    )


@dataclass
class _StreamSettings:
    model: str
    source: str
    name: str | None
    step: float | None
    markers: str | None
    cues: list[str] | None
    channels: list[str] | None
    unit: str | None
    jitter: float | None
    timeout: float
    duration: float | None
    allow_lookahead: bool
    trust: list[str]


def _stream(config: "DictConfig") -> None:
    options = asdict(typed(_StreamSettings, resolved(config)))

    from eegtorch.inference import stream_lsl
    from eegtorch.models import load

    model = load(options.pop("model"), trust=options.pop("trust"))
    latencies: deque[float] = deque(maxlen=100_000)
    decisions = stream_lsl(model, **options)
    print(table(["time", "latency", "label", *model.classes], []), end="", flush=True)
    try:
        for one in decisions:
            row = [f"{one.time:.4f}", f"{one.latency:.4f}", one.label, *one.probabilities]
            print(table(None, [row], digits=6), end="", flush=True)
            latencies.append(one.latency)
    finally:
        if latencies:
            notify(
                f"From the last sample to the decision: {1e3 * median(latencies):.1f} ms (median)"
            )


COMMANDS: dict[str, Callable[["DictConfig"], None]] = {
    "train": _train,
    "sweep": _sweep,
    "predict": _predict,
    "analyze": _analyze,
    "clean": _clean,
    "stream": _stream,
    "export": _export,
}
