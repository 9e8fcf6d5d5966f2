"""Decide every fit of a run, and check it, before any long work."""

import contextlib
import dataclasses
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from eegtorch._runtime.notices import notify
from eegtorch._runtime.targets import called, result_of
from eegtorch.classifiers import LogisticRegression
from eegtorch.core.channels import match_channels
from eegtorch.data import Fold, Trials
from eegtorch.data.internal import (
    describe_channels,
    describe_subjects,
    is_constant_within,
    labels_people,
    numbered,
    validation_split,
)
from eegtorch.errors import InputError
from eegtorch.models import save
from eegtorch.training.augment._augment import augment_for
from eegtorch.training.augment._splicing import Splices
from eegtorch.training.engine._differentiable import DifferentiableFit
from eegtorch.training.engine._fit import epochs_for, personal_epochs, trial_fit
from eegtorch.training.engine._heads import linear_heads
from eegtorch.training.engine._parameters import frozen, is_untrained, part_named
from eegtorch.training.engine._sampling import weights_within_subjects
from eegtorch.training.run._causal import check_causal
from eegtorch.training.run._loggers import check_logger, logger_factories
from eegtorch.training.run._settings import Settings
from eegtorch.training.tasks._classification import Classification
from eegtorch.training.tasks._task import Task


class Group(NamedTuple):
    """The trials behind one saved model: one subject's, or everyone's. Folds index into them."""

    name: str
    members: np.ndarray
    folds: list[Fold]

    @property
    def training_sets(self) -> list[np.ndarray]:
        """Of each fold and of the saved model, as indices into the whole data set."""
        return [*(self.members[fold.train] for fold in self.folds), self.members]

    @property
    def folder(self) -> str:
        """The name, made safe as the name of a folder."""
        return re.sub(r'[\x00-\x1f<>:"/\\|?*]|^\.|[. ]$', "_", self.name)


def plan(trials: Trials, task: Task, settings: Settings) -> list[Group]:
    """Return the groups and their folds, and raise whatever error training would raise later.

    It settles the settings that depend on the model, such as the number of epochs.
    """
    _check_options(trials, task, settings)
    if labels_people(trials) and settings.split["within_subject"]:
        raise InputError(
            "each subject has one label, so nothing can be learnt within one; use split=people, "
            "or split=stratified with split.within_subject=false"
        )
    is_study = settings.data.get("target") and not settings.split["within_subject"]
    by_recording = is_constant_within(trials.y, numbered(trials.run))
    if is_study and by_recording and len(trials.subjects) == 1:
        raise InputError(
            f"one person, {trials.subjects[0]}, holds every class of this study, so its score "
            "would not be that of new people; correct who is who with data.subject_pattern, or "
            "if it is one person, pass split.within_subject=true"
        )
    split = dict(settings.split)
    if split.pop("within_subject"):
        members = {name: np.flatnonzero(trials.subject == name) for name in trials.subjects}
    else:
        members = {"all": np.arange(len(trials))}
    groups = []
    for name, index in members.items():
        with _naming(name):
            task._check(part := trials[index], "the data")
            groups.append(Group(name, index, result_of("split", split, part)))
            for fold in groups[-1].folds:
                _check_people_apart(part, fold)
                task._check(part[fold.train], f"the training set of {fold.name}")
    folder, count = Counter(group.folder.casefold() for group in groups).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} subjects would share the folder {folder}; rename all but one")
    _try_model(trials[groups[0].members], task, settings)
    if prior := settings.options.prior:
        if prior.source == "others" and len(groups) < 2:
            raise InputError("prior.source=others needs several subjects; pass prior.source=own")
        DifferentiableFit(settings.trained, trials, prior.learn, torch.device("cpu"))
    try_lightning(settings, 1 if trials.regression else len(trials.classes))
    options = settings.trainer
    for group in groups:
        with _naming(group.name):
            for train in group.training_sets:
                task._inner_folds(trials, group.members, train)
            for train in group.training_sets[:-1] * options.stops_early:
                validation_split(trials[train], options.validation_fraction, settings.seed)
    return groups


def announce(trials: Trials, settings: Settings) -> None:
    """Say whom and what was read, once the checks have passed and before the long work."""
    recordings = dict.fromkeys(zip(trials.subject.tolist(), trials.run.tolist(), strict=True))
    notify(describe_subjects(subject for subject, _ in recordings))
    notify(describe_channels(trials.channels, dict(trials.left_out)))
    if settings.origin:
        notify(f"{settings.init or 'the model'}: {settings.origin}")
    trainer = settings.trainer
    speeds = trainer.compile, trainer.capture, trainer.n_ranks > 1, trainer.num_workers
    if any(speeds) and not (trainer.max_epochs or settings.personal.epochs):
        notify("nothing is tuned, so the options that speed up tuning do nothing; see max_epochs")
    if settings.pretrain and not (settings.options.pretrain and len(trials.subjects) > 1):
        notify("pretrain does nothing here, as it needs several subjects and a split within each")


