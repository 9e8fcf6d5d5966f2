"""Make one model from one training set: closed form, early stopping, refit."""

import contextlib
import copy
import dataclasses
import json
import math
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from eegtorch._runtime.files import write_json
from eegtorch.core.deferred import values_of
from eegtorch.core.events import rule_from
from eegtorch.core.numerics.chunking import free_bytes
from eegtorch.core.numerics.transfers import if_out_of_memory
from eegtorch.data import Trials
from eegtorch.data.internal import Index, validation_split
from eegtorch.errors import InputError
from eegtorch.models import Adaptation, Model, Pipeline, load
from eegtorch.models.internal import Recentring, computed_later, holding_at_most, logits_of
from eegtorch.training.engine._curves import Curve, Fit, best_epoch
from eegtorch.training.engine._heads import reweigh_heads
from eegtorch.training.engine._personal import can_be_personal, personal_fit, refitted
from eegtorch.training.engine._regression import regression_stages
from eegtorch.training.engine._sampling import draw
from eegtorch.training.engine._transfer import is_tunable
from eegtorch.training.run._settings import Settings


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
        self._pretrained: dict[str, Fit] = {}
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
        """Fit and tune. ``state`` holds what an interrupted call needs to go on.

        With ``pretrain``, ``train`` is of one subject, and the model starts from all the others.
        """
        subject = str(self.trials.subject[train[0]])
        others = np.flatnonzero(self.trials.subject != subject)
        if self.settings.pretrains and len(others) and subject not in self._pretrained:
            places = logs / "others", state / "others"
            fitted = self._fit(others, *places, lambda text: status(f"others, {text}"), loggers)
            self._pretrained[subject] = self._centred(fitted, others)
        shared = self._pretrained.get(subject)
        if shared is None or not can_be_personal(shared.tuned, self.settings):
            return self._centred(self._fit(train, logs, state, status, loggers), train)
        status("personal")
        own = personal_fit(shared.tuned, self.trials[train], self.settings, logs, state, loggers)
        if own.epochs:  # gradients may have moved the logits far from the others' centre
            own = self._centred(own, train)
        if shared.untuned is not shared.tuned:
            own = own._replace(untuned=refitted(shared.untuned, self.trials[train], self.settings))
        return own._replace(epochs=shared.epochs + own.epochs, curve=shared.curve or own.curve)

    def _centred(self, fitted: Fit, train: Index) -> Fit:
        """With the mean logits of the training set, to which new recordings are shifted."""
        for model in dict.fromkeys(fitted[:2]) if self.settings.recentre else ():
            assert model.adaptation is not None
            centre = self._logits(model, train).mean(0).tolist()
            model.adaptation = dataclasses.replace(model.adaptation, centre=centre)
        return fitted

    def _fit(
        self,
        train: Index,
        logs: Path,
        state: Path,
        status: Callable[[str], None],
        loggers: Sequence[Any],
    ) -> Fit:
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
        earlier = inner[0].model if inner and is_tunable(inner[0].model) else None
        untuned, logits = self._closed_form(train, earlier)
        self._may_be_tunable = is_tunable(untuned)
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
        """Of each class for each of those trials, by a model that was made here; or the quantity.

        A model that re-centres sees each one's whole recording, as it would in ``predict``.
        """
        if model.adaptation is None or model.adaptation.centre is None:
            return model._answers(self._logits(model, test)).tolist()
        found = torch.empty(len(self.trials), len(model.classes), dtype=torch.float64)
        for rows in self.trials._recordings():
            if np.isin(rows, test).any():
                shifted = Recentring(model.adaptation, model.windowing.duration)
                found[rows] = shifted(self._logits(model, rows), self.trials.onset[rows].tolist())
        return model._answers(found[test]).tolist()

    def _logits(self, model: Model, index: Index) -> Tensor:
        options, size = self.settings.trainer, 8 * self.settings.trainer.batch_size
        parts = (self.trials[index[k : k + size]].x for k in range(0, len(index), size))
        logits = torch.cat(
            [logits_of(model.pipeline, x, options.device, options.batch_size) for x in parts]
        )
        if not logits.isfinite().all():
            raise InputError(
                "the model gives NaN or infinite outputs for held-out trials; lower trainer.lr, "
                "and standardise what goes into a network"
            )
        return logits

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
        drawn = draw(trials._strata[train], settings.trainer.sample_size, settings.seed)
        train = train[np.sort(drawn.numpy())]
        with if_out_of_memory("lower trainer.fit_memory, or trainer.sample_size if that is set"):
            pipeline, logits = self._fit_pipeline(train, earlier and earlier.pipeline)
        if trials.regression and logits.shape != (len(train), 1):
            raise InputError(
                f"the model gives {tuple(logits.shape[1:])} for a trial, not one number; end it "
                "with eegtorch.classifiers.Ridge"
            )
        if logits.shape != (len(train), len(trials.classes)):
            raise InputError(
                f"the model gives {tuple(logits.shape[1:])} for a trial, not one logit for each of "
                f"the {len(trials.classes)} classes; end it with a classifier such as "
                "eegtorch.classifiers.LDA"
            )
        if settings.trainer.balance_subjects:
            options = settings.trainer
            reweigh_heads(pipeline, trials[train], options.device, options.batch_size)
        model = Model(
            pipeline,
            channels=trials.channels,
            sfreq=trials.sfreq,
            classes=trials.classes,
            windowing=trials.windowing,
            derives_montage=trials.derives_montage,
            detection=None if trials.timelines is None else rule_from(settings.detection),
            alignment=settings.alignment,
            adaptation=None if settings.mode is None else Adaptation(settings.mode),
            regression=trials.regression,
        )
        return _ClosedForm(
            model, None if settings.trainer.balance_subjects else logits.cpu().double()
        )

    def _fit_pipeline(self, train: Index, earlier: nn.Module | None) -> tuple[Pipeline, Tensor]:
        """The config's stages, fitted on those trials, and their output for them."""
        trials = self.trials
        pipeline = Pipeline(self._stages(), sfreq=trials.sfreq, channels=trials.channels)
        return pipeline, self._fit_on(pipeline, earlier, trials, train)

    def _stages(self) -> Any:
        stages = copy.deepcopy(self.settings.model.stages)
        return regression_stages(stages) if self.trials.regression else stages

    def _fit_on(
        self, pipeline: Pipeline, earlier: nn.Module | None, trials: Trials, train: Index
    ) -> Tensor:
        """A large set passes the stages a few trials at a time, and is never held whole."""
        options, y = self.settings.trainer, trials.y[train]
        n_bytes = trials._n_bytes * len(train) / len(trials)
        # A fit peaks at about ten times its input.
        room = free_bytes(options.device) / 12
        budget = min(1e9 * options.fit_memory if options.sample_size is None else math.inf, room)
        if n_bytes <= budget / 4:
            return pipeline._fit_after(earlier, trials.read(train).to(options.device), y)
        x: Any = computed_later(
            lambda rows: trials.read(train[rows.numpy()]).to(options.device), len(y)
        )
        with holding_at_most(budget):
            output = pipeline._fit_after(earlier, x, y)
        return values_of(output)
