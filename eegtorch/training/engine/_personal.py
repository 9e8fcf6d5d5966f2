"""Adapt a model of other people to one person's labelled trials."""

import copy
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegtorch.data import Trials
from eegtorch.models import Model
from eegtorch.training.engine._curves import Fit
from eegtorch.training.engine._heads import linear_heads, refit_heads
from eegtorch.training.engine._sampling import sample
from eegtorch.training.engine._transfer import is_tunable
from eegtorch.training.run._settings import Settings


def can_be_personal(model: Model, settings: Settings) -> bool:
    """Whether anything in it would adapt to one person's labelled trials."""
    refits = settings.personal.spread > 0 and linear_heads(model.pipeline)
    return bool(refits or _personal_epochs(model, settings))


def _personal_epochs(model: Model, settings: Settings) -> int:
    personal = settings.personal
    if personal.epochs is not None or not is_tunable(model):
        return (personal.epochs or 0) * is_tunable(model)
    return 0 if linear_heads(model.pipeline) and personal.spread else settings.trainer.max_epochs


def refitted(model: Model, own: Trials, settings: Settings) -> Model:
    """A copy, with any linear classifier at its end moved toward these trials."""
    model, options = copy.deepcopy(model), settings.trainer
    if spread := settings.personal.spread:
        seen = sample(own, options.sample_size, settings.seed)
        refit_heads(model.pipeline, seen, spread, options.device, options.batch_size)
    return model


def personal_fit(
    model: Model,
    own: Trials,
    settings: Settings,
    logs: Path,
    state: Path,
    loggers: Sequence[Any] = (),
) -> Fit:
    """A copy that is :func:`refitted` and then tuned. No trial is set aside."""
    start, epochs = refitted(model, own, settings), _personal_epochs(model, settings)
    if not epochs:
        return Fit(start, start, 0, [])
    from eegtorch.training.engine._tune import tune

    tuned, lr = copy.deepcopy(start), settings.personal.lr or settings.trainer.lr
    curve = tune(
        tuned.pipeline,
        own,
        None,
        epochs,
        dataclasses.replace(settings.trainer, balance_subjects=False, max_epochs=epochs, lr=lr),
        seed=settings.seed,
        log=logs / "personal.csv",
        checkpoint=state / "personal.ckpt",
        on_epoch=lambda _: None,
        loggers=loggers,
    )
    return Fit(start, tuned, epochs, curve)