@contextlib.contextmanager
def _naming(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"subject {subject}: " * (subject != "all") + str(error)) from error


def _check_options(trials: Trials, task: Task, settings: Settings) -> None:
    report, augment = settings.report, augment_for(trials, settings.trainer.augment)
    augment.eval()(trials.read(slice(1)))
    for_classes = {
        "an augmentation that goes by class, such as recombine,": augment.needs_labels,
        "trainer.balance_subjects": settings.trainer.balance_subjects,
        **{f"report.{key}": getattr(report, key) for key in ("averages", "windows", "electrodes")},
    }
    if settings.trainer.splices is not None:
        Splices(trials[:1], settings.trainer.splices)
    for name, is_set in for_classes.items():
        if is_set and not isinstance(task, Classification):
            raise InputError(f"{name} is for classes of whole trials; turn it off")
    for name in ("time_shift", "stretch") if trials.windowing.frame else ():
        if settings.trainer.augment.get(name):
            raise InputError(
                f"trainer.augment.{name} would move the signal away from its frames' labels; turn "
                "it off, as every window is cropped at random already"
            )
    if report.flash_interval is not None and len(trials.classes) != 2:
        raise InputError("report.flash_interval is for two classes, the target last; pass null")
    for name, channels in (report.electrodes or {}).items():
        wanted = channels or trials.channels
        called(f"report.electrodes.{name}", match_channels, wanted, trials.channels)


def _check_people_apart(trials: Trials, fold: Fold) -> None:
    both = np.intersect1d(trials.subject[fold.train], trials.subject[fold.test])
    if len(both) and labels_people(trials):
        raise InputError(
            f"{both[0]} is on both sides of {fold.name}, so a model could tell their label by "
            "knowing them; hold whole subjects out, as split=people does"
        )


def _try_model(trials: Trials, task: Task, settings: Settings) -> None:
    """Fit and save a throwaway model on a few trials. Options that it cannot serve are unset."""
    try:
        model = trial_fit(settings.trained, trials, task, settings.options)
    except InputError as error:
        unset = [f"band.{key}" for key, value in settings.band.items() if value is None]
        if unset and "None" in str(error):
            raise InputError(
                f"{'=null and '.join(unset)}=null, but this model needs a number of hertz there "
                f"({error}); give one, or choose another model"
            ) from error
        if trials.windowing.frame and "y has shape" in str(error):
            raise InputError(
                f"the data labels every frame, but the model whole trials ({error}); use model=unet"
            ) from error
        raise
    with tempfile.TemporaryDirectory() as folder:
        save(model, folder)
    settings.origin = "; ".join(filter(None, (vars(m).get("_origin") for m in model.modules())))
    trainer = settings.trainer
    is_solved = trainer.linear_probe and linear_heads(model.pipeline)  # by its closed form
    trainer.max_epochs = 0 if is_solved else epochs_for(model, settings.options)
    with frozen(model.pipeline, trainer):
        for name in trainer.stage_lr or ():
            part_named(model.pipeline, name, "trainer.stage_lr")
    is_random = is_untrained(model) and not (settings.origin and linear_heads(model.pipeline))
    if is_random and not (settings.trainer.max_epochs or settings.personal.epochs):
        warnings.warn(
            "the model has weights that no closed-form fit sets, and trainer.max_epochs=0 leaves "
            "them untrained; raise it",
            stacklevel=2,
        )
    if settings.causal:
        check_causal(model)
    if settings.trainer.balance_subjects:
        weights_within_subjects(trials)
        heads = [h for h in linear_heads(model.pipeline) if isinstance(h, LogisticRegression)]
        if not (heads or settings.trainer.max_epochs):
            warnings.warn(
                "trainer.balance_subjects has no effect, as it acts on a LogisticRegression or on "
                "tuning, and there is neither",
                stacklevel=2,
            )
    is_asked = settings.options.pretrain or settings.report.calibration
    if is_asked and personal_epochs(model, settings.options) is None:
        notify(
            "pretrain and report.calibration are left out, as nothing would adapt this model to a "
            "person: it needs a linear classifier at its end, or tuning"
        )
        settings.pretrain, settings.report.calibration = False, None


def try_lightning(settings: Any, n_classes: int) -> None:
    """Build the loggers and all else that is configured for Lightning, to find mistakes."""
    options = settings.trainer
    for key, made in logger_factories(settings).items():
        check_logger(key, made)
    parts = options.callbacks, options.optimizer, options.scheduler, options.loss, options.strategy
    if options.others or any(parts):
        from eegtorch.training.engine._configured import check_configured

        check_configured(dataclasses.replace(options, accelerator="cpu"), n_classes)
