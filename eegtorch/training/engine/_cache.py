"""Align the trials and run a model's leading stages once, for all folds and a sweep's trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from eegtorch.core import Stage
from eegtorch.core.numerics.transfers import in_halves
from eegtorch.data import Trials
from eegtorch.models import Pipeline
from eegtorch.models.internal import Container, Context, keys_of, resolve
from eegtorch.training.engine._matching import aligned
from eegtorch.training.engine._options import Options
from eegtorch.training.engine._sampling import LARGE

_MOST_BYTES = 2**31  # a quarter of it for a large set, whose fits need the room
_BATCH = 64


class Prefix(NamedTuple):
    """Leading stages, built, and what is known of their output."""

    stages: dict[str, nn.Module]
    context: Context

    def followed_by(self, stages: Any) -> Pipeline:
        """Make a pipeline of the stages that come after these."""
        return Pipeline(stages, sfreq=self.context.sfreq, channels=self.context.channels)


class Passed(NamedTuple):
    """A prefix, and all trials after it."""

    prefix: Prefix
    trials: Trials


@dataclass(frozen=True, eq=False, kw_only=True)
class _Features(Trials):
    """Trials whose ``x`` has passed some stages."""

    def __post_init__(self) -> None:
        """``x`` may have any shape by now."""


class PrefixCache:
    """Keeps one set of trials as the last model saw them, for the next model that starts alike."""

    def __init__(self, trials: Trials) -> None:
        self._raw = trials
        self._aligned: dict[Any, Trials] = {}
        self._passed: dict[str, tuple[Passed, Passed]] = {}

    def aligned(self, options: Options) -> Trials:
        """Return the trials, aligned as the options say."""
        if (key := (options.alignment, options.adaptation)) not in self._aligned:
            self._aligned, self._passed = {}, {}  # frees the last ones first
            self._aligned[key] = aligned(self._raw, *key)
        return self._aligned[key]

    def passed(self, stages: Any, options: Options) -> tuple[Passed, Passed]:
        """Return the trials after the stages that never change, and after those that tuning moves.

        Both kinds have nothing to fit. The second kind can serve closed-form fits only.
        """
        trials, device = self.aligned(options), options.trainer.device
        prefixes = _prefixes(trials, stages if options.share else {}, options)
        key = repr([[(k, vars(s)["_built_from"]) for k, s in p.stages.items()] for p in prefixes])
        if key not in self._passed:
            self._passed = {}
            fixed = _through(prefixes[0], trials, device)
            self._passed[key] = fixed, _through(prefixes[1], fixed.trials, device)
        return self._passed[key]


def by_name(stages: Any) -> dict[str, Any]:
    """Return a list or a mapping of stages as a pipeline would name them."""
    pairs = stages.items() if isinstance(stages, Mapping) else enumerate(stages)
    return {str(name): stage for name, stage in pairs if stage is not None}


@torch.no_grad()
def _through(prefix: Prefix, trials: Trials, device: torch.device) -> Passed:
    if not prefix.stages:
        return Passed(prefix, trials)
    pipeline = Pipeline(prefix.stages).to(device)
    parts = trials.x.split(_BATCH)
    x = torch.cat([in_halves(lambda some: pipeline(some.to(device)).cpu(), part) for part in parts])
    pipeline.cpu()
    fields: dict[str, Any] = {**vars(trials), "x": x}
    return Passed(prefix, _Features(**fields))


def _prefixes(trials: Trials, stages: Any, options: Options) -> tuple[Prefix, Prefix]:
    trainer = options.trainer
    fixed = learning = so_far = Prefix({}, Context(trials.sfreq, trials.channels, None))
    if not isinstance(trials.x, Tensor) or trials.windowing.frame:  # crops are of the raw signal
        return fixed, learning
    tunes = bool(trainer.max_epochs or options.personal.epochs)
    changes = tunes and any(trainer.augment.values())  # augmentation acts on the raw signal
    # Of a larger set, the closed-form fits see only samples, which may be less work than all.
    fits_on_all = len(trials) <= (trainer.sample_size or len(trials))
    x, held, most = trials.x[:1], 0, _MOST_BYTES // (4 if trials.x.nbytes > LARGE else 1)
    for name, recipe in list(by_name(stages).items())[:-1]:
        if not _has_no_fit(recipe):
            break
        stage = so_far.followed_by({name: recipe}).fit(x)[0]
        changes = changes or (tunes and any(True for _ in stage.parameters()))
        so_far = Prefix(so_far.stages | {name: stage}, so_far.context.after(stage))
        size = (x := stage(x).detach()).nbytes * len(trials)
        if not changes and size <= most:
            fixed, held = so_far, size
        elif changes and held + size <= most and fits_on_all:
            later = {k: v for k, v in so_far.stages.items() if k not in fixed.stages}
            learning = Prefix(later, so_far.context)
    return fixed, learning


def _has_no_fit(recipe: Any) -> bool:
    """Only eegtorch's stages count, since another's could be random, as dropout is."""
    if not (isinstance(recipe, Mapping) and str(recipe.get("_target_")).startswith("eegtorch.")):
        return False
    cls = resolve(recipe["_target_"])
    is_plain = not (issubclass(cls, Container) or keys_of(cls))
    return is_plain and issubclass(cls, Stage) and cls.fit is Stage.fit
