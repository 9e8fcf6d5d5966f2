"""Make one model from one training set: closed form, early stopping, refit."""

import contextlib
import copy
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from eegtorch._runtime.files import write_json
from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.core.deferred import values_of
from eegtorch.core.numerics.chunking import free_bytes
from eegtorch.core.numerics.transfers import if_out_of_memory
from eegtorch.data import Trials
from eegtorch.data.internal import Index, validation_split
from eegtorch.errors import InputError
from eegtorch.models import Model, Pipeline
from eegtorch.models.internal import (
    Recentring,
    Split,
    computed_later,
    holding_at_most,
    keys_of,
    takes_whole_sessions,
)
from eegtorch.training.engine._batched import BatchedFolds, is_closed_form
from eegtorch.training.engine._cache import PrefixCache, by_name
from eegtorch.training.engine._heads import linear_heads, refit_heads, reweigh_heads
from eegtorch.training.engine._options import Options
from eegtorch.training.engine._parameters import is_tunable, is_untrained, outputs
from eegtorch.training.engine._prior import Priors
from eegtorch.training.engine._sampling import draw, sample, seeded
from eegtorch.training.engine._transfer import Transfer
from eegtorch.training.engine._workspace import (
    Curve,
    Fit,
    Workspace,
    best_epoch,
    temporary_workspace,
)
from eegtorch.training.tasks._task import Task

_EXAMPLES = 8  # of each class, for a trial fit
_AT_ONCE = 1024  # trials whose frames are held in float64


class _ClosedForm(NamedTuple):
    """A model, and its logits for the sample that it was fitted on, if they are known."""

    model: Model
    logits: Tensor | None = None


def fit(model: Any, trials: Trials, task: Task, options: Options, loggers: Any = ()) -> Fit:
    """Fit ``model`` on all trials, and tune it. It is a pipeline's stages, or a fitted model."""
    fitter = Fitter(model, trials, task, replace(options, share=False))
    with temporary_workspace(loggers) as workspace:
        return fitter.fit(np.arange(len(trials)), workspace)


def trial_fit(model: Any, trials: Trials, task: Task, options: Options) -> Model:
    """Fit a throwaway model on a few trials, and on the CPU, since this may be a login node."""
    few = trials[task._examples(trials.y.numpy(), _EXAMPLES)]
    trainer = replace(options.trainer, max_epochs=0, accelerator="cpu", balance_subjects=False)
    with ignoring_warnings():  # the real fits will warn for themselves
        fitter = Fitter(model, few, task, Options(trainer, share=False))
        model = fitter._closed_form(np.arange(len(few))).model
    vars(model)["_origin"] = fitter._transfer and fitter._transfer.summary()
    return model


def epochs_for(model: Model, options: Options) -> int:
    """Settle ``max_epochs=None``: only a model that no closed-form fit completes is trained."""
    trainer = options.trainer
    if trainer.max_epochs is None:
        return trainer.epochs_on_request * is_untrained(model.pipeline)
    return trainer.max_epochs


def personal_epochs(model: Model, options: Options) -> int | None:
    """Return the epochs that adapt a model to one person, or None if nothing would adapt it."""
    refits = bool(options.personal.spread and linear_heads(model.pipeline))
    if (epochs := options.personal.epochs) is None:
        epochs = 0 if refits else options.trainer.max_epochs or 0
    return (epochs if is_tunable(model) else 0) or (0 if refits else None)


