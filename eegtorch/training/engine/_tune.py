"""One run of gradient tuning: seeded, stopped early, logged and resumable."""

import contextlib
import copy
import csv
import io
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import lightning
import torch
import torch.distributed as dist
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment  # type: ignore[attr-defined]
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, nn
from torch.utils.data import DataLoader

from eegtorch._runtime.files import BackgroundWriter
from eegtorch.core.numerics.classes import class_weights
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.models._evaluation import logits_of
from eegtorch.training.engine._augmentation import Augment
from eegtorch.training.engine._curves import Curve, best_epoch, weighted_loss
from eegtorch.training.engine._distributed import with_everyone
from eegtorch.training.engine._sampling import Batches, ByBatch, epoch_seed, sample
from eegtorch.training.engine._tuner import Tuner
from eegtorch.training.run._settings import TrainerSettings


def tune(
    pipeline: nn.Module,
    train: Trials,
    validation: Trials | None,
    epochs: int,
    settings: TrainerSettings,
    *,
    seed: int,
    log: Path,
    checkpoint: Path,
    on_epoch: Callable[[int], None],
    logits: Tensor | None = None,
) -> Curve:
    """Tune ``pipeline`` in place, going on from ``checkpoint`` if that exists.

    With ``validation`` it stops early and ends at its best epoch, which may be epoch 0. The curve
    is also written to ``log``, a CSV file. ``logits`` are the pipeline's for the sample of
    ``train``, if they are known already.
    """
    device = settings.device
    seen = sample(train, settings.sample_size, seed)
    validation = validation and sample(validation, settings.sample_size, seed)
    weights = class_weights(seen.y, len(train.classes), settings.class_weight).float()
    first: dict[str, float] = {"epoch": 0}
    for name, trials, known in (("train_loss", seen, logits), ("val_loss", validation, None)):
        if trials is not None:
            if known is None:
                known = logits_of(pipeline, trials.x, device, settings.batch_size)
            first[name] = float(weighted_loss(known, trials.y, weights))
    del seen
    resumes = checkpoint.exists()
    spell = _Spell(
        pipeline,
        train,
        validation,
        epochs,
        settings,
        seed,
        weights,
        first,
        log,
        checkpoint,
        resumes,
    )
    if settings.n_ranks > 1:
        pipeline.cpu()
    with_everyone(settings, partial(_take_part, spell, lambda _: None))
    monitor = _take_part(spell, on_epoch)
    if validation is not None:
        pipeline.load_state_dict(monitor.best_weights)
    pipeline.to(device).eval()
    return monitor.curve


class _Spell(NamedTuple):
    """What every rank needs for one call of :func:`tune`."""

    pipeline: nn.Module
    train: Trials
    validation: Trials | None
    epochs: int
    settings: TrainerSettings
    seed: int
    class_weights: Tensor
    first: dict[str, float]
    log: Path
    checkpoint: Path
    resumes: bool


def _take_part(spell: _Spell, on_epoch: Callable[[int], None]) -> "_Monitor":
    settings, log, checkpoint = spell.settings, spell.log, spell.checkpoint
    writer = BackgroundWriter()
    write_log = partial(writer.write, log)
    monitor = _Monitor(
        spell.pipeline, spell.first, settings.patience, spell.seed, write_log, on_epoch
    )
    module = Tuner(
        spell.pipeline,
        lr=settings.lr,
        weight_decay=settings.weight_decay,
        class_weights=spell.class_weights,
        augment=Augment(spell.train.sfreq, **vars(settings.augment)),
        compile=settings.compile,
    )
    saver = ModelCheckpoint(
        checkpoint.parent,
        checkpoint.stem,
        enable_version_counter=False,
        save_on_train_epoch_end=True,
    )
    device, precision = settings.device, cast(Any, settings.precision)
    with _quiet_lightning(), writer:
        trainer = lightning.Trainer(
            accelerator=device.type,
            devices=settings.devices if device.index is None else [device.index],
            num_nodes=settings.num_nodes,
            strategy=DDPStrategy(find_unused_parameters=True) if settings.n_ranks > 1 else "auto",
            use_distributed_sampler=False,
            precision=precision,
            max_epochs=spell.epochs,
            gradient_clip_val=settings.gradient_clip_val,
            callbacks=[monitor, saver],
            plugins=[_AtomicCheckpoints(writer), _Environment(settings)],
            logger=settings.tensorboard and TensorBoardLogger(log.parent, "", log.stem),
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            limit_val_batches=0 if spell.validation is None else 1.0,
            log_every_n_steps=1,
        )

        def loader(trials: Trials) -> DataLoader[Any]:
            batches = Batches(trials.y, settings.sample_size, settings.batch_size, spell.seed)
            parts = ByBatch(trials, trainer.global_rank, settings.n_ranks)
            return DataLoader(parts, batch_size=None, sampler=batches)

        trainer.fit(
            module,
            loader(spell.train),
            spell.validation and loader(spell.validation),
            ckpt_path=checkpoint if spell.resumes else None,
            weights_only=True,
        )
    return monitor


