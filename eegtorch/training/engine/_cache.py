"""Run a model's leading stages once, for all folds and for trials of a sweep."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eegtorch.core import Stage
from eegtorch.data import Trials
from eegtorch.data._trials import Index
from eegtorch.models import Model, Pipeline
from eegtorch.models._building import Context, resolve
from eegtorch.models._containers import Container
from eegtorch.training.run._settings import Settings

_MOST_BYTES = 2**31
_BATCH = 64


class Front(NamedTuple):
    """Leading stages, built, and what is known of their output."""

    stages: dict[str, nn.Module]
    context: Context


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared(Trials):
    """Trials whose ``x`` has passed ``front``. A model fitted on them lacks those stages.

    Attributes:
        untuned: All the trials after the next stages too, which learn but have nothing to fit, and
            so give every closed-form fit the same. None if there are no such stages.
        places: Where each of these trials is in ``untuned``.
    """

    front: Front
    untuned: "Prepared | None" = None
    places: Index | None = None

    def __post_init__(self) -> None:
        """``x`` may have any shape by now."""

    def __getitem__(self, index: Index | NDArray[np.bool_]) -> Trials:
        """Some of the trials."""
        part = super().__getitem__(index)
        assert isinstance(part, Prepared)
        return part if self.places is None else replace(part, places=self.places[index])


class Sharing:
    """Prepares one set of trials, and keeps the last result for a model that starts alike."""

    def __init__(self, trials: Trials) -> None:
        self._trials = self._last = trials
        self._key: object = None

    def prepared(self, settings: Settings) -> Trials:
        """The trials after the stages that have nothing to fit or learn, if they fit in memory."""
        fixed, learning = _fronts(self._trials, settings)
        if not fixed.stages and not learning.stages:
            return self._trials
        key = [
            [(name, vars(stage)["_built_from"]) for name, stage in front.stages.items()]
            for front in (fixed, learning)
        ]
        if key != self._key:
            self._key, self._last = None, self._trials  # frees the last one first
            found = _through(fixed, self._trials, settings.trainer.device)
            if learning.stages:
                untuned = _through(learning, found, settings.trainer.device)
                found = replace(found, untuned=untuned, places=np.arange(len(found)))
            self._key, self._last = key, found
        return self._last


@torch.no_grad()
def _through(front: Front, trials: Trials, device: torch.device) -> Prepared:
    x = trials.x
    if front.stages:
        pipeline = Pipeline(front.stages).to(device)
        x = torch.cat([pipeline(part.to(device)).cpu() for part in x.split(_BATCH)])
        pipeline.cpu()
    fields: dict[str, Any] = {**vars(trials), "x": x, "front": front}
    return Prepared(**fields)


def fit_pipeline(
    trials: Trials, stages: Any, device: torch.device, earlier: nn.Module | None
) -> tuple[Pipeline, Tensor]:
    """The stages that these trials have not passed, fitted on them, and their output for them."""
    context, done = Context(trials.sfreq, trials.channels, None), {}
    if isinstance(trials, Prepared):
        context, done = trials.front.context, trials.front.stages
    stages = {name: stage for name, stage in _named(stages).items() if name not in done}
    if not isinstance(trials, Prepared) or trials.untuned is None or trials.places is None:
        pipeline = Pipeline(stages, sfreq=context.sfreq, channels=context.channels)
        return pipeline, pipeline._fit_after(earlier, trials.read().to(device), trials.y)
    rest, output = fit_pipeline(trials.untuned[trials.places], stages, device, earlier)
    whole = copy.deepcopy(trials.untuned.front.stages) | dict(rest.stages)
    pipeline = Pipeline(whole, sfreq=context.sfreq, channels=context.channels)
    return pipeline.to(device).eval(), output


def for_tuning(trials: Trials) -> Trials:
    """Without what only a closed-form fit uses, which other processes need not be sent."""
    return replace(trials, untuned=None, places=None) if isinstance(trials, Prepared) else trials


def completed(model: Model, trials: Trials, device: torch.device) -> Model:
    """A model that was fitted on ``trials``, with any stages that they had already passed."""
    if not isinstance(trials, Prepared) or not trials.front.stages:
        return model
    whole = copy.deepcopy(model)
    assert isinstance(whole.pipeline, Pipeline)
    stages = copy.deepcopy(trials.front.stages) | dict(whole.pipeline.stages)
    whole.pipeline = Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
    return whole.to(device).eval()


def _named(stages: Any) -> dict[str, Any]:
    pairs = stages.items() if isinstance(stages, Mapping) else enumerate(stages)
    return {str(name): stage for name, stage in pairs if stage is not None}


def _fronts(trials: Trials, settings: Settings) -> tuple[Front, Front]:
    """The leading stages with nothing to fit: those that stay fixed, then those that are tuned."""
    context = Context(trials.sfreq, trials.channels, None)
    fixed, learning, tunes = Front({}, context), Front({}, context), settings.trainer.max_epochs > 0
    augments = tunes and any(vars(settings.trainer.augment).values())  # acts on the raw signal
    if not settings.share or settings.init or not isinstance(trials.x, Tensor):
        return fixed, learning
    x, stages, changes, held = trials.x[:1], {}, augments, 0
    for name, recipe in list(_named(settings.model.stages).items())[:-1]:
        if not _has_no_fit(recipe):
            break
        stage = Pipeline({name: recipe}, sfreq=context.sfreq, channels=context.channels).fit(x)[0]
        changes = changes or (tunes and any(True for _ in stage.parameters()))
        x, stages[name], context = stage(x).detach(), stage, context.after(stage)
        size = x.nbytes * len(trials)
        if not changes and size <= _MOST_BYTES:
            fixed, held = Front(dict(stages), context), size
        elif changes and held + size <= _MOST_BYTES and _fits_on_all(trials, settings):
            learning = Front({k: v for k, v in stages.items() if k not in fixed.stages}, context)
    return fixed, learning


def _fits_on_all(trials: Trials, settings: Settings) -> bool:
    """Of a larger set, the closed-form fits see only samples, which may be less work than all."""
    return settings.trainer.sample_size is None or len(trials) <= settings.trainer.sample_size


def _has_no_fit(recipe: Any) -> bool:
    """Of our own stages alone: another's could be random, as dropout is."""
    if not (isinstance(recipe, Mapping) and str(recipe.get("_target_")).startswith("eegtorch.")):
        return False
    cls = resolve(recipe["_target_"])
    return issubclass(cls, Stage) and not issubclass(cls, Container) and cls.fit is Stage.fit
