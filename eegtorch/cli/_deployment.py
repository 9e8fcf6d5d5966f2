"""The commands that put a model to work elsewhere."""

from collections import deque
from dataclasses import asdict, dataclass
from statistics import median
from typing import TYPE_CHECKING

from eegtorch._runtime.config import resolved, typed
from eegtorch._runtime.notices import notify
from eegtorch._runtime.tables import table

if TYPE_CHECKING:
    from omegaconf import DictConfig


@dataclass
class _ExportSettings:
    model: str
    output: str
    logits: bool
    overwrite: bool
    trust: list[str]


def export_command(config: "DictConfig") -> None:
    """``eegtorch export``."""
    settings = typed(_ExportSettings, resolved(config))

    from eegtorch.inference import export_file
    from eegtorch.models import load

    model = load(settings.model, trust=settings.trust)
    export_file(model, settings.output, logits=settings.logits, overwrite=settings.overwrite)
    kind = "value" if model.regression else "logits" if settings.logits else "probabilities"
    size = round(model.windowing.duration * model.sfreq)
    output = f"the {kind} of {', '.join(model.classes)}" if model.classes else "features"
    output += f" in each frame of {model.windowing.frame:g} s" if model.windowing.frame else ""
    print(
        f"Wrote {settings.output}: (batch, {len(model.channels)}, {size}) in volts at "
        f"{model.sfreq:g} Hz, to {output}"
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
    device: str = "cpu"


def stream_command(config: "DictConfig") -> None:
    """``eegtorch stream``."""
    options = asdict(typed(_StreamSettings, resolved(config)))

    from eegtorch._runtime.devices import choose_device
    from eegtorch.inference import stream_lsl
    from eegtorch.inference.internal import adaptation_used
    from eegtorch.models import load

    model = load(options.pop("model"), trust=options.pop("trust"))
    model.to(choose_device("device", options.pop("device")))
    if model._adapts:
        notify(f"adaptation: {adaptation_used(model, 'running')}")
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
