"""A whole run of ``eegtorch pretrain``."""

import copy
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig, OmegaConf
from torch import Tensor
from tqdm import tqdm

from eegtorch._runtime.config import escaped, without_variables
from eegtorch._runtime.files import write_json, write_text
from eegtorch._runtime.folders import locked
from eegtorch._runtime.hydra_loader import compose
from eegtorch._runtime.notices import notify
from eegtorch._runtime.targets import called, factory, result_of
from eegtorch.core.checks import check_choice
from eegtorch.data import Trials
from eegtorch.data.internal import as_trials, describe_channels, describe_subjects, validation_split
from eegtorch.errors import InputError
from eegtorch.kernels import backend
from eegtorch.models import Model, Pipeline, Windowing, save
from eegtorch.models.internal import keys_of
from eegtorch.training.engine._cache import by_name
from eegtorch.training.engine._options import TrainerOptions
from eegtorch.training.engine._parameters import is_tunable, outputs
from eegtorch.training.engine._ranks import on_rank_zero
from eegtorch.training.engine._sampling import sample, seeded
from eegtorch.training.engine._workspace import Curve, Workspace, best_epoch
from eegtorch.training.report._collapse import collapse_metrics, render_pretraining
from eegtorch.training.run._loggers import FitLog
from eegtorch.training.run._output import Output, resumed
from eegtorch.training.run._plan import try_lightning
from eegtorch.training.run._resuming import Digest
from eegtorch.training.run._scores import versions
from eegtorch.training.run._settings import ModelSettings, with_trainer
from eegtorch.training.tasks._pretraining import OBJECTIVES, Objective, Pretraining

_FITTED, _JUDGED = 512, 2048  # windows


@dataclass
class _Settings:
    output: str
    seed: int
    overwrite: bool
    resume: bool
    objective: str
    masked: dict[str, Any]
    contrastive: dict[str, Any]
    data: dict[str, Any]
    model: ModelSettings
    trainer: TrainerOptions
    given: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, OBJECTIVES)
        if self.overwrite and self.resume:
            raise InputError("overwrite=true and resume=true contradict each other; pass one")
        trainer = self.trainer
        for name in ("loss", "linear_probe", "balance_subjects", "capture", "freeze", "stage_lr"):
            if getattr(trainer, name):
                raise InputError(f"trainer.{name} is not for pretraining; leave it out")
        if trainer.max_epochs is None:
            trainer.max_epochs = trainer.epochs_on_request


def pretraining_config(
    overrides: Sequence[str], *, config_dir: str | os.PathLike[str] | None = None
) -> DictConfig:
    """The config that ``eegtorch pretrain`` would use for these command-line options.

    Args:
        overrides: The options, such as ``["data.root=[A,B]", "output=runs/encoder"]``.
        config_dir: A folder with config groups of your own, to search beside the shipped ones.

    Returns:
        The Hydra config, for :func:`pretrain`.
    """
    return compose("pretrain", overrides, config_dir)


def pretrain(config: DictConfig) -> dict[str, Any]:
    """Run ``eegtorch pretrain``: train an encoder on recordings without their labels.

    It writes ``model``, ``metrics.json`` and ``report.html`` to the config's ``output``.

    Args:
        config: A config from :func:`pretraining_config`.

    Returns:
        The content of ``metrics.json``; an empty dictionary in a rank above 0.
    """
    content = resumed(without_variables(config, [_Settings]), "pretrain")
    settings = with_trainer(_Settings, content)

    def alone() -> dict[str, Any]:
        with locked(Path(settings.output)):
            return _run(settings, content)

    return on_rank_zero(settings.trainer, alone) or {}


