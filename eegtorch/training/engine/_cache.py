"""Run a model's leading stages once, for all folds and for trials of a sweep."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from eegtorch.core import Stage
from eegtorch.core.numerics.transfers import in_halves
from eegtorch.data import Trials
from eegtorch.data.internal import Index
from eegtorch.models import Model, Pipeline
from eegtorch.models.internal import Container, Context, resolve
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.engine._sampling import LARGE
from eegtorch.training.run._settings import Settings

_MOST_BYTES = 2**31  # a quarter of it for a large set, whose fits need the room
_BATCH = 64


class _Prefix(NamedTuple):
    """Leading stages, built, and what is known of their output."""

    stages: dict[str, nn.Module]
    context: Context


@dataclass(frozen=True, eq=False, kw_only=True)
class _Features(Trials):
    """Trials whose ``x`` has passed some stages."""

    def __post_init__(self) -> None:
        """``x`` may have any shape by now."""


class _Cached(NamedTuple):
    """A prefix, and all trials after it."""

    prefix: _Prefix
    trials: Trials


class PrefixCache:
    """Keeps one set of trials after a model's leading stages, for the next that starts alike."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._key: object = None
        self._held: list[_Cached] = []

    def fitter(self, settings: Settings) -> Fitter:
        """One that skips the stages that have nothing to fit, if their output fits in memory."""
        prefixes = list(_prefixes(self._trials, settings)) if settings.share else []
        if not any(prefix.stages for prefix in prefixes):
            return Fitter(self._trials, settings)
        key = [[(k, vars(stage)["_built_from"]) for k, stage in p.stages.items()] for p in prefixes]
        if key != self._key:
            self._key, self._held = None, []  # frees the last ones first
            fixed = _through(prefixes[0], self._trials, settings.trainer.device)
            self._held = [fixed, _through(prefixes[1], fixed.trials, settings.trainer.device)]
            self._key = key
        return _CachedFitter(settings, *self._held)


class _CachedFitter(Fitter):
    """Its trials have passed the ``fixed`` stages, and so its models lack those.

    The ``untuned`` stages come next. Tuning changes them, so they serve closed-form fits only.
    """

    def __init__(self, settings: Settings, fixed: _Cached, untuned: _Cached) -> None:
        super().__init__(fixed.trials, settings)
        self._fixed, self._untuned = fixed, untuned

    def for_raw_trials(self, model: Model) -> Model:
        if not self._fixed.prefix.stages:
            return model
        whole, trials = copy.deepcopy(model), self.trials
        assert isinstance(whole.pipeline, Pipeline)
        stages = copy.deepcopy(self._fixed.prefix.stages) | dict(whole.pipeline.stages)
        whole.pipeline = Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
        return whole.to(self.settings.trainer.device).eval()

    def _fit_pipeline(self, train: Index, earlier: nn.Module | None) -> tuple[Pipeline, Tensor]:
        fixed, (untuned, trials) = self._fixed.prefix, self._untuned
        device, done = self.settings.trainer.device, fixed.stages | untuned.stages
        stages = _named(self._stages())
        last = untuned if untuned.stages else fixed
        rest = _pipeline({k: stage for k, stage in stages.items() if k not in done}, last.context)
        output = self._fit_on(rest, earlier, trials, train)
        whole = _pipeline(copy.deepcopy(untuned.stages) | dict(rest.stages), fixed.context)
        return whole.to(device).eval(), output


def _pipeline(stages: dict[str, Any], context: Context) -> Pipeline:
    return Pipeline(stages, sfreq=context.sfreq, channels=context.channels)


@torch.no_grad()
def _through(prefix: _Prefix, trials: Trials, device: torch.device) -> _Cached:
    if not prefix.stages:
        return _Cached(prefix, trials)
    pipeline = Pipeline(prefix.stages).to(device)
    parts = trials.x.split(_BATCH)
    x = torch.cat([in_halves(lambda some: pipeline(some.to(device)).cpu(), part) for part in parts])
    pipeline.cpu()
    fields: dict[str, Any] = {**vars(trials), "x": x}
    return _Cached(prefix, _Features(**fields))


def _named(stages: Any) -> dict[str, Any]:
    pairs = stages.items() if isinstance(stages, Mapping) else enumerate(stages)
    return {str(name): stage for name, stage in pairs if stage is not None}


def _prefixes(trials: Trials, settings: Settings) -> tuple[_Prefix, _Prefix]:
    """The leading stages with nothing to fit: those that stay fixed, then those that are tuned."""
    context = Context(trials.sfreq, trials.channels, None)
    fixed, learning, tunes = (
        _Prefix({}, context),
        _Prefix({}, context),
        settings.trainer.max_epochs > 0,
    )
    augments = tunes and any(vars(settings.trainer.augment).values())  # acts on the raw signal
    if settings.init or not isinstance(trials.x, Tensor):
        return fixed, learning
    most = _MOST_BYTES // (4 if trials._n_bytes > LARGE else 1)
    x, stages, changes, held = trials.x[:1], {}, augments, 0
    for name, recipe in list(_named(settings.model.stages).items())[:-1]:
        if not _has_no_fit(recipe):
            break
        stage = _pipeline({name: recipe}, context).fit(x)[0]
        changes = changes or (tunes and any(True for _ in stage.parameters()))
        x, stages[name], context = stage(x).detach(), stage, context.after(stage)
        size = x.nbytes * len(trials)
        if not changes and size <= most:
            fixed, held = _Prefix(dict(stages), context), size
        elif changes and held + size <= most and _fits_on_all(trials, settings):
            learning = _Prefix({k: v for k, v in stages.items() if k not in fixed.stages}, context)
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