class _Monitor(lightning.Callback):
    """Keeps the curve and the best weights, and stops early. The untuned model competes too."""

    def __init__(
        self,
        pipeline: nn.Module,
        first: dict[str, float],
        patience: int,
        seed: int,
        write_log: Callable[[bytes], None],
        on_epoch: Callable[[int], None],
    ) -> None:
        self.curve: Curve = [first]
        self.best_weights = copy.deepcopy(pipeline.state_dict())
        self._pipeline, self._patience, self._seed = pipeline, patience, seed
        self._write_log, self._on_epoch = write_log, on_epoch

    def state_dict(self) -> dict[str, Any]:
        return {"curve": self.curve, "best_weights": self.best_weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.curve, self.best_weights = state_dict["curve"], state_dict["best_weights"]

    def on_train_start(self, trainer: lightning.Trainer, _: lightning.LightningModule) -> None:
        trainer.should_stop = self._out_of_patience()

    def on_train_epoch_start(
        self, trainer: lightning.Trainer, _: lightning.LightningModule
    ) -> None:
        torch.manual_seed(epoch_seed(self._seed + trainer.global_rank, trainer.current_epoch))

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: lightning.LightningModule) -> None:
        epoch = trainer.current_epoch + 1
        losses = {
            name: float(trainer.callback_metrics[name]) for name in self.curve[0] if name != "epoch"
        }
        if not all(map(math.isfinite, losses.values())):
            raise InputError(
                f"the loss is not finite in epoch {epoch}; lower trainer.lr or set "
                "trainer.gradient_clip_val, and standardise what goes into a network"
            )
        self.curve.append({"epoch": epoch, **losses})
        if "val_loss" in losses and best_epoch(self.curve) == epoch:
            self.best_weights = copy.deepcopy(self._pipeline.state_dict())
        trainer.should_stop = self._out_of_patience()
        table = io.StringIO()
        writer = csv.DictWriter(table, list(self.curve[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.curve)
        if trainer.is_global_zero:
            self._write_log(table.getvalue().encode())
        self._on_epoch(epoch)

    def _out_of_patience(self) -> bool:
        last = self.curve[-1]
        return "val_loss" in last and last["epoch"] - best_epoch(self.curve) >= self._patience


class _Environment(LightningEnvironment):
    """Tells Lightning of the team, so that it starts no processes and reads nothing from Slurm."""

    def __init__(self, settings: TrainerSettings) -> None:
        super().__init__()
        self._rank, self._devices = dist.get_rank() if settings.n_ranks > 1 else 0, settings.devices

    @property
    def creates_processes_externally(self) -> bool:
        """They are running already."""
        return True

    def local_rank(self) -> int:
        """Within the node."""
        return self._rank % self._devices

    def node_rank(self) -> int:
        """Of the node."""
        return self._rank // self._devices

    def teardown(self) -> None:
        """The team outlives each of Lightning's fits."""


class _AtomicCheckpoints(TorchCheckpointIO):
    def __init__(self, writer: BackgroundWriter) -> None:
        self._writer = writer

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)
        self._writer.write(Path(path), content.getvalue())


@contextlib.contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hold back the banners and tips that Lightning would repeat for every fold."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
