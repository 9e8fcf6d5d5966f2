"""One run of gradient tuning: seeded, stopped early, logged and resumable."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.strategies import ParallelStrategy
from torch import Tensor, nn
from torch.utils.data import DataLoader

from eegtorch._runtime.files import BackgroundWriter
from eegtorch.core.numerics.classes import class_weights
from eegtorch.core.numerics.safe import divide
from eegtorch.core.numerics.transfers import if_out_of_memory
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.models.internal import logits_of
from eegtorch.training.engine._augmentation import augment_for
from eegtorch.training.engine._configured import loss_of, make_trainer, optimising
from eegtorch.training.engine._curves import Curve, weighted_loss
from eegtorch.training.engine._lightning import (
    AtomicCheckpoints,
    FixedEnvironment,
    OwnSigterm,
    ResumePoint,
    honest_exits,
    quiet_lightning,
)
from eegtorch.training.engine._monitor import Monitor
from eegtorch.training.engine._sampling import (
    BalancedBatches,
    Batches,
    ByBatch,
    sample,
    weights_within_subjects,
)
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
    loggers: Sequence[Any] = (),
) -> Curve:
    """Tune ``pipeline`` in place, going on from ``checkpoint`` if that exists.

    With ``validation`` it stops early and ends at its best epoch, which may be epoch 0. The curve
    is also written to ``log``, a CSV file. ``logits`` are the pipeline's for the sample of
    ``train``, if they are known already.
    """
    device = settings.device
    seen = sample(train, settings.sample_size, seed)
    validation = validation and sample(validation, settings.sample_size, seed)
    is_balanced = settings.balanced_batches or settings.balance_subjects
    weighting = None if is_balanced else settings.class_weight
    if train.regression:  # the loss is then the share of the variance that is left
        weights = divide(seen.y.new_ones(1), seen.y.var(correction=0))
    else:
        weights = class_weights(seen.y, len(train.classes), weighting).float()
    loss = loss_of(settings, weights, train.regression)
    if settings.balance_subjects and validation is not None:
        # Its loss is weighted as the batches are, by taking each trial so often.
        ends = weights_within_subjects(validation).cumsum(0)
        validation = validation[np.searchsorted(ends.numpy(), np.arange(len(ends)) + 0.5)]
    first: dict[str, float] = {"epoch": 0}
    for name, trials, known in (("train_loss", seen, logits), ("val_loss", validation, None)):
        if trials is not None:
            if known is None:
                known = logits_of(pipeline, trials.x, device, settings.batch_size)
            first[name] = float(
                weighted_loss(known, trials.y, weights)
                if loss is None
                else loss(known.float(), trials.y)
            )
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
        monitor = job.run(on_epoch, FixedEnvironment(), loggers)
    else:
        from eegtorch.training.engine._data_parallel import tune_on_all_ranks

        monitor = tune_on_all_ranks(job, on_epoch, loggers)
    if validation is not None:
        if len(monitor.curve) == 1:
            raise InputError(
                "the options under trainer leave no epoch with a validation, so none can be "
                "chosen; to tune without, pass trainer.validation_fraction=0"
            )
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
        self, on_epoch: Callable[[int], None], environment: FixedEnvironment, loggers: Sequence[Any]
    ) -> Monitor:
        """Tune in this process, as its one rank or as one of several."""
        settings, log, checkpoint = self.settings, self.log, self.checkpoint
        writer = BackgroundWriter()
        write_log = partial(writer.write, log)
        monitor = Monitor(
            self.pipeline, self.first, settings.patience, self.seed, write_log, on_epoch
        )
        sizes = settings.sample_size, settings.batch_size, self.seed
        weights = weights_within_subjects(self.train) if settings.balance_subjects else None
        batches = (
            BalancedBatches(self.train, *sizes, weights)
            if settings.balanced_batches or settings.balance_subjects
            else Batches(self.train._strata, *sizes)
        )
        module = Tuner(
            self.pipeline,
            class_weights=self.class_weights,
            augment=augment_for(self.train, vars(settings.augment)),
            compile=settings.compile,
            capture=settings.capture,
            loss=loss_of(settings, self.class_weights, self.train.regression),
            **optimising(settings, len(batches)),
        )
        if self.validation is None and log.with_stem("search").exists() and loggers:
            module._logged_as = "refit_loss"  # its steps count from 0 again, in the same run
        if settings.tensorboard:
            loggers = [*loggers, TensorBoardLogger(log.parent, "", log.stem)]
        with quiet_lightning(), honest_exits(), writer, contextlib.ExitStack() as stack:
            trainer = make_trainer(
                settings,
                epochs=self.epochs,
                validates=self.validation is not None,
                folder=log.with_suffix(""),
                callbacks=[OwnSigterm(), monitor, ResumePoint(checkpoint)],
                plugins=[AtomicCheckpoints(writer, checkpoint), environment],
                loggers=loggers,
            )
            if settings.n_ranks == 1 and isinstance(trainer.strategy, ParallelStrategy):
                from eegtorch.training.engine._distributed import as_the_only_rank

                stack.enter_context(as_the_only_rank(settings))

            def loader(trials: Trials, order: Batches) -> DataLoader[Any]:
                parts = ByBatch(
                    trials,
                    trainer.global_rank,
                    settings.n_ranks,
                    trainer.strategy.root_device,
                    crops=order is batches,
                )
                return DataLoader(parts, batch_size=None, sampler=order)

            stack.enter_context(if_out_of_memory("lower trainer.batch_size"))
            held = self.validation
            trainer.fit(
                module,
                loader(self.train, batches),
                held and loader(held, Batches(held._strata, *sizes)),
                ckpt_path=checkpoint if self.resumes else None,
                weights_only=True,
            )
        return monitor
