"""Run a model's fixed leading stages once, for all folds and for trials of a sweep."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from eegtorch.core import Stage
from eegtorch.data import Trials
from eegtorch.models import Model, Pipeline
from eegtorch.models._building import Context, resolve
from eegtorch.models._containers import Container
from eegtorch.training._settings import Settings

_MOST_BYTES = 2**31
_BATCH = 64


class Front(NamedTuple):
    """Leading stages, built, and what is known of their output."""

    stages: dict[str, nn.Module]
    context: Context


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared(Trials):
    """Trials whose ``x`` has passed ``front``. A model fitted on them lacks those stages."""

    front: Front

    def __post_init__(self) -> None:
        """``x`` may have any shape by now."""


class Sharing:
    """Prepares one set of trials, and keeps the last result for a model that starts alike."""

    def __init__(self, trials: Trials) -> None:
        self._trials = self._last = trials
        self._key: object = None

    def prepared(self, settings: Settings) -> Trials:
        """The trials after the stages that have nothing to fit or learn, if they fit in memory."""
        front = _front(self._trials, settings)
        if not front.stages:
            return self._trials
        key = [(name, vars(stage)["_built_from"]) for name, stage in front.stages.items()]
        if key != self._key:
            self._key, self._last = None, self._trials  # frees the last one first
            device, pipeline = settings.trainer.device, Pipeline(front.stages)
            with torch.no_grad():
                x = torch.cat(
                    [
                        pipeline.to(device)(part.to(device)).cpu()
                        for part in self._trials.x.split(_BATCH)
                    ]
                )
            pipeline.cpu()
            fields: dict[str, Any] = {**vars(self._trials), "x": x, "front": front}
            self._key, self._last = key, Prepared(**fields)
        return self._last


def fresh_pipeline(trials: Trials, stages: Any) -> Pipeline:
    """The stages that are left to fit on these trials."""
    if not isinstance(trials, Prepared):
        return Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
    rest = {
        name: stage for name, stage in _named(stages).items() if name not in trials.front.stages
    }
    return Pipeline(rest, sfreq=trials.front.context.sfreq, channels=trials.front.context.channels)


def completed(model: Model, trials: Trials, device: torch.device) -> Model:
    """A model that was fitted on ``trials``, with any stages that they had already passed."""
    if not isinstance(trials, Prepared):
        return model
    whole = copy.deepcopy(model)
    assert isinstance(whole.pipeline, Pipeline)
    stages = copy.deepcopy(trials.front.stages) | dict(whole.pipeline.stages)
    whole.pipeline = Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
    return whole.to(device).eval()


def _named(stages: Any) -> dict[str, Any]:
    pairs = stages.items() if isinstance(stages, Mapping) else enumerate(stages)
    return {str(name): stage for name, stage in pairs if stage is not None}


def _front(trials: Trials, settings: Settings) -> Front:
    front, tunes = (
        Front({}, Context(trials.sfreq, trials.channels, None)),
        settings.trainer.max_epochs > 0,
    )
    augments = tunes and any(
        vars(settings.trainer.augment).values()
    )  # which acts on the raw signal
    if not settings.share or settings.init or augments or not isinstance(trials.x, Tensor):
        return front
    x, stages, context = trials.x[:1], {}, front.context
    for name, recipe in list(_named(settings.model.stages).items())[:-1]:
        if not _has_no_fit(recipe):
            break
        stage = Pipeline({name: recipe}, sfreq=context.sfreq, channels=context.channels).fit(x)[0]
        if tunes and any(True for _ in stage.parameters()):
            break
        x, stages[name], context = stage(x).detach(), stage, context.after(stage)
        if x.nbytes * len(trials) <= _MOST_BYTES:
            front = Front(dict(stages), context)
    return front


def _has_no_fit(recipe: Any) -> bool:
    """Of our own stages alone: another's could be random, as dropout is."""
    if not (isinstance(recipe, Mapping) and str(recipe.get("_target_")).startswith("eegtorch.")):
        return False
    cls = resolve(recipe["_target_"])
    return issubclass(cls, Stage) and not issubclass(cls, Container) and cls.fit is Stage.fit
