"""The trials of a run: read, matched to any starting model, and aligned."""

import dataclasses
import warnings

import numpy as np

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
from eegtorch.models import Adaptation, Alignment, load
from eegtorch.training.engine._transfer import aligned, check_tunable, matched
from eegtorch.training.run._digest import Digest, digest_of
from eegtorch.training.run._settings import Settings, call_target


def load_trials(settings: Settings) -> tuple[Trials, Digest]:
    """The data set that the config names, and its digest."""
    trials = call_target("data", settings.data)
    if not (isinstance(trials, Trials) or is_epochs(trials)):
        raise InputError(
            f"data._target_ returned a {type(trials).__name__}; it must return "
            "eegtorch.data.Trials or MNE Epochs"
        )
    trials = as_trials(trials)
    check_classes(trials.classes)
    alignment, adaptation = adaptation_of(settings)
    if settings.init is not None:
        check_tunable(start := load(settings.init, trust=settings.trust))
        if settings.trainer.max_epochs == 0:
            raise InputError("init needs tuning, but trainer.max_epochs is 0; raise it")
        trials = matched(trials, start)
    if settings.shuffle_labels:
        trials = _shuffled(trials, settings.seed)
    digest = digest_of(trials, settings.data["_target_"], alignment is not None)
    _check_adaptation(trials, settings)
    return aligned(trials, alignment, adaptation), digest


def adaptation_of(settings: Settings) -> tuple[Alignment | None, Adaptation | None]:
    """That of the config, or of the model that it starts from."""
    if settings.init is not None:
        start = load(settings.init, trust=settings.trust)
        return start.alignment, start.adaptation
    centre = () if settings.recentre else None  # each fit finds its own
    return settings.alignment, None if settings.mode is None else Adaptation(settings.mode, centre)


def _check_adaptation(trials: Trials, settings: Settings) -> None:
    is_constant = is_constant_within(trials.y, numbered(trials.subject, trials.run))
    if settings.recentre and (is_constant or trials.timelines is not None):
        raise InputError(
            "recentre=true gives every recording the same mean score, so it needs the classes "
            "mixed within each, in the usual shares; pass recentre=false"
        )
    if (
        settings.align
        and not trials.derives_montage
        and (labels_people(trials) or (is_constant and settings.mode))
    ):
        warnings.warn(
            "each recording has one label, and align gives all the same mean covariance, which may "
            "be what tells them apart; compare with align=null",
            stacklevel=2,
        )
    if settings.mode == "recording" and (fewest := min(map(len, trials._recordings()))) < 5:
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