class Fitter:
    """Makes the models of one config from parts of ``trials``. Each sees its own part alone.

    Its models lack the leading stages whose output is shared, until :meth:`for_raw_trials`.

    Attributes:
        aligned: The trials as the whole model takes them.
        trials: The trials as its own models take them.
    """

    def __init__(
        self, model: Any, trials: Trials | PrefixCache, task: Task, options: Options
    ) -> None:
        cache = trials if isinstance(trials, PrefixCache) else PrefixCache(trials)
        self.task, self.aligned = task, cache.aligned(options)
        if options.trainer.max_epochs is None:
            epochs = epochs_for(trial_fit(model, self.aligned, task, options), options)
            options = replace(options, trainer=replace(options.trainer, max_epochs=epochs))
        self._transfer = None
        if isinstance(model, Model):
            self._transfer = Transfer(model, self.aligned, task, options.trainer)
            if not self._transfer.is_whole and (old := options.adaptation) and old.centre:
                options = replace(options, adaptation=replace(old, centre=()))
        self._prior = None
        if options.prior is not None:  # each fit then has settings of its own
            self._prior = Priors(model, self.aligned, options.prior, options.trainer.device)
            options = replace(options, share=False)
        self.options, self._stages = options, {} if self._transfer else task._stages(model)
        self._fixed, self._untuned = cache.passed(self._stages, options)
        self.trials = self._fixed.trials
        self._pretrained: dict[str, Fit] = {}
        self._may_be_tunable = True  # until a fit shows that there are no parameters

    def fit(self, train: Index, workspace: Workspace) -> Fit:
        """Fit and tune, going on from what an interrupted call left in the workspace.

        With ``pretrain``, ``train`` is of one subject, and the model starts from all the others.
        """
        if self._prior is not None:
            workspace.status("learning the settings")
            learnt, plain = self._prior.for_training_set(train), copy.copy(self)
            plain._prior, plain._stages = None, self.task._stages(learnt.stages)
            return plain.fit(train, workspace)._replace(learnt=learnt)
        subject, (logs, state, status, loggers, _) = str(self.trials.subject[train[0]]), workspace
        others = np.flatnonzero(self.trials.subject != subject)
        if self.options.pretrain and len(others) and subject not in self._pretrained:
            own = Workspace(
                logs / "others", state / "others", lambda text: status(f"others, {text}"), loggers
            )
            self._pretrained[subject] = self._centred(self._fit(others, own), others)
        shared = self._pretrained.get(subject)
        if shared is None or personal_epochs(shared.tuned, self.options) is None:
            return self._centred(self._fit(train, workspace), train)
        status("personal")
        fitted = self.personal_fit(shared.tuned, train, workspace)
        if fitted.epochs:  # gradients may have moved the logits far from the others' centre
            fitted = self._centred(fitted, train)
        if shared.untuned is not shared.tuned:
            fitted = fitted._replace(untuned=self._with_heads_refitted(shared.untuned, train))
        epochs = shared.epochs + fitted.epochs
        return fitted._replace(epochs=epochs, curve=shared.curve or fitted.curve)

    def personal_fit(self, model: Model, own: Index, workspace: Workspace) -> Fit:
        """Adapt a copy of a model of other people to one person's trials. None is set aside."""
        start, trainer = self._with_heads_refitted(model, own), self.options.trainer
        if not (epochs := personal_epochs(model, self.options)):
            return Fit(start, start, 0, [])
        tuned, lr = _ClosedForm(copy.deepcopy(start)), self.options.personal.lr or trainer.lr
        changes = {"balance_subjects": False, "max_epochs": epochs, "lr": lr}
        curve = self._tune("personal", tuned, own, None, epochs, workspace, **changes)
        return Fit(start, tuned.model, epochs, curve)

    def answers(self, model: Model, test: Index) -> Any:
        """Return the probabilities or the quantity that a model made here gives for those trials.

        A model that adapts sees each one's whole recording, as it would in ``predict``.
        Frames come as an array, and are those in the middle of each trial.
        """
        if model.windowing.frame is not None:
            middle = model.windowing._framing(model.sfreq).middle
            parts = np.array_split(test, 1 + len(test) // _AT_ONCE)
            each = [
                model._answers(self._logits(model, part))[..., middle].float() for part in parts
            ]
            return torch.cat(each).numpy()
        if not (model._recentres or takes_whole_sessions(model)):
            return model._answers(self._logits(model, test)).tolist()
        found = torch.empty(len(self.trials), len(model.classes), dtype=torch.float64)
        for rows in self.trials._recordings():
            if np.isin(rows, test).any():
                found[rows] = self._logits(model, rows)
                if model.adaptation and model._recentres:
                    shifted = Recentring(model.adaptation, model.windowing.duration)
                    found[rows] = shifted(found[rows], self.trials.onset[rows].tolist())
        return model._answers(found[test]).tolist()

    def answers_at_once(self, splits: Sequence[Split]) -> list[Any] | None:
        """Return each fold's held-out answers from one batched fit, if the model allows that."""
        if self._transfer is not None or not is_closed_form(self.options, self.trials):
            return None
        size = self.aligned.x.nbytes // len(self.aligned)
        folds = BatchedFolds(self._untuned.trials, splits, self.options, size)
        return folds.answers([self._unfitted()])[0]

    def for_raw_trials(self, model: Model) -> Model:
        """Return a model that was made here in the form that takes raw EEG and can be saved."""
        if not self._fixed.prefix.stages:
            return model
        whole, trials = copy.deepcopy(model), self.trials
        assert isinstance(whole.pipeline, Pipeline)
        stages = copy.deepcopy(self._fixed.prefix.stages) | dict(whole.pipeline.stages)
        whole.pipeline = Pipeline(stages, sfreq=trials.sfreq, channels=trials.channels)
        return whole.to(self.options.trainer.device).eval()

    def _fit(self, train: Index, workspace: Workspace) -> Fit:
        options = self.options.trainer

        def inner_fit() -> tuple[_ClosedForm, Index, Index]:
            # It is fitted anew without the validation trials, or they would flatter it.
            fold = validation_split(
                self.trials[train], options.validation_fraction, self.options.seed
            )
            return self._closed_form(train[fold.train]), train[fold.train], train[fold.test]

        workspace.status("closed form")
        inner = None
        if options.stops_early and self._may_be_tunable:
            with contextlib.suppress(InputError):  # it is raised below, if the model has parameters
                inner = inner_fit()
        # The inner fit comes first, so that the whole one can start from it and never the reverse.
        earlier = inner[0].model if inner and is_tunable(inner[0].model) else None
        untuned, logits = self._closed_form(train, earlier)
        self._may_be_tunable = is_tunable(untuned)
        if not (options.max_epochs and self._may_be_tunable):
            return Fit(untuned, untuned, 0, [])

        curve: Curve = []
        if (searched := workspace.state / "search.json").exists():
            curve = json.loads(searched.read_bytes())
        elif options.stops_early:
            start, part, held = inner or inner_fit()
            before = copy.deepcopy(start.model)
            curve = self._tune("search", start, part, held, options.max_epochs, workspace)
            if not options.refit:
                return Fit(before, start.model, best_epoch(curve), curve)
            write_json(searched, curve)

        if not (epochs := best_epoch(curve) if curve else options.max_epochs):
            return Fit(untuned, untuned, 0, curve)
        tuned = _ClosedForm(copy.deepcopy(untuned), logits)
        last = self._tune("fit", tuned, train, None, epochs, workspace)
        return Fit(untuned, tuned.model, epochs, curve or last)

    def _tune(
        self,
        phase: str,
        start: _ClosedForm,
        train: Index,
        held: Index | None,
        epochs: int,
        workspace: Workspace,
        **changes: Any,
    ) -> Curve:
        from eegtorch.training.engine._tune import Tuning  # Lightning takes seconds to import

        pipeline, trainer = start.model.pipeline, replace(self.options.trainer, **changes)
        sets = self.trials[train], None if held is None else self.trials[held]
        tuning = Tuning(pipeline, *sets, self.task, trainer, epochs, self.options.seed)
        competes = self._transfer is not None or not is_untrained(pipeline)
        return tuning.run(workspace, phase, start.logits, competes)

    def _with_heads_refitted(self, model: Model, own: Index) -> Model:
        model, options = copy.deepcopy(model), self.options
        if spread := options.personal.spread:
            seen = sample(self.trials[own], options.trainer.sample_size, options.seed)
            refit_heads(model.pipeline, seen, spread, options.trainer)
        return model

    def _centred(self, fitted: Fit, train: Index) -> Fit:
        """Store the mean logits of the training set, to which new recordings are shifted."""
        if (wanted := self.options.adaptation) is not None and wanted.centre == ():
            for model in dict.fromkeys(fitted[:2]):
                centre = self._logits(model, train).mean(0).tolist()
                model.adaptation = replace(wanted, centre=centre)
        return fitted

    def _logits(self, model: Model, index: Index) -> Tensor:
        size = len(index) if takes_whole_sessions(model) else 8 * self.options.trainer.batch_size
        parts = (self.trials[index[k : k + size]] for k in range(0, len(index), size))
        logits = torch.cat([outputs(model.pipeline, part, self.options.trainer) for part in parts])
        if not logits.isfinite().all():
            raise InputError(
                "the model gives NaN or infinite outputs for held-out trials; lower trainer.lr, "
                "and standardise what goes into a network"
            )
        return logits

    def _closed_form(self, train: Index, earlier: Model | None = None) -> _ClosedForm:
        """``earlier`` was fitted on some of these trials, and iterative fits go on from it."""
        trials, options, trainer = self.trials, self.options, self.options.trainer
        if self._transfer is not None and self._transfer.is_whole:
            start = copy.deepcopy(self._transfer.start).to(trainer.device)
            start.missing_channels = trials.missing_channels
            start.windowing, start.alarm_rates = trials.windowing, None  # tuning outdates them
            return _ClosedForm(start)
        drawn = draw(trials._strata[train], trainer.sample_size, options.seed)
        train, remedy = train[np.sort(drawn.numpy())], "or trainer.sample_size if that is set"
        with (
            seeded(options.seed, trainer.device),
            if_out_of_memory(f"lower trainer.fit_memory, {remedy}"),
        ):
            pipeline, logits = self._fit_pipeline(train, earlier)
        if logits.shape != (len(train), len(trials.classes), *trials.y.shape[1:][-1:]):
            wanted = self.task._expected_output(trials)
            raise InputError(f"the model gives {tuple(logits.shape[1:])} for a trial, not {wanted}")
        if trainer.balance_subjects:
            reweigh_heads(pipeline, trials[train], trainer)
        names = "channels", "sfreq", "classes", "windowing", "derives_montage", "missing_channels"
        model = Model(
            pipeline,
            **{name: getattr(trials, name) for name in names},
            alignment=options.alignment,
            adaptation=options.adaptation and replace(options.adaptation, centre=None),
            **self.task._model_arguments(),
        )
        return _ClosedForm(model, None if trainer.balance_subjects else logits.cpu().double())

    def _unfitted(self) -> Pipeline:
        """Return the stages that come after those whose output is shared."""
        if self._transfer is not None:
            return self._transfer.pipeline(self.trials)
        fixed, untuned = self._fixed.prefix, self._untuned.prefix
        stages, done = copy.deepcopy(self._stages), fixed.stages | untuned.stages
        stages = {k: v for k, v in by_name(stages).items() if k not in done} if done else stages
        return (untuned if untuned.stages else fixed).followed_by(stages)

    def _fit_pipeline(self, train: Index, earlier: Model | None) -> tuple[Pipeline, Tensor]:
        """A large set passes the stages a few trials at a time, and is never held whole."""
        trials, options = self._untuned.trials, self.options.trainer
        pipeline, earlier = self._unfitted(), None if self._transfer else earlier
        # A fit peaks at about ten times its input.
        room = free_bytes(options.device) / 12
        budget = min(1e9 * options.fit_memory if options.sample_size is None else math.inf, room)
        is_small = trials.x.nbytes * len(train) / len(trials) <= budget / 4

        def read(rows: Any) -> Tensor:
            return trials.read(train[np.asarray(rows)]).to(options.device)

        x: Any = read(range(len(train))) if is_small else computed_later(read, len(train))
        n_out = len(trials.classes) if trials.windowing.frame else 0
        with holding_at_most(math.inf if is_small else budget):
            keyed, before = trials.keyed(keys_of(pipeline), train), earlier and earlier.pipeline
            output = values_of(pipeline._fit_after(before, x, trials.y[train], n_out, **keyed))
        fixed, untuned = self._fixed.prefix, self._untuned.prefix
        if untuned.stages:
            pipeline = fixed.followed_by(copy.deepcopy(untuned.stages) | dict(pipeline.stages))
        return pipeline.to(options.device).eval(), output
