"""Make one model from one training set: closed form, early stopping, refit."""

import copy
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch

from eegtorch.core._files import write_json
from eegtorch.data import Trials
from eegtorch.data._splits import validation_split
from eegtorch.epilepsy._events import rule_from
from eegtorch.errors import InputError
from eegtorch.models import Model, load
from eegtorch.models._evaluation import logits_of
from eegtorch.training._sampling import sample
from eegtorch.training._settings import Settings
from eegtorch.training._sharing import fresh_pipeline
from eegtorch.training._tuning import Curve, best_epoch, tune


class Fit(NamedTuple):
    """A model before and after gradient tuning, and how the tuning went."""

    untuned: Model
    tuned: Model
    epochs: int
    curve: Curve


def fit_closed_form(trials: Trials, settings: Settings) -> Model:
    """A fresh model, built and fitted on ``trials``, on the training device."""
    torch.manual_seed(settings.seed)
    device = settings.trainer.device
    if settings.init is not None:
        start = load(settings.init).to(device)
        start.windowing = trials.windowing
        return start
    pipeline = fresh_pipeline(trials, copy.deepcopy(settings.model.stages))
    trials = sample(trials, settings.trainer.sample_size, settings.seed)
    pipeline.fit(trials.read().to(device), trials.y)
    logits = logits_of(pipeline, trials.x[:2], device, 2)
    if logits.shape != (2, len(trials.classes)):
        raise InputError(
            f"the model gives {tuple(logits.shape[1:])} for a trial, not one logit for each of the "
            f"{len(trials.classes)} classes; end it with a classifier such as "
            "eegtorch.classifiers.LDA"
        )
    return Model(
        pipeline,
        channels=trials.channels,
        sfreq=trials.sfreq,
        classes=trials.classes,
        windowing=trials.windowing,
        derives_montage=trials.derives_montage,
        detection=None if trials.timelines is None else rule_from(settings.detection),
        alignment=settings.alignment,
    )


def probabilities(model: Model, trials: Trials, settings: Settings) -> list[list[float]]:
    """Of each class for each trial, by a model that was fitted on trials of this kind."""
    logits = logits_of(
        model.pipeline, trials.x, settings.trainer.device, settings.trainer.batch_size
    )
    if not logits.isfinite().all():
        raise InputError(
            "the model gives NaN or infinite outputs for held-out trials; lower trainer.lr, "
            "and standardise what goes into a network"
        )
    return logits.softmax(-1).tolist()


def stops_early(settings: Settings) -> bool:
    """Whether a part of each training set is needed for validation."""
    return settings.trainer.max_epochs > 0 and settings.trainer.validation_fraction > 0


def fit(
    trials: Trials, settings: Settings, *, logs: Path, state: Path, status: Callable[[str], None]
) -> Fit:
    """Train on ``trials`` alone. ``state`` holds what an interrupted call needs to go on."""

    def run(phase: str, model: Model, train: Trials, held: Trials | None, epochs: int) -> Curve:
        return tune(
            model.pipeline,
            train,
            held,
            epochs,
            settings.trainer,
            seed=settings.seed,
            log=logs / f"{phase}.csv",
            checkpoint=state / f"{phase}.ckpt",
            on_epoch=lambda epoch: status(f"{phase}, epoch {epoch}"),
        )

    status("closed form")
    untuned = fit_closed_form(trials, settings)
    epochs = settings.trainer.max_epochs
    if epochs == 0 or not any(p.requires_grad for p in untuned.parameters()):
        return Fit(untuned, untuned, 0, [])

    curve: Curve = []
    searched = state / "search.json"
    if searched.exists():
        curve = json.loads(searched.read_bytes())
    elif stops_early(settings):
        # The closed-form fit is repeated without the validation trials, or they would flatter it.
        inner = validation_split(trials, settings.trainer.validation_fraction, settings.seed)
        model = fit_closed_form(trials[inner.train], settings)
        before = copy.deepcopy(model)
        curve = run("search", model, trials[inner.train], trials[inner.test], epochs)
        if not settings.trainer.refit:
            return Fit(before, model, best_epoch(curve), curve)
        write_json(searched, curve)

    epochs = best_epoch(curve) if curve else epochs
    if epochs == 0:
        return Fit(untuned, untuned, 0, curve)
    tuned = copy.deepcopy(untuned)
    last = run("fit", tuned, trials, None, epochs)
    return Fit(untuned, tuned, epochs, curve or last)


def fit_once(trials: Trials, settings: Settings) -> Model:
    """The tuned model of :func:`fit`, with no logs kept."""
    with tempfile.TemporaryDirectory() as folder:
        return fit(
            trials, settings, logs=Path(folder), state=Path(folder), status=lambda _: None
        ).tuned
