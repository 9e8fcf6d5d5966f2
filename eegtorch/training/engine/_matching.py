"""Make trials what a model takes: aligned, and in its channels, rate and classes."""

import dataclasses

import numpy as np
import torch

from eegtorch.core.channels import match_channels
from eegtorch.data import Trials
from eegtorch.data.internal import TrialStore
from eegtorch.errors import InputError
from eegtorch.filters import resample
from eegtorch.models import Adaptation, Alignment, Model
from eegtorch.models.internal import RunningAlignment, Shares, spread_over
from eegtorch.training.engine._parameters import is_tunable


def aligned(
    trials: Trials, alignment: Alignment | None, adaptation: Adaptation | None = None
) -> Trials:
    """As ``predict`` aligns each recording; without ``adaptation``, by its subject's others."""
    if alignment is None:
        return trials
    if trials.derives_montage:
        raise InputError("align is for cued trials, not for a seizure corpus; leave it out")
    store, recordings = (
        TrialStore(None if isinstance(trials.x, torch.Tensor) else 0),
        trials._recordings(),
    )
    for rows in recordings:
        x = trials.read(rows)
        if adaptation is None:
            x = alignment.matrix(_other_recordings(trials, rows), trials.sfreq) @ x
        elif adaptation.mode == "running":
            shares = Shares(trials.windowing.duration, adaptation.memory)
            x = RunningAlignment(alignment, trials.sfreq)(x, shares(trials.onset[rows].tolist()))
        else:
            seen = x[spread_over(len(x))]
            x = alignment.matrix(seen[(seen.amax(2) > seen.amin(2)).any(1)], trials.sfreq) @ x
        store.add(x)
    joined = store.joined([(k, None) for k in range(len(recordings))])
    return dataclasses.replace(trials, x=joined[np.concatenate(recordings).argsort()])


def _other_recordings(trials: Trials, rows: np.ndarray) -> torch.Tensor:
    subject, run = trials.subject[rows[0]], trials.run[rows[0]]
    others = np.flatnonzero((trials.subject == subject) & (trials.run != run))
    if not len(others):
        raise InputError(
            f"align needs a second recording of {subject}, as none is aligned by the trials that "
            "it is scored on; add one, or pass adaptation=recording"
        )
    return trials.read(others)


def matched(trials: Trials, model: Model) -> Trials:
    """The trials in the model's channels, rate and order of classes."""
    if sorted(trials.classes) != sorted(model.classes) or trials.regression != model.regression:
        raise InputError(
            f"the data has the classes {', '.join(trials.classes)}, but the model to start from "
            f"{', '.join(model.classes)}; give the data's events those names"
        )
    if abs(trials.windowing.duration - model.windowing.duration) > 0.5 / model.sfreq:
        raise InputError(
            f"the trials last {trials.windowing.duration:g} s, but the model to start from takes "
            f"{model.windowing.duration:g} s; cut them alike"
        )
    if not trials.regression:
        y = torch.tensor([model.classes.index(name) for name in trials.classes])[trials.y]
        trials = dataclasses.replace(trials, y=y, classes=model.classes)
    if (list(trials.channels), trials.sfreq) == (model.channels, model.sfreq):
        return trials
    x = resample(
        trials.read()[:, match_channels(model.channels, trials.channels)], trials.sfreq, model.sfreq
    )
    size = round(model.windowing.duration * model.sfreq)
    x = x[..., np.arange(size).clip(max=x.shape[-1] - 1)]
    return dataclasses.replace(trials, x=x, channels=model.channels, sfreq=model.sfreq)


def check_tunable(model: Model) -> None:
    """Raise unless the model can be tuned."""
    if not is_tunable(model):
        raise InputError(
            "the model to start from has nothing to tune; train one with learnable stages"
        )
