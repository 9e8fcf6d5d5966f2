"""The trials of a run and their task."""

import dataclasses
import warnings

import numpy as np

from eegtorch._runtime.targets import called, factory, result_of
from eegtorch.core.events import rule_from
from eegtorch.data import Trials
from eegtorch.data.internal import (
    as_trials,
    is_constant_within,
    is_epochs,
    labels_people,
    numbered,
)
from eegtorch.errors import InputError
from eegtorch.inference.internal import check_classes
from eegtorch.training.engine._matching import conformed
from eegtorch.training.engine._transfer import check_start
from eegtorch.training.run._resuming import Digest
from eegtorch.training.run._settings import Settings
from eegtorch.training.tasks._detection import FindsSeizures
from eegtorch.training.tasks._task import Task
from eegtorch.training.tasks._usual import usual_task


def load_trials(settings: Settings) -> tuple[Trials, Task, Digest]:
    """Return the data set that the config names, what is to be learnt from it, and its digest."""
    trials = result_of("data", settings.data)
    if not (isinstance(trials, Trials) or is_epochs(trials)):
        raise InputError(
            f"data._target_ returned a {type(trials).__name__}; it must return "
            "eegtorch.data.Trials or MNE Epochs"
        )
    task = task_for(trials := as_trials(trials), settings)
    check_classes((trials := task.prepare(trials)).classes)
    if settings.start is not None:
        trials = conformed(trials, settings.start)
        check_start(settings.start, trials, task, settings.trainer)
    if settings.shuffle_labels:
        trials = _shuffled(trials, settings.seed)
    _check_adaptation(trials, settings)
    aligns = settings.options.alignment is not None
    return trials, task, Digest.of(trials, str(settings.data["_target_"]), aligns)


def task_for(trials: Trials, settings: Settings) -> Task:
    """Build the config's task, or the one that the trials' flags stand for."""
    is_eventless = trials.windowing.frame and not trials.background
    rule = None if is_eventless else rule_from(settings.detection)
    known = {"alarms_per_hour": settings.alarms_per_hour, "inner_folds": settings.inner_folds}
    known["same_people"] = str(settings.split["_target_"]).endswith(".split_by_recording")
    section = settings.task or {"_target_": usual_task(trials)}
    task = called("task", factory("task", section, rule=rule, **known))
    if not isinstance(task, Task):
        raise InputError(f"task is a {type(task).__name__}; derive it from training.Classification")
    if settings.alarms_per_hour is not None and not isinstance(task, FindsSeizures):
        raise InputError(
            "alarms_per_hour is for detecting seizures, with data=seizures; pass "
            "alarms_per_hour=null"
        )
    return task


def _check_adaptation(trials: Trials, settings: Settings) -> None:
    adaptation = settings.options.adaptation if settings.init is None else None
    if trials.windowing.frame and (settings.align or settings.recentre):
        raise InputError("a model that labels frames neither aligns nor re-centres; leave that out")
    is_constant = is_constant_within(trials.y, numbered(trials.subject, trials.run))
    if settings.recentre and (is_constant or trials.timelines is not None):
        raise InputError(
            "recentre=true gives every recording the same mean score, so it needs the classes "
            "mixed within each, in the usual shares; pass recentre=false"
        )
    if (
        settings.align
        and not trials.derives_montage
        and (labels_people(trials) or (is_constant and adaptation))
    ):
        warnings.warn(
            "each recording has one label, and align gives all the same mean covariance, which may "
            "be what tells them apart; compare with align=null",
            stacklevel=2,
        )
    if (
        adaptation
        and adaptation.mode == "recording"
        and (fewest := min(map(len, trials._recordings()))) < 5
    ):
        raise InputError(
            f"a recording has only {fewest} trials to adapt to, and needs 5; leave it out, or pass "
            "adaptation=running"
        )


def _shuffled(trials: Trials, seed: int) -> Trials:
    y, generator = trials.y.clone(), np.random.default_rng(seed)
    for subject, run in dict.fromkeys(zip(trials.subject, trials.run, strict=True)):
        here = np.flatnonzero((trials.subject == subject) & (trials.run == run))
        y[here] = trials.y[generator.permutation(here)]
    if labels_people(trials):
        people = numbered(trials.subject)
        labels = trials.y[np.unique(people, return_index=True)[1]]
        return dataclasses.replace(trials, y=labels[generator.permutation(len(labels))][people])
    if y.equal(trials.y):
        raise InputError(
            "shuffle_labels=true permutes labels within each recording, which changes nothing "
            "when each holds one class; leave it out"
        )
    return dataclasses.replace(trials, y=y)
