"""Find what a trained model has learnt, in terms that can be drawn."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core.numerics.safe import peak, unit
from eegtorch.data import Trials
from eegtorch.evoked import FlickerBank
from eegtorch.filters import Butterworth
from eegtorch.filters.internal import BandFilter
from eegtorch.models import Model, Pipeline
from eegtorch.models.internal import Container, Context
from eegtorch.spatial import CSP, common_average, log_variance
from eegtorch.spectral.internal import WaveletBank

_MOST_BANDS, _MOST_COMPONENTS = 6, 4


def filter_stages(model: Model) -> list[tuple[str, Any]]:
    """The stages that have a frequency response, with their names."""
    inner = ((name, s.bank if isinstance(s, FlickerBank) else s) for name, s, _ in walk(model))
    return [(name, stage) for name, stage in inner if hasattr(stage, "frequency_response")]


@torch.no_grad()
def power_patterns(model: Model, trials: Trials, logits: Tensor) -> tuple[Tensor, list[str], int]:
    """Correlation of log band power with each class's logit: maps, their titles, maps a row.

    This is the activation pattern of Haufe and colleagues (2014), which needs only the model's
    output and so serves any model. The bands are those of its first band filter, or the span
    of its wavelets.
    """
    evidence = logits if model.regression else logits - logits.mean(-1, keepdim=True)
    shown = range(len(model.classes)) if len(model.classes) != 2 else [1]
    bands = _bands(model)
    maps = []
    for _, band_pass in bands:
        power = torch.cat(
            [log_variance(band_pass(common_average(x - x[..., :1]))) for x in trials.x.split(256)]
        )
        maps.append(centred_unit(evidence[:, shown]) @ centred_unit(power.double()).T)
    titles = [f"{model.classes[k]}, {name}" for k in shown for name, _ in bands]
    return torch.stack(maps, 1).flatten(0, 1), titles, len(bands) if len(bands) > 1 else 4


@torch.no_grad()
def csp_patterns(model: Model) -> Iterator[tuple[str, Sequence[str], Tensor, list[str], int]]:
    """For each CSP stage over named channels: its name, those, its maps, titles and maps a row."""
    for name, stage, context in walk(model):
        if isinstance(stage, CSP) and context.channels:
            patterns = stage.patterns().cpu()
            if patterns.shape[-1] != len(context.channels):
                continue
            patterns = patterns.reshape(-1, *patterns.shape[-2:])[:_MOST_BANDS, :_MOST_COMPONENTS]
            n_bands, n_components, _ = patterns.shape
            titles = [
                f"band {band + 1}, " * (n_bands > 1) + f"component {component + 1}"
                for band in range(n_bands)
                for component in range(n_components)
            ]
            maps = (patterns / peak(patterns)).flatten(0, 1)
            yield name, context.channels, maps, titles, n_components


def _bands(model: Model) -> list[tuple[str, nn.Module]]:
    nyquist = model.sfreq / 2
    for _, stage in filter_stages(model):
        if edges := _pass_bands(stage)[:_MOST_BANDS]:
            closed = [(low or None, high if high < nyquist else None) for low, high in edges]
            if all(any(band) and (band[0] or 0) < nyquist for band in closed):
                return [
                    (_name(low, high), Butterworth(*band, model.sfreq, zero_phase=False))
                    for (low, high), band in zip(edges, closed, strict=True)
                ]
    return [("all frequencies", nn.Identity())]


def _name(low: float, high: float) -> str:
    return f"{low:.0f}-{high:.0f} Hz" if high - low > 1.5 else f"{(low + high) / 2:.1f} Hz"


def _pass_bands(stage: Any) -> list[list[float]]:
    if isinstance(stage, BandFilter) and "bandstop" not in stage.bands.kinds:
        return stage.cutoffs.reshape(-1, 2).tolist()
    if isinstance(stage, WaveletBank) and stage.freqs.min() < stage.freqs.max():
        return [[float(stage.freqs.min()), float(stage.freqs.max())]]
    return []


def centred_unit(columns: Tensor) -> Tensor:
    """Return the columns as rows whose products are correlations."""
    return unit((columns - columns.mean(0)).T)


def walk(model: Model) -> list[tuple[str, nn.Module, Context]]:
    """Every innermost stage, with its dotted name and what is known of its input."""
    found = []

    def visit(module: nn.Module, name: str, context: Context) -> Context:
        if not isinstance(module, Container):
            found.append((name, module, context))
            return context.after(module)
        for key, stage in module.stages.items():
            after = visit(stage, f"{name}.{key}".lstrip("."), context)
            context = after if isinstance(module, Pipeline) else context
        return context if isinstance(module, Pipeline) else Context(None, None, None)

    visit(model.pipeline, "", Context(model.sfreq, model.channels, None))
    return found
