"""One run of gradient tuning: seeded, stopped early, logged and resumable."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.strategies import ParallelStrategy
from torch import Tensor, nn

from eegtorch._runtime.files import BackgroundWriter
from eegtorch.core.numerics.transfers import if_out_of_memory
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.models.internal import keys_of, takes_whole_sessions
from eegtorch.training.augment._augment import augment_for
from eegtorch.training.augment._splicing import Splices
from eegtorch.training.engine._configured import loss_of, make_trainer, optimising
from eegtorch.training.engine._data_module import EEGDataModule
from eegtorch.training.engine._lightning import (
    AtomicCheckpoints,
    FixedEnvironment,
    OwnSigterm,
    ResumePoint,
    honest_exits,
    quiet_lightning,
)
from eegtorch.training.engine._monitor import Monitor
from eegtorch.training.engine._options import TrainerOptions
from eegtorch.training.engine._parameters import frozen, outputs
from eegtorch.training.engine._sampling import (
    BalancedBatches,
    Batches,
    BatchesByPerson,
    BatchesBySession,
    sample,
    seeded,
    weights_within_subjects,
)
from eegtorch.training.engine._tuner import Tuner
from eegtorch.training.engine._workspace import Curve, Workspace
from eegtorch.training.tasks._task import Task


@dataclass
class Tuning:
    """All that a process needs to take part in tuning ``pipeline`` in place."""

    pipeline: nn.Module
    train: Trials
    validation: Trials | None
    task: Task
    options: TrainerOptions
    epochs: int
    seed: int
    block: int = 0  # if given, a batch has so many trials of each of its people

    def run(self, workspace: Workspace, phase: str, logits: Tensor | None, competes: bool) -> Curve:
        """Tune, going on from the phase's checkpoint if there is one, and return the curve.

        With ``validation`` it stops early and ends at its best epoch. That may be epoch 0, if the
        model as it is ``competes``. ``logits`` are those of the sample of ``train``, if known.
        """
        options, held = self.options, self.validation
        seen = sample(self.train, options.sample_size, self.seed)
        is_balanced = options.balanced_batches or options.balance_subjects
        weights = self.task._weights(seen, None if is_balanced else options.class_weight)
        held = held and sample(held, options.sample_size, self.seed)
        if options.balance_subjects and held is not None:
            # Its loss is weighted as the batches are, by taking each trial so often.
            ends = weights_within_subjects(held).cumsum(0)
            held = held[np.searchsorted(ends.numpy(), np.arange(len(ends)) + 0.5)]
        self.validation, curve = held, []
        loss = loss_of(options, weights) or partial(self.task.loss, weights=weights)
        if competes or held is None:
            curve.append({"epoch": 0, "train_loss": self._loss(loss, seen, logits)})
            curve[0] |= {} if held is None else {"val_loss": self._loss(loss, held, None)}
        del seen
        resumes = (workspace.state / f"{phase}.ckpt").exists()
        take_part = partial(self._take_part, phase, curve, weights, resumes)
        if options.n_ranks > 1:
            from eegtorch.training.engine._distributed import start_on_other_ranks

            self.pipeline.cpu()
            silent = Workspace(*workspace[:2], loggers=[DummyLogger() for _ in workspace.loggers])
            start_on_other_ranks(partial(take_part, silent))
        monitor = take_part(workspace)
        if held is not None:
            if not any(row["epoch"] for row in monitor.curve):
                raise InputError(
                    "the options under trainer leave no epoch with a validation, so none can be "
                    "chosen; to tune without, pass trainer.validation_fraction=0"
                )
            self.pipeline.load_state_dict(monitor.best_weights)
        self.pipeline.to(options.device).eval()
        return monitor.curve

    def _loss(self, loss: Callable[..., Tensor], trials: Trials, known: Tensor | None) -> float:
        output = outputs(self.pipeline, trials, self.options) if known is None else known
        return float(loss(output.float() if self.options.loss else output, trials.y))

    def _take_part(
        self, phase: str, curve: Curve, weights: Tensor, resumes: bool, workspace: Workspace
    ) -> Monitor:
        """Tune in this process, as the only rank or as one of several."""
        options, data, writer = self.options, self._data(), BackgroundWriter()
        log, checkpoint = workspace.logs / f"{phase}.csv", workspace.state / f"{phase}.ckpt"

        def on_epoch(epoch: int) -> None:
            workspace.status(f"{phase}, epoch {epoch}")
            if options.n_ranks == 1:  # or the other ranks would wait for ever
                workspace.watch(monitor.curve)

        monitor = Monitor(
            self.pipeline,
            curve,
            None if self.validation is None else options.patience,
            self.seed,
            partial(writer.write, log),
            on_epoch,
        )
        module = Tuner(
            self.pipeline,
            task=self.task,
            class_weights=weights,
            augment=augment_for(self.train, options.augment),
            compile=options.compile,
            capture=options.capture,
            loss=loss_of(options, weights),
            stage_lr=options.stage_lr,
            **optimising(options, len(data._batches)),
        )
        if resumes:  # workers read ahead before Lightning tells the sampler of the epoch
            data._batches.set_epoch(torch.load(checkpoint, "cpu", weights_only=True)["epoch"] + 1)
        loggers = list(workspace.loggers)
        if self.validation is None and log.with_stem("search").exists() and loggers:
            module._logged_as = "refit_loss"  # its steps count from 0 again, in the same run
        if options.tensorboard:
            loggers.append(TensorBoardLogger(log.parent, "", phase))
        with quiet_lightning(), honest_exits(), writer, contextlib.ExitStack() as stack:
            trainer = make_trainer(
                options,
                epochs=self.epochs,
                validates=self.validation is not None,
                folder=workspace.logs / phase,
                callbacks=[OwnSigterm(), monitor, ResumePoint(checkpoint)],
                plugins=[AtomicCheckpoints(writer, checkpoint), FixedEnvironment(options)],
                loggers=loggers,
            )
            if options.n_ranks == 1 and isinstance(trainer.strategy, ParallelStrategy):
                from eegtorch.training.engine._distributed import as_the_only_rank

                stack.enter_context(as_the_only_rank(options))
            stack.enter_context(frozen(self.pipeline, options))
            stack.enter_context(seeded(self.seed, trainer.strategy.root_device))
            stack.enter_context(if_out_of_memory("lower trainer.batch_size"))
            trainer.fit(module, data, ckpt_path=checkpoint if resumes else None, weights_only=True)
        return monitor

    def _data(self) -> EEGDataModule:
        options, train = self.options, self.train
        sizes = options.sample_size, options.batch_size, self.seed
        weights = weights_within_subjects(train) if options.balance_subjects else None
        is_balanced = options.balanced_batches or options.balance_subjects
        data = EEGDataModule(
            train,
            validation=self.validation,
            validation_fraction=0,
            batch_size=options.batch_size,
            num_workers=options.num_workers,
            prefetch_factor=options.prefetch_factor,
            seed=self.seed,
            batch_keys=keys_of(self.pipeline),
            batches=BatchesBySession(train, *sizes)
            if takes_whole_sessions(self.pipeline)
            else BalancedBatches(train, *sizes, weights)
            if is_balanced
            else BatchesByPerson(train, *sizes, self.block)
            if self.block
            else Batches(train._strata, *sizes),
        )
        data._splices = None if options.splices is None else Splices(train, options.splices)
        data._n_ranks = options.n_ranks
        return data
