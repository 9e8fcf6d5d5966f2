"""Make one model from one training set: closed form, early stopping, refit."""

import contextlib
import copy
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch._runtime.files import write_json
from eegtorch.core.events import rule_from
from eegtorch.data import Trials
from eegtorch.data._splits import validation_split
from eegtorch.errors import InputError
from eegtorch.models import Model, load
from eegtorch.models._evaluation import logits_of
from eegtorch.training.engine._cache import fit_pipeline, for_tuning
from eegtorch.training.engine._curves import Curve, best_epoch
from eegtorch.training.engine._sampling import sample
from eegtorch.training.run._settings import Settings

# Recipes that gave a model without parameters, which needs no fit for early stopping.
_UNTUNABLE: set[str] = set()


class Fit(NamedTuple):
    """A model before and after gradient tuning, and how the tuning went."""

    untuned: Model
    tuned: Model
    epochs: int
    curve: Curve


class _Start(NamedTuple):
    """A closed-form fit, and its logits for the sample that it was fitted on, if they are known."""

    model: Model
    logits: Tensor | None


def fit_closed_form(trials: Trials, settings: Settings) -> Model:
    """A fresh model, built and fitted on ``trials``, on the training device."""
    return _start(trials, settings).model


def _start(trials: Trials, settings: Settings, earlier: Model | None = None) -> _Start:
    """``earlier`` was fitted on some of ``trials``, and iterative fits go on from it."""
    torch.manual_seed(settings.seed)
    device = settings.trainer.device
    if settings.init is not None:
        start = load(settings.init).to(device)
        start.windowing = trials.windowing
        return _Start(start, None)
    trials = sample(trials, settings.trainer.sample_size, settings.seed)
    stages = copy.deepcopy(settings.model.stages)
    pipeline, logits = fit_pipeline(trials, stages, device, earlier and earlier.pipeline)
    if logits.shape != (len(trials), len(trials.classes)):
        raise InputError(
            f"the model gives {tuple(logits.shape[1:])} for a trial, not one logit for each of the "
            f"{len(trials.classes)} classes; end it with a classifier such as "
            "eegtorch.classifiers.LDA"
        )
    model = Model(
        pipeline,
        channels=trials.channels,
        sfreq=trials.sfreq,
        classes=trials.classes,
        windowing=trials.windowing,
        derives_montage=trials.derives_montage,
        detection=None if trials.timelines is None else rule_from(settings.detection),
        alignment=settings.alignment,
    )
    return _Start(model, logits.cpu().double())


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

    def run(phase: str, start: _Start, train: Trials, held: Trials | None, epochs: int) -> Curve:
        from eegtorch.training.engine._tune import tune  # Lightning takes seconds to import

        return tune(
            start.model.pipeline,
            for_tuning(train),
            held and for_tuning(held),
            epochs,
            settings.trainer,
            seed=settings.seed,
            log=logs / f"{phase}.csv",
            checkpoint=state / f"{phase}.ckpt",
            on_epoch=lambda epoch: status(f"{phase}, epoch {epoch}"),
            logits=start.logits,
        )

    def inner_fit() -> tuple[_Start, Trials, Trials]:
        # The closed-form fit is repeated without the validation trials, or they would flatter it.
        fold = validation_split(trials, settings.trainer.validation_fraction, settings.seed)
        train = trials[fold.train]
        return _start(train, settings), train, trials[fold.test]

    status("closed form")
    inner, recipe = None, repr((settings.model.stages, settings.init))
    if stops_early(settings) and recipe not in _UNTUNABLE:
        with contextlib.suppress(InputError):  # it is raised below, if the model has parameters
            inner = inner_fit()
    # The inner fit comes first, so that the whole one can start from it and never the reverse.
    earlier = inner[0].model if inner and _is_tunable(inner[0].model) else None
    untuned, logits = _start(trials, settings, earlier)
    epochs = settings.trainer.max_epochs
    if not _is_tunable(untuned):
        _UNTUNABLE.add(recipe)
    if epochs == 0 or not _is_tunable(untuned):
        return Fit(untuned, untuned, 0, [])

    curve: Curve = []
    searched = state / "search.json"
    if searched.exists():
        curve = json.loads(searched.read_bytes())
    elif stops_early(settings):
        start, train, held = inner or inner_fit()
        before = copy.deepcopy(start.model)
        curve = run("search", start, train, held, epochs)
        if not settings.trainer.refit:
            return Fit(before, start.model, best_epoch(curve), curve)
        write_json(searched, curve)

    epochs = best_epoch(curve) if curve else epochs
    if epochs == 0:
        return Fit(untuned, untuned, 0, curve)
    tuned = copy.deepcopy(untuned)
    last = run("fit", _Start(tuned, logits), trials, None, epochs)
    return Fit(untuned, tuned, epochs, curve or last)


def _is_tunable(model: Model) -> bool:
    return any(parameter.requires_grad for parameter in model.parameters())


def fit_once(trials: Trials, settings: Settings) -> Model:
    """The tuned model of :func:`fit`, with no logs kept."""
    with tempfile.TemporaryDirectory() as folder:
        return fit(
            trials, settings, logs=Path(folder), state=Path(folder), status=lambda _: None
        ).tuned
