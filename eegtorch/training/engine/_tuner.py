"""The Lightning module that tunes a fitted pipeline."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from eegtorch.core.checks import check_choice
from eegtorch.core.numerics.compiling import Compiled
from eegtorch.core.numerics.graphs import Captured
from eegtorch.errors import InputError
from eegtorch.models.internal import Keyed, asked_by, members_apart
from eegtorch.training.augment._augment import Augment
from eegtorch.training.augment._transforms import Transform
from eegtorch.training.engine._parameters import part_named
from eegtorch.training.tasks._classification import Classification
from eegtorch.training.tasks._dense import DenseClassification, DenseRegression
from eegtorch.training.tasks._regression import Regression
from eegtorch.training.tasks._task import Task

_RATES = {"lr", "initial_lr", "max_lr", "min_lr"}


class Tuner(lightning.LightningModule):
    """A Lightning module that tunes a fitted model by gradient, under any ``lightning.Trainer``.

    It minimises the task's loss, plus the model's ``penalty()`` if it has one, with AdamW.

    Batches are ``(x, y)``. If a batch has a third item that is a single number, the loss is
    multiplied by it, as is needed for one process's part of a batch. A mapping at its end holds
    what the model's ``batch_keys`` ask for. Any other item, such as indices, is ignored.

    It logs ``train_loss`` and ``val_loss`` once an epoch, both without the penalty.
    ``Trainer.test`` logs ``test_loss`` and ``test_accuracy``, and ``Trainer.predict`` gives
    probabilities.

    Args:
        model: A module that maps a batch to logits. Fit it first, because that creates its
            parameters.
        lr: Learning rate. For eegtorch's own stages, a step changes a value by about this fraction.
        weight_decay: AdamW's weight decay. It pulls eegtorch's own stages toward their closed-form
            fit.
        class_weights: The weight of each class's trials in the loss, ``(class,)``.
        augment: A module that is applied to training batches only, such as :class:`Augment`.
        compile: Run the model through ``torch.compile``.
        loss: A function of logits and labels, in place of the cross-entropy and ``class_weights``.
        optimizer: A function that makes an optimiser from the parameters, in place of AdamW, ``lr``
            and ``weight_decay``.
        scheduler: A function that makes a learning-rate scheduler from the optimiser.
            ``ReduceLROnPlateau`` follows ``val_loss``, or ``train_loss`` if there is no validation.
        scheduler_interval: Whether the scheduler steps after each ``"epoch"`` or each ``"step"``.
        capture: On CUDA, record the model's forward and backward passes as CUDA graphs and replay
            them. It excludes ``compile``.
        task: The :class:`Task` whose loss to use. By default that is :class:`Regression` for a
            model with one output and floats as ``y``, and else :class:`Classification`; or their
            dense forms, if ``y`` has an axis of frames.
        stage_lr: A learning rate of their own for some stages, by their dotted names. A scheduler
            scales these too.
    """

    class_weights: Tensor | None

    def __init__(
        self,
        model: nn.Module,
        *,
        lr: float = 1e-3,
        weight_decay: float = 0.0,
        class_weights: Tensor | None = None,
        augment: nn.Module | None = None,
        compile: bool = False,
        loss: Callable[[Tensor, Tensor], Tensor] | None = None,
        optimizer: Callable[[list[nn.Parameter]], torch.optim.Optimizer] | None = None,
        scheduler: Callable[[torch.optim.Optimizer], Any] | None = None,
        scheduler_interval: str = "epoch",
        capture: bool = False,
        task: Task | None = None,
        stage_lr: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        if capture and compile:
            raise InputError("capture and compile exclude each other; choose one")
        self.model, self.augment = model, augment or nn.Identity()
        self._call: Callable[..., Tensor] = model.__call__
        if compile or capture:
            self._call = Compiled(model, model.forward) if compile else Captured(model, self._call)
        self._lr, self._weight_decay = lr, weight_decay
        self._rates = {  # the more exact name counts
            id(parameter): rate
            for name, rate in sorted((stage_lr or {}).items())
            for parameter in part_named(model, name, "stage_lr").parameters()
        }
        check_choice("scheduler_interval", scheduler_interval, ("epoch", "step"))
        self.loss, self._task, self._logged_as = loss, task, "train_loss"
        self._optimizer, self._scheduler, self._interval = optimizer, scheduler, scheduler_interval
        self.register_buffer("class_weights", class_weights, persistent=False)
        self.train()  # fitting leaves a pipeline in eval mode, and Lightning keeps the mode

    def forward(self, x: Tensor, **keyed: Any) -> Tensor:
        """Run the model.

        Args:
            x: A batch of the model's input, such as ``(trial, channel, time)``.
            **keyed: What the model's ``batch_keys`` ask for.

        Returns:
            Logits, ``(trial, class)``.
        """
        logits: Tensor = self._call(x, **keyed)
        return logits

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        """The penalised loss of one augmented batch.

        Args:
            batch: ``(x, y)``, perhaps with a weight for the loss as a third item.
        """
        x, y, *rest = batch
        x = self.augment(x, y) if isinstance(self.augment, Transform) else self.augment(x)
        loss = self._training_loss(x, y, self._keyed(batch))
        log = partial(self.log, on_step=False, on_epoch=True, batch_size=len(y), sync_dist=True)
        for name in dict.fromkeys(["train_loss", self._logged_as]):
            log(name, loss, logger=None if name == self._logged_as else False)
        loss = loss * rest[0] if rest and _is_weight(rest[0]) else loss
        penalty = getattr(self.model, "penalty", None)
        return loss + penalty() if callable(penalty) else loss

    def _training_loss(self, x: Tensor, y: Tensor, keyed: Keyed) -> Tensor:
        mixed = self.augment.mix(x, y) if isinstance(self.augment, Augment) else (x, [(1.0, y)])
        with members_apart(self.model) as n_members:
            logits = self(mixed[0], **keyed)
        losses = [
            share * self._loss(logits.flatten(0, 1), labels.repeat_interleave(n_members))
            if n_members
            else share * self._loss(logits, labels)
            for share, labels in mixed[1]
        ]
        return sum(losses[1:], losses[0])

    def validation_step(self, batch: Sequence[Tensor]) -> None:
        """Log the loss of one batch.

        Args:
            batch: The trials and their labels, ``(x, y)``.
        """
        x, y, *_ = batch
        loss = self._loss(self(x, **self._keyed(batch)), y)
        self.log("val_loss", loss, batch_size=len(y), sync_dist=True)

    def test_step(self, batch: Sequence[Tensor]) -> None:
        """Log the loss and the accuracy of one batch.

        Args:
            batch: The trials and their labels, ``(x, y)``.
        """
        x, y, *_ = batch
        logits = self(x, **self._keyed(batch))
        scores = {"test_loss": self._loss(logits, y)}
        if logits.shape[1] > 1 and not y.is_floating_point():
            scores["test_accuracy"] = (logits.argmax(1) == y).sum() / (y >= 0).sum().clamp(min=1)
        self.log_dict(scores, batch_size=len(y), sync_dist=True)

    def predict_step(self, batch: Tensor | Sequence[Tensor]) -> Tensor:
        """The probabilities of one batch, ``(trial, class)``; for a regressor, its output.

        Args:
            batch: The trials ``x``, alone or as ``(x, y)``.
        """
        found = self(batch) if isinstance(batch, Tensor) else self(batch[0], **self._keyed(batch))
        has_quantities = isinstance(self._task, DenseRegression) or (
            not isinstance(batch, Tensor) and len(batch) > 1 and getattr(batch[1], "ndim", 0) == 3
        )
        return found if found.shape[1] == 1 or has_quantities else found.softmax(1)

    def configure_optimizers(self) -> Any:
        """The optimiser of all parameters that need a gradient, and its scheduler if any."""
        parameters = [p for p in self.model.parameters() if p.requires_grad]
        make = self._optimizer or self._adamw
        rates = list(dict.fromkeys(self._rates.get(id(p)) for p in parameters))
        groups: Any = [
            {"params": [p for p in parameters if self._rates.get(id(p)) == r]} for r in rates
        ]
        optimizer = make(groups if self._rates else parameters)
        scheduler = self._scheduler and self._scheduler(optimizer)
        for k, rate in ((k, rate) for k, rate in enumerate(rates) if rate is not None):
            # It is scaled only now, since a scheduler may have given every group its own peak.
            group, factor = optimizer.param_groups[k], rate / optimizer.defaults["lr"]
            group |= {key: factor * group[key] for key in group.keys() & _RATES}
            if hasattr(scheduler, "base_lrs"):
                scheduler.base_lrs[k] *= factor  # type: ignore[union-attr]
        if scheduler is None:
            return optimizer
        validates = self._trainer is not None and self._trainer.enable_validation
        return {
            "optimizer": optimizer,
            "lr_scheduler": {
                "scheduler": scheduler,
                "interval": self._interval,
                "monitor": "val_loss" if validates else "train_loss",
            },
        }

    def _loss(self, logits: Tensor, y: Tensor) -> Tensor:
        if self.loss is not None:
            return self.loss(logits, y)
        task = self._task or (
            Regression() if logits.shape[-1] == 1 and y.is_floating_point() else Classification()
        )
        if self._task is None and logits.ndim == 3 and y.ndim > 1:
            task = DenseRegression() if y.is_floating_point() else DenseClassification()
        return task.loss(logits, y, self.class_weights)

    def _keyed(self, batch: Sequence[Any]) -> Keyed:
        return asked_by(self.model, batch[-1]) if isinstance(batch[-1], Mapping) else {}

    def _adamw(self, parameters: list[Any]) -> torch.optim.Optimizer:
        # One kernel in place of a dozen a tensor. Lightning cannot clip its gradients under AMP.
        fused = all(
            p.device.type != "mps" and p.is_floating_point() and p.is_contiguous()
            for p in self.model.parameters()
            if p.requires_grad
        ) and (self._trainer is None or self._trainer.precision == "32-true")
        return torch.optim.AdamW(
            parameters, lr=self._lr, weight_decay=self._weight_decay, fused=fused or None
        )


def _is_weight(item: object) -> bool:
    """The index of a lone trial is one number too, but a whole one with a batch axis."""
    if isinstance(item, Tensor):
        return item.ndim == 0 or (item.numel() == 1 and item.is_floating_point())
    return isinstance(item, Real)
