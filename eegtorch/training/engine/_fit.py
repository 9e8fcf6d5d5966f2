"""Make one model from one training set: closed form, early stopping, refit."""

import contextlib
import copy
import json
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from eegtorch._runtime.files import write_json
from eegtorch.core.events import rule_from
from eegtorch.data import Trials
from eegtorch.data.internal import Index, validation_split
from eegtorch.errors import InputError
from eegtorch.models import Model, Pipeline, load
from eegtorch.models.internal import logits_of
from eegtorch.training.engine._curves import Curve, best_epoch
from eegtorch.training.engine._sampling import draw
from eegtorch.training.run._settings import Settings


class Fit(NamedTuple):
    """A model before and after gradient tuning, and how the tuning went."""

    untuned: Model
    tuned: Model
    epochs: int
    curve: Curve


class _ClosedForm(NamedTuple):
    """A model, and its logits for the sample that it was fitted on, if they are known."""

    model: Model
    logits: Tensor | None


def stops_early(settings: Settings) -> bool:
    """Whether a part of each training set is needed for validation."""
    return settings.trainer.max_epochs > 0 and settings.trainer.validation_fraction > 0


class Fitter:
    """Makes the models of one config from parts of ``trials``. Each sees its own part alone."""

    def __init__(self, trials: Trials, settings: Settings) -> None:
        self.trials, self.settings = trials, settings
        self._may_be_tunable = True  # until a fit shows that there are no parameters

    def closed_form(self, train: Index) -> Model:
        """A fresh model, built and fitted but not tuned, on the training device."""
        return self._closed_form(train).model

    def fit(
        self,
        train: Index,
        *,
        logs: Path,
        state: Path,
        status: Callable[[str], None],
        loggers: Sequence[Any] = (),
    ) -> Fit:
        """Fit and tune. ``state`` holds what an interrupted call needs to go on."""
        options, seed = self.settings.trainer, self.settings.seed

        def run(
            phase: str, start: _ClosedForm, part: Index, held: Index | None, epochs: int
        ) -> Curve:
            from eegtorch.training.engine._tune import tune  # Lightning takes seconds to import

            return tune(
                start.model.pipeline,
                self.trials[part],
                None if held is None else self.trials[held],
                epochs,
                options,
                seed=seed,
                log=logs / f"{phase}.csv",
                checkpoint=state / f"{phase}.ckpt",
                on_epoch=lambda epoch: status(f"{phase}, epoch {epoch}"),
                logits=start.logits,
                loggers=loggers,
            )

        def inner_fit() -> tuple[_ClosedForm, Index, Index]:
            # It is fitted anew without the validation trials, or they would flatter it.
            fold = validation_split(self.trials[train], options.validation_fraction, seed)
            return self._closed_form(train[fold.train]), train[fold.train], train[fold.test]

        status("closed form")
        inner = None
        if stops_early(self.settings) and self._may_be_tunable:
            with contextlib.suppress(InputError):  # it is raised below, if the model has parameters
                inner = inner_fit()
        # The inner fit comes first, so that the whole one can start from it and never the reverse.
        earlier = inner[0].model if inner and _is_tunable(inner[0].model) else None
        untuned, logits = self._closed_form(train, earlier)
        self._may_be_tunable = _is_tunable(untuned)
        if options.max_epochs == 0 or not self._may_be_tunable:
            return Fit(untuned, untuned, 0, [])

        curve: Curve = []
        searched = state / "search.json"
        if searched.exists():
            curve = json.loads(searched.read_bytes())
        elif stops_early(self.settings):
            start, part, held = inner or inner_fit()
            before = copy.deepcopy(start.model)
            curve = run("search", start, part, held, options.max_epochs)
            if not options.refit:
                return Fit(before, start.model, best_epoch(curve), curve)
            write_json(searched, curve)

        epochs = best_epoch(curve) if curve else options.max_epochs
        if epochs == 0:
            return Fit(untuned, untuned, 0, curve)
        tuned = copy.deepcopy(untuned)
        last = run("fit", _ClosedForm(tuned, logits), train, None, epochs)
        return Fit(untuned, tuned, epochs, curve or last)

    def fit_without_logs(self, train: Index, loggers: Sequence[Any] = ()) -> Model:
        """The tuned model of :meth:`fit`, which keeps no files but those of ``loggers``."""
        with tempfile.TemporaryDirectory() as name:
            return self.fit(
                train, logs=Path(name), state=Path(name), status=lambda _: None, loggers=loggers
            ).tuned

    def probabilities(self, model: Model, test: Index) -> list[list[float]]:
        """Of each class for each of those trials, by a model that was made here."""
        options = self.settings.trainer
        logits = logits_of(model.pipeline, self.trials[test].x, options.device, options.batch_size)
        if not logits.isfinite().all():
            raise InputError(
                "the model gives NaN or infinite outputs for held-out trials; lower trainer.lr, "
                "and standardise what goes into a network"
            )
        return logits.softmax(-1).tolist()

    def for_raw_trials(self, model: Model) -> Model:
        """A model that was made here, in the form that takes raw EEG and can be saved."""
        return model

    def _closed_form(self, train: Index, earlier: Model | None = None) -> _ClosedForm:
        """``earlier`` was fitted on some of these trials, and iterative fits go on from it."""
        trials, settings = self.trials, self.settings
        torch.manual_seed(settings.seed)
        if settings.init is not None:
            start = load(settings.init, trust=settings.trust).to(settings.trainer.device)
            start.windowing, start.alarm_rates = trials.windowing, None  # tuning outdates them
            return _ClosedForm(start, None)
        drawn = draw(trials.y[train], settings.trainer.sample_size, settings.seed)
        train = train[np.sort(drawn.numpy())]
        pipeline, logits = self._fit_pipeline(train, earlier and earlier.pipeline)
        if logits.shape != (len(train), len(trials.classes)):
            raise InputError(
                f"the model gives {tuple(logits.shape[1:])} for a trial, not one logit for each of "
                f"the {len(trials.classes)} classes; end it with a classifier such as "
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
        return _ClosedForm(model, logits.cpu().double())

    def _fit_pipeline(self, train: Index, earlier: nn.Module | None) -> tuple[Pipeline, Tensor]:
        """The config's stages, fitted on those trials, and their output for them."""
        stages, trials = copy.deepcopy(self.settings.model.stages), self.trials
        pipeline = Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
        x = trials.read(train).to(self.settings.trainer.device)
        return pipeline, pipeline._fit_after(earlier, x, trials.y[train])


def _is_tunable(model: Model) -> bool:
    return any(parameter.requires_grad for parameter in model.parameters())
