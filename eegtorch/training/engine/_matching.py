"""Make trials what a model takes: aligned, and in its channels, rate and classes."""

import dataclasses

import numpy as np
import torch

from eegtorch._runtime.notices import notify
from eegtorch.core.channels import channel_key, match_channels
from eegtorch.data import Trials
from eegtorch.data.internal import TrialStore, listed
from eegtorch.errors import InputError
from eegtorch.filters import resample
from eegtorch.models import Adaptation, Alignment, Model
from eegtorch.models.internal import RunningAlignment, Shares, spread_over
from eegtorch.spatial import MapChannels

_BATCH = 256


def aligned(
    trials: Trials, alignment: Alignment | None, adaptation: Adaptation | None = None
) -> Trials:
    """As ``predict`` aligns each recording; without ``adaptation``, by its subject's others."""
    if alignment is None:
        return trials
    if trials.derives_montage:
        raise InputError("align is for cued trials, not for a seizure corpus; leave it out")
    store, recordings = TrialStore(_room(trials)), trials._recordings()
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


def conformed(trials: Trials, model: Model) -> Trials:
    """Return the trials at the model's rate, in its channels, and if it has them in its classes."""
    if sorted(trials.classes) == sorted(model.classes) and not trials.regression:
        numbers = torch.tensor([model.classes.index(name) for name in trials.classes])
        y = numbers.to(trials.y.dtype)[trials.y.long().clamp(min=0)].where(trials.y >= 0, trials.y)
        if not (trials.background and numbers[0]):
            trials = dataclasses.replace(trials, y=y, classes=model.classes)
    channels = list(trials.channels) if model._takes_any_channels else model.channels
    missing, own = trials.missing_channels or model.missing_channels, list(trials.channels)
    if (own, trials.sfreq) == (channels, model.sfreq):
        return dataclasses.replace(trials, missing_channels=missing)
    try:
        rows, mapping = match_channels(channels, own), None
    except InputError:
        mapping, missing = MapChannels(channels, own, positions=trials.positions), "interpolate"
        absent = [name for name in channels if channel_key(name) not in map(channel_key, own)]
        notify(f"the data lacks {listed(absent)} of the model's channels, which are interpolated")
    size, store = round(trials.windowing.duration * model.sfreq), TrialStore(_room(trials))
    blocks: list[tuple[int, list[int] | None]] = []
    for x in trials.x.split(_BATCH):
        x = resample(x[:, rows] if mapping is None else mapping(x), trials.sfreq, model.sfreq)
        blocks.append((store.add(x[..., np.arange(size).clip(max=x.shape[-1] - 1)]), None))
    x = store.joined(blocks)
    return dataclasses.replace(
        trials, x=x, channels=channels, sfreq=model.sfreq, missing_channels=missing
    )


def _room(trials: Trials) -> float | None:
    """Trials that are on disk stay there."""
    return None if isinstance(trials.x, torch.Tensor) else 0


def has_same_answers(trials: Trials, model: Model) -> bool:
    """Return whether the model gives what these trials are labelled with."""
    kinds = ((list(one.classes), one.regression, one.windowing.frame) for one in (trials, model))
    return next(kinds) == next(kinds)


def has_same_length(trials: Trials, model: Model) -> bool:
    """Return whether the trials last as long as the model's window, to half a sample."""
    return abs(trials.windowing.duration - model.windowing.duration) <= 0.5 / model.sfreq


def matched(trials: Trials, model: Model) -> Trials:
    """As :func:`conformed`, but raise unless they have the model's classes and length."""
    if not has_same_answers(trials := conformed(trials, model), model):
        raise InputError(
            f"the data has the classes {', '.join(trials.classes)}, but the model "
            f"{', '.join(model.classes) or 'none'}; give the data's events those names"
        )
    if not has_same_length(trials, model):
        raise InputError(
            f"the trials last {trials.windowing.duration:g} s, but the model takes "
            f"{model.windowing.duration:g} s; cut them alike"
        )
    return trials
