"""The optimiser, loss, callbacks and Trainer of one tuning, as the config gives them."""

import inspect
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ProgressBar
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy
from torch import Tensor

from eegtorch._runtime.targets import built, called, factory, several
from eegtorch.core.checks import check_choice
from eegtorch.errors import InputError
from eegtorch.training.engine._lightning import FixedEnvironment, honest_exits, quiet_lightning
from eegtorch.training.engine._options import TrainerOptions


def loss_of(options: TrainerOptions, class_weights: Tensor) -> Any:
    """A function of logits and labels, or None for the default. Its ``weight`` is the classes'."""
    if options.loss is None:
        return None
    regression = len(class_weights) == 1
    weight = None if options.class_weight is None or regression else class_weights
    made = factory("trainer.loss", options.loss, weight=weight)
    if isinstance(given := made.keywords.get("weight"), list):
        made = partial(made, weight=torch.tensor(given, dtype=class_weights.dtype))
    loss = called("trainer.loss", made) if inspect.isclass(made.func) else made
    return partial(_by_frame, loss, regression)


def _by_frame(loss: Any, regression: bool, output: Tensor, y: Tensor) -> Any:
    """Give the loss any frames as if they were trials, without those that have no label."""
    if output.ndim == 3 and y.is_floating_point():
        output, y, regression = output[y.isfinite()][:, None], y[y.isfinite()], True
    elif output.ndim == 3:
        output, y = output.mT[y >= 0], y[y >= 0].long()
    # Torch's losses would broadcast ``(trial, 1)`` against ``(trial,)``.
    return loss(output[:, 0], y.to(output)) if regression else loss(output, y)


def optimising(options: TrainerOptions, n_batches: int) -> dict[str, Any]:
    """For ``Tuner``. A schedule spans ``max_epochs``, so that a refit repeats its start."""
    found: dict[str, Any] = {"lr": options.lr, "weight_decay": options.weight_decay}
    if options.optimizer is not None:
        made = factory("trainer.optimizer", options.optimizer, **found)
        found["optimizer"] = partial(called, "trainer.optimizer", made)
    if (section := options.scheduler) is not None:
        section = dict(section) if isinstance(section, Mapping) else {"name": section}
        interval = found["scheduler_interval"] = section.pop("interval", "epoch")
        check_choice("trainer.scheduler.interval", interval, ("epoch", "step"))
        steps = -(-n_batches // options.others.get("accumulate_grad_batches", 1))
        total = (options.max_epochs or 1) * (steps if interval == "step" else 1)
        made = factory("trainer.scheduler", section, total_steps=total, T_max=total)
        found["scheduler"] = partial(called, "trainer.scheduler", made)
    return found


def make_trainer(
    options: TrainerOptions,
    *,
    epochs: int,
    validates: bool,
    folder: Path,
    callbacks: Sequence[Any] = (),
    plugins: Sequence[Any] = (),
    loggers: Sequence[Any] = (),
) -> lightning.Trainer:
    """With the config's callbacks and plugins before ours. ``folder`` is for what they write."""
    others = {key: built(f"trainer.{key}", value) for key, value in options.others.items()}
    if others.pop("use_distributed_sampler", False):
        raise InputError("eegtorch divides each batch itself; leave out use_distributed_sampler")
    if others.get("enable_checkpointing") is False:
        callbacks = [one for one in callbacks if not isinstance(one, Checkpoint)]
    own = others.pop("plugins", None) or []
    theirs, device = _callbacks(options, validates, folder), options.tuning_device
    arguments = {
        "enable_progress_bar": any(isinstance(one, ProgressBar) for one in theirs),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "log_every_n_steps": 1,
        "default_root_dir": folder,
        **others,
        "accelerator": device.type,
        "devices": options.devices if device.index is None else [device.index],
        "num_nodes": options.num_nodes,
        "strategy": _strategy(options),
        "use_distributed_sampler": False,
        "precision": options.precision,
        "max_epochs": epochs,
        "gradient_clip_val": options.gradient_clip_val,
        "callbacks": [*theirs, *callbacks],
        "plugins": [*(own if isinstance(own, list) else [own]), *plugins],
        "logger": list(loggers) or False,
    }
    if not validates:
        arguments["limit_val_batches"] = 0
    trainer: lightning.Trainer = called("trainer", lightning.Trainer, **arguments)
    strategy = trainer.strategy
    in_place = type(strategy).__name__ != "DeepSpeedStrategy" and (
        isinstance(strategy, DDPStrategy) and strategy._start_method == "popen"
    )
    if not (in_place or (isinstance(strategy, SingleDeviceStrategy) and options.n_ranks == 1)):
        raise InputError(
            f"trainer.strategy={options.strategy} shards the model or starts its own processes; "
            "give ddp or a DDPStrategy, or use Tuner in a Trainer of your own"
        )
    return trainer


def check_configured(options: TrainerOptions, n_classes: int) -> None:
    """Build everything once, so that a mistake is found before any work."""
    weights = torch.ones(n_classes)
    if (loss := loss_of(options, weights)) is not None:
        value = called("trainer.loss", loss, torch.eye(n_classes), torch.arange(n_classes))
        if not isinstance(value, Tensor) or value.ndim != 0:
            raise InputError("trainer.loss must give one number for a batch's logits and labels")
    makers = optimising(options, 1)
    optimizer = makers.get("optimizer", torch.optim.AdamW)([torch.nn.Parameter(weights)])
    makers.get("scheduler", id)(optimizer)
    with quiet_lightning(), honest_exits(), tempfile.TemporaryDirectory() as folder:
        given = {"epochs": 1, "validates": True, "plugins": [FixedEnvironment(options)]}
        make_trainer(options, folder=Path(folder), **given)  # type: ignore[arg-type]
    if options.max_epochs == 0:
        warnings.warn(
            "the options for Lightning have no effect, as trainer.max_epochs is 0 and nothing is "
            "tuned; raise it",
            stacklevel=2,
        )


def _callbacks(options: TrainerOptions, validates: bool, folder: Path) -> list[Any]:
    found = []
    for key, section in several("trainer.callbacks", options.callbacks).items():
        made = factory(key, section, dirpath=folder)
        if section.get("dirpath"):  # a folder for each tuning
            made = partial(made, dirpath=Path(section["dirpath"], *folder.parts[-3:]))
        if not validates and str(made.keywords.get("monitor")).startswith("val"):
            if inspect.isclass(made.func) and issubclass(made.func, EarlyStopping):
                continue
            made = partial(made, monitor="train_loss")
        if not isinstance(callback := called(key, made), lightning.Callback):
            raise InputError(f"{key} is a {type(callback).__name__}; give a lightning.Callback")
        found.append(callback)
    return found


def _strategy(options: TrainerOptions) -> Any:
    if options.strategy in (None, "auto", "ddp"):
        alone = options.n_ranks == 1  # where DDP would change nothing
        return "auto" if alone else DDPStrategy(find_unused_parameters=True)
    return built("trainer.strategy", options.strategy)
