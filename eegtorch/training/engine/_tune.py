"""One run of gradient tuning: seeded, stopped early, logged and resumable."""

import contextlib
import io
import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment  # type: ignore[attr-defined]
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch import Tensor, nn
from torch.utils.data import DataLoader

from eegtorch._runtime.files import BackgroundWriter
from eegtorch.core.numerics.classes import class_weights
from eegtorch.data import Trials
from eegtorch.models.internal import logits_of
from eegtorch.training.engine._augmentation import Augment
from eegtorch.training.engine._curves import Curve, weighted_loss
from eegtorch.training.engine._monitor import Monitor
from eegtorch.training.engine._sampling import Batches, ByBatch, sample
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
    job = TuneJob(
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
    if settings.n_ranks == 1:
        monitor = job.run(on_epoch, FixedEnvironment())
    else:
        from eegtorch.training.engine._data_parallel import tune_on_all_ranks

        monitor = tune_on_all_ranks(job, on_epoch)
    if validation is not None:
        pipeline.load_state_dict(monitor.best_weights)
    pipeline.to(device).eval()
    return monitor.curve


class TuneJob(NamedTuple):
    """One call of :func:`tune`, with all that another process would need to take part."""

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

    def run(
        self,
        on_epoch: Callable[[int], None],
        environment: "FixedEnvironment",
        strategy: Any = "auto",
    ) -> Monitor:
        """Tune in this process, as its one rank or as one of several."""
        settings, log, checkpoint = self.settings, self.log, self.checkpoint
        writer = BackgroundWriter()
        write_log = partial(writer.write, log)
        monitor = Monitor(
            self.pipeline, self.first, settings.patience, self.seed, write_log, on_epoch
        )
        module = Tuner(
            self.pipeline,
            lr=settings.lr,
            weight_decay=settings.weight_decay,
            class_weights=self.class_weights,
            augment=Augment(self.train.sfreq, **vars(settings.augment)),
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
                strategy=strategy,
                use_distributed_sampler=False,
                precision=precision,
                max_epochs=self.epochs,
                gradient_clip_val=settings.gradient_clip_val,
                callbacks=[monitor, saver],
                plugins=[_AtomicCheckpoints(writer), environment],
                logger=settings.tensorboard and TensorBoardLogger(log.parent, "", log.stem),
                enable_progress_bar=False,
                enable_model_summary=False,
                num_sanity_val_steps=0,
                limit_val_batches=0 if self.validation is None else 1.0,
                log_every_n_steps=1,
            )

            def loader(trials: Trials) -> DataLoader[Any]:
                batches = Batches(trials.y, settings.sample_size, settings.batch_size, self.seed)
                parts = ByBatch(trials, trainer.global_rank, settings.n_ranks)
                return DataLoader(parts, batch_size=None, sampler=batches)

            trainer.fit(
                module,
                loader(self.train),
                self.validation and loader(self.validation),
                ckpt_path=checkpoint if self.resumes else None,
                weights_only=True,
            )
        return monitor


class FixedEnvironment(LightningEnvironment):
    """Has Lightning start no processes, read nothing from Slurm, and leave the variables alone."""

    @property
    def creates_processes_externally(self) -> bool:
        """They are running already."""
        return True

    def teardown(self) -> None:
        """They outlive each of Lightning's fits."""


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
