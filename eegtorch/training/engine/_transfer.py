"""Across people: align their trials, and start from a saved model."""

import copy
import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import torch

from eegtorch.core.channels import match_channels
from eegtorch.data import Trials
from eegtorch.data.internal import TrialStore, as_trials
from eegtorch.errors import InputError
from eegtorch.filters import resample
from eegtorch.models import Adaptation, Alignment, Model
from eegtorch.models.internal import RunningAlignment, Shares, spread_over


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


def is_tunable(model: Model) -> bool:
    """Whether it has something that a gradient can move."""
    return any(parameter.requires_grad for parameter in model.parameters())


def check_tunable(model: Model) -> None:
    """Require that."""
    if not is_tunable(model):
        raise InputError(
            "the model to start from has nothing to tune; train one with learnable stages"
        )


def fine_tune(
    model: Model,
    trials: Trials,
    *,
    epochs: int = 20,
    lr: float = 0.005,
    batch_size: int = 32,
    seed: int = 0,
) -> Model:
    """Tune a copy of a saved model by gradient, on a few trials of a new person.

    The trials are matched to the model's channels, sampling rate and classes, and are aligned if
    the model has an alignment. Every epoch is run, because so few trials leave none for early
    stopping.

    Args:
        model: A fitted model with learnable stages. It is left unchanged.
        trials: Labelled ``data.Trials`` or MNE ``Epochs``, with the model's class names and window
            length.
        epochs: The number of passes over the trials.
        lr: Learning rate.
        batch_size: The number of trials in a batch.
        seed: Seeds the order of the batches and any other random draw of the tuning.

    Returns:
        The tuned copy, in eval mode. It has no ``alarm_rates``, as tuning outdates them.
    """
    from eegtorch._runtime.config import resolved
    from eegtorch._runtime.hydra_loader import compose
    from eegtorch.training.engine._tune import tune
    from eegtorch.training.run._settings import settings_from

    check_tunable(model)
    options = {"max_epochs": epochs, "lr": lr, "batch_size": batch_size}
    config = compose(
        "train", ["output=none", f"seed={seed}", *(f"trainer.{k}={v}" for k, v in options.items())]
    )
    settings, trials, tuned = (
        settings_from(resolved(config)),
        matched(as_trials(trials), model),
        copy.deepcopy(model),
    )
    tuned.alarm_rates = None  # tuning outdates them
    if model.adaptation is not None:
        trials = aligned(trials, model.alignment, model.adaptation)
    elif model.alignment is not None:
        x = trials.read()
        trials = dataclasses.replace(trials, x=model.alignment.matrix(x, trials.sfreq) @ x)
    with tempfile.TemporaryDirectory() as folder:
        tune(
            tuned.pipeline.to(settings.trainer.device),
            trials,
            None,
            epochs,
            settings.trainer,
            seed=seed,
            log=Path(folder, "log.csv"),
            checkpoint=Path(folder, "fit.ckpt"),
            on_epoch=lambda _: None,
        )
    return tuned.eval()
