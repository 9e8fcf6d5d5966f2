"""What the stages of classical EEG learnt: a head and its sources, signatures, and a graph."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegtorch import plots
from eegtorch.connectivity import PLV
from eegtorch.data import Trials
from eegtorch.decomposition import ERDFactor, MovementFactor, SharedParafac
from eegtorch.inverse import SourcePower
from eegtorch.models import Model
from eegtorch.models.internal import keys_of, logits_of
from eegtorch.plots.internal import connection_graph
from eegtorch.spectral.internal import WaveletBank
from eegtorch.training.report._interpretation import centred_unit, walk

_DRAWN = (SourcePower, SharedParafac, ERDFactor, MovementFactor, PLV)
_MOST_TRIALS, _MOST_SHOWN = 256, 4
Figures = Iterator[tuple[Any, str]]


def has_moved(before: nn.Module, after: nn.Module) -> bool:
    """Return whether tuning changed any of a stage's values."""
    pairs = zip(before.state_dict().values(), after.state_dict().values(), strict=True)
    return not all(old.equal(new) for old, new in pairs)


def head_table(untuned: Model, tuned: Model) -> list[list[str]]:
    """Return the conductivity and regularisation of each head model, under a header; or nothing."""
    rows = []
    for (name, before, _), (_, after, _) in zip(walk(untuned), walk(tuned), strict=True):
        if isinstance(after, SourcePower):
            moved = has_moved(before, after)
            pairs = (
                {"before tuning": before, "after tuning": after} if moved else {"as given": after}
            )
            for when, stage in pairs.items():
                values = stage.skull_conductivity, stage.regularization
                rows.append([name, when, *(f"{value.item():.4g}" for value in values)])  # type: ignore[operator]
    return [["stage", "", "skull conductivity (S/m)", "regularisation"], *rows] if rows else []


def own_figures(model: Model, trials: Trials) -> Figures:
    """Draw each such stage by how its output goes with the model's evidence."""
    stages = [found for found in walk(model) if isinstance(found[1], _DRAWN)]
    if not stages or model.windowing.frame is not None:
        return
    trials, outputs = trials[:: 1 + len(trials) // _MOST_TRIALS], dict[nn.Module, list[Tensor]]()

    def note(stage: nn.Module, _: object, output: Tensor) -> None:
        outputs.setdefault(stage, []).append(output.cpu().double())

    hooks = [stage.register_forward_hook(note) for _, stage, _ in stages]
    try:
        device = next(iter(model.state_dict().values())).device
        logits = logits_of(
            model.pipeline, trials.x, device, 32, **trials.keyed(keys_of(model.pipeline))
        )
    finally:
        for hook in hooks:
            hook.remove()
    evidence = logits if model.regression else logits - logits.mean(-1, keepdim=True)
    shown = [1] if len(model.classes) == 2 else list(range(len(model.classes)))[:_MOST_SHOWN]
    titles = [model.classes[k] for k in shown]
    for name, stage, context in stages:
        values = torch.cat(outputs[stage])
        values = values.clamp(min=1e-300).log() if isinstance(stage, SourcePower) else values
        r = centred_unit(evidence[:, shown]) @ centred_unit(values.flatten(1)).T
        r, channels = r.unflatten(1, values.shape[1:]), context.channels
        if isinstance(stage, SourcePower):
            figures = _source_maps(stage, r, titles)
        elif isinstance(stage, SharedParafac):
            figures = _signatures(stage, r, titles, channels, model)
        elif not channels or r.shape[-1] != len(channels):
            continue
        else:
            figures = (_graphs if isinstance(stage, PLV) else _factor_maps)(r, titles, channels)
        yield from ((figure, f"Stage {name}: {caption}") for figure, caption in figures)


def _each(r: Tensor, titles: Sequence[str], n_axes: int) -> list[tuple[str, Tensor]]:
    """Name the maps by their class, and by their band if there are several."""
    r = r.reshape(len(titles), -1, *r.shape[-n_axes:])
    return [
        (title + f", band {band + 1}" * (len(own) > 1), values)
        for title, own in zip(titles, r, strict=True)
        for band, values in enumerate(own[:_MOST_SHOWN])
    ]


def _source_maps(stage: SourcePower, r: Tensor, titles: Sequence[str]) -> Figures:
    for title, values in _each(r, titles, 1):
        figure = plots.source_map(values, stage.centres(), unit="correlation")
        yield figure, f"correlation of each region's log power with the evidence for {title}."


def _graphs(r: Tensor, titles: Sequence[str], channels: Sequence[str]) -> Figures:
    draw = connection_graph if plots.can_map(channels) else plots.connectivity_matrix
    for title, matrix in _each(r, titles, 2):
        caption = f"the pairs whose phase locking goes most with the evidence for {title}."
        yield draw(matrix, channels, unit="correlation"), caption


def _factor_maps(r: Tensor, titles: Sequence[str], channels: Sequence[str]) -> Figures:
    if plots.can_map(channels):
        names, maps = zip(*_each(r, titles, 1), strict=True)
        figure = plots.scalp_maps(torch.stack(maps), channels, names, unit="correlation")
        yield figure, "correlation of each trial's spatial signature with the evidence."


def _signatures(
    stage: SharedParafac, r: Tensor, titles: Sequence[str], channels: Any, model: Model
) -> Figures:
    factors = [factor.detach().cpu() for factor in stage.factors]
    banks = (one for _, one, _ in walk(model) if isinstance(one, WaveletBank))
    freqs = next((bank.freqs for bank in banks), None)
    sizes = [len(channels or ()), -1 if freqs is None else len(freqs)]
    if r.ndim != 2 or freqs is None or [len(factor) for factor in factors[:-1]] != sizes:
        return
    strength, of = r.abs().max(0)
    best = strength.argsort(descending=True)[:_MOST_SHOWN].tolist()
    names = [f"{titles[int(of[k])]}: r = {r[of[k], k]:.2f}" for k in best]
    freqs, order = freqs.detach().cpu().sort()  # tuning may have made them cross
    factors[1] = factors[1][order]
    count, windowing = len(factors[-1]), model.windowing
    times = windowing.offset + (np.arange(count) + 0.5) * windowing.duration / count
    figure = plots.factor_signatures([f[:, best] for f in factors], channels, freqs, times, names)
    yield figure, "the PARAFAC signatures whose weights go most with the model's evidence."