def _run(settings: _Settings, content: dict[str, Any]) -> dict[str, Any]:
    options, output = settings.trainer, Output(settings, "pretrain")
    if output.finished:
        return dict(json.loads((output.path / "metrics.json").read_bytes()))
    train = trials = _windows(settings)
    held = None
    if options.validation_fraction:
        fold = validation_split(trials, options.validation_fraction, settings.seed)
        train, held = trials[fold.train], trials[fold.test]
    objective, model = _untrained(settings, train)
    if options.max_epochs:
        try_lightning(settings, 1)
    recordings = dict.fromkeys(zip(trials.subject.tolist(), trials.run.tolist(), strict=True))
    notify(describe_subjects(subject for subject, _ in recordings))
    notify(describe_channels(trials.channels, dict(trials.left_out)))
    config = OmegaConf.to_yaml(escaped(content))
    output.begin(Digest.of(trials, str(settings.data["_target_"]), False), config)

    judged = sample(held or train, _JUDGED, settings.seed)
    features = {"untrained": _features(model.pipeline, judged, options)}
    curve = _tune(settings, output, objective, train, held) if options.max_epochs else []
    if curve:
        features["pretrained"] = _features(model.pipeline, judged, options)
    save(model, output.path / "model", overwrite=True)
    epochs = best_epoch(curve) if curve and held else options.max_epochs
    metrics = {
        "objective": settings.objective,
        "epochs": epochs,
        "loss": next((row for row in curve if row["epoch"] == epochs), None),
        **collapse_metrics(features),
        "n_windows": len(train),
        "hours": len(train) * trials.windowing.duration / 3600,
        "subjects": train.subjects,
        "validation_subjects": held.subjects if held else [],
        "channels": list(trials.channels),
        "simulated": trials.simulated,
        "seed": settings.seed,
        "device": str(options.device),
        "kernels": backend(options.device),
        "versions": versions(),
    }
    page = render_pretraining(metrics, features, judged, curve, objective.name, config)
    write_text(output.path / "report.html", page)
    write_json(output.path / "metrics.json", metrics)
    output.finish()
    return metrics


def _windows(settings: _Settings) -> Trials:
    """Load the windows that are whole. A loader of trials may be used too, less its labels."""
    trials = as_trials(result_of("data", settings.data))
    if trials.windowing.frame is None:
        return replace(
            trials,
            y=torch.zeros(len(trials), dtype=torch.long),
            classes=["eeg"],
            regression=False,
            strata=None,
        )
    if not (whole := (trials.y >= 0).flatten(1).all(1).numpy()).any():
        raise InputError("no window is free of gaps and flat stretches; shorten data.window")
    return trials[whole]


def _untrained(settings: _Settings, train: Trials) -> tuple[Objective, Model]:
    """Build the encoder, which the objective and the model share."""
    stages = {k: v for k, v in by_name(copy.deepcopy(settings.model.stages)).items() if k != "head"}
    few, device = sample(train, _FITTED, settings.seed), settings.trainer.device
    x = few.read().to(device)
    with seeded(settings.seed, device):
        pipeline = Pipeline(stages, sfreq=train.sfreq, channels=train.channels)
        pipeline.fit(x, None, **few.keyed(keys_of(pipeline)))
        if not is_tunable(pipeline):
            raise InputError(
                "the model has no weights to pretrain; use model=encoder or model=unet"
            )
        sizes = train.sfreq, _features(pipeline, few[:1], settings.trainer).shape[1]
        name = settings.objective
        made = factory(name, {"_target_": OBJECTIVES[name], **getattr(settings, name)})
        objective = called(name, made, pipeline, x.cpu(), *sizes).to(device)
    model = Model(
        pipeline,
        channels=train.channels,
        sfreq=train.sfreq,
        classes=[],
        windowing=Windowing(train.windowing.duration),
        missing_channels="zero" if pipeline._takes_any_channels else train.missing_channels,
    )
    return objective, model


def _features(pipeline: Any, trials: Trials, options: TrainerOptions) -> np.ndarray:
    found: Tensor = outputs(pipeline, trials, options)
    return (found.mean(-1).flatten(1) if found.ndim > 2 else found).numpy()


def _tune(
    settings: _Settings, output: Output, objective: Objective, train: Trials, held: Trials | None
) -> Curve:
    from eegtorch.training.engine._tune import Tuning  # Lightning takes seconds to import

    options, epochs = settings.trainer, settings.trainer.max_epochs or 0
    bar = tqdm(total=epochs, unit="epoch", disable=not options.progress, mininterval=1)

    def status(text: str) -> None:
        bar.update(int(text.rpartition(" ")[2]) - bar.n)

    with bar, FitLog(settings, "pretrain") as log:
        workspace = Workspace(output.path / "logs", output.state, status, log.loggers)
        tuning = Tuning(
            objective, train, held, Pretraining(), options, epochs, settings.seed, objective.block
        )
        return tuning.run(workspace, "fit", None, competes=False)
