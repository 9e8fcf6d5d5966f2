"""Decide every fit of a run, and check it, before any long work."""

import dataclasses
import re
import tempfile
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from eegtorch._runtime.notices import notify
from eegtorch.classifiers import LogisticRegression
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
from eegtorch.training.engine._augmentation import augment_for
from eegtorch.training.engine._fit import Fitter, stops_early
from eegtorch.training.engine._heads import linear_heads
from eegtorch.training.engine._loggers import check_logger, logger_factories
from eegtorch.training.engine._personal import can_be_personal
from eegtorch.training.engine._sampling import weights_within_subjects
from eegtorch.training.run._causal import check_causal
from eegtorch.training.run._operating_point import inner_folds
from eegtorch.training.run._settings import Settings, call_target

_PROBE_TRIALS = 8  # of each class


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


def plan(trials: Trials, settings: Settings) -> list[Group]:
    """The groups and their folds. Raises whatever error training on them would raise later."""
    if settings.alarms_per_hour is not None and trials.timelines is None:
        raise InputError(
            "alarms_per_hour is for detecting seizures, with data=seizures; pass "
            "alarms_per_hour=null"
        )
    if trials.regression and augment_for(trials, vars(settings.trainer.augment))._needs_y:
        raise InputError(
            "of trainer.augment, recombine, background, amplify, artifacts and discharges go by "
            "class, and a quantity has none; set them to 0"
        )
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
        try:
            part = trials[index]
            _check_classes(part, "the data")
            groups.append(Group(name, index, call_target("split", split, part)))
            for fold in groups[-1].folds:
                _check_people_apart(part, fold)
                _check_classes(part[fold.train], f"the training set of {fold.name}")
                if stops_early(settings):
                    validation_split(
                        part[fold.train], settings.trainer.validation_fraction, settings.seed
                    )
            for train in groups[-1].training_sets if settings.alarms_per_hour is not None else ():
                inner_folds(trials, index, train, settings.inner_folds)
        except InputError as error:
            raise InputError(str(error) if name == "all" else f"subject {name}: {error}") from error
    folder, count = Counter(group.folder.casefold() for group in groups).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} subjects would share the folder {folder}; rename all but one")
    _try_model(trials[groups[0].members], settings)
    _try_lightning(settings, len(trials.classes))
    return groups


def announce(trials: Trials, settings: Settings) -> None:
    """Say whom and what was read, once the checks have passed and before the long work."""
    recordings = dict.fromkeys(zip(trials.subject.tolist(), trials.run.tolist(), strict=True))
    notify(describe_subjects(subject for subject, _ in recordings))
    notify(describe_channels(trials.channels, dict(trials.left_out)))
    if settings.pretrain and not (settings.pretrains and len(trials.subjects) > 1):
        notify("pretrain does nothing here, as it needs several subjects and a split within each")


def _check_people_apart(trials: Trials, fold: Fold) -> None:
    both = np.intersect1d(trials.subject[fold.train], trials.subject[fold.test])
    if len(both) and labels_people(trials):
        raise InputError(
            f"{both[0]} is on both sides of {fold.name}, so a model could tell their label by "
            "knowing them; hold whole subjects out, as split=people does"
        )


def _check_classes(trials: Trials, what: str) -> None:
    if trials.regression:
        if trials.y.min() == trials.y.max():
            raise InputError(
                f"{what} has only one value of {trials.classes[0]}; add recordings or choose "
                "another split"
            )
        return
    present = set(trials.y.tolist())
    if missing := [name for k, name in enumerate(trials.classes) if k not in present]:
        raise InputError(
            f"{what} has no trial of {', '.join(missing)}; each class must occur in at least two "
            "of the parts that are held out, so add recordings or choose another split"
        )


def _try_model(trials: Trials, settings: Settings) -> None:
    """Fit and save a throwaway model on a few trials. Options that it cannot serve are unset."""
    y = trials.y.numpy()
    if trials.regression:  # the lowest and the highest stand in for classes
        few = trials[np.unique(y.argsort()[np.r_[:_PROBE_TRIALS, -_PROBE_TRIALS:0] % len(y)])]
    else:
        few = trials[np.concatenate([np.flatnonzero(y == k)[:_PROBE_TRIALS] for k in np.unique(y)])]
    augment_for(trials, vars(settings.trainer.augment)).eval()(few.read())
    # This may be a login node, and so few trials may leave no subject with every class.
    on_cpu = dataclasses.replace(settings.trainer, accelerator="cpu", balance_subjects=False)
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")  # the real fits will warn for themselves
        fitter = Fitter(few, dataclasses.replace(settings, trainer=on_cpu))
        save(model := fitter.closed_form(np.arange(len(few))), folder)
    if settings.causal:
        check_causal(model.pipeline)
    if settings.trainer.balance_subjects:
        if trials.regression:
            raise InputError("trainer.balance_subjects is for classes; set it to false")
        weights_within_subjects(trials)
        heads = [h for h in linear_heads(model.pipeline) if isinstance(h, LogisticRegression)]
        if not (heads or settings.trainer.max_epochs):
            warnings.warn(
                "trainer.balance_subjects has no effect, as it acts on a LogisticRegression or on "
                "tuning, and there is neither",
                stacklevel=2,
            )
    if (settings.pretrains or settings.report.calibration) and not can_be_personal(model, settings):
        notify(
            "pretrain and report.calibration are left out, as nothing would adapt this model to a "
            "person: it needs a linear classifier at its end, or tuning"
        )
        settings.pretrain, settings.report.calibration = False, None


def _try_lightning(settings: Settings, n_classes: int) -> None:
    options = settings.trainer
    for key, made in logger_factories(settings).items():
        check_logger(key, made)
    parts = (
        options.callbacks,
        options.optimizer,
        options.scheduler,
        options.loss,
        options.strategy,
    )
    if options.others or any(parts):
        from eegtorch.training.engine._configured import check_configured

        check_configured(dataclasses.replace(options, accelerator="cpu"), n_classes)
