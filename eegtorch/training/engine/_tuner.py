"""The Lightning module that tunes a fitted pipeline."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from eegtorch.core.checks import check_choice
from eegtorch.core.numerics.graphs import Captured
from eegtorch.errors import InputError
from eegtorch.models.internal import members_apart
from eegtorch.training.engine._augmentation import Augment
from eegtorch.training.engine._curves import weighted_loss


class Tuner(lightning.LightningModule):
    """Minimises a classifier's cross-entropy, plus its ``penalty()`` if it has one, with AdamW.

    Batches are ``(x, y)``. A third item that is one number weighs the batch, as for one process's
    part of it; any other, such as the trials' indices, is passed over. It logs ``train_loss`` and
    ``val_loss`` once an epoch, both without the penalty, and ``test_loss`` and ``test_accuracy``.
    Use it with any ``lightning.Trainer``, whose ``predict`` then gives probabilities. A model
    with one output and floats as ``y`` is a regressor: its loss is the mean squared error.

    Args:
        model: Maps a batch to logits. Fit it first: that creates its parameters.
        lr: Learning rate. For eegtorch's own stages a step is about this fraction of a value.
        weight_decay: AdamW's. It pulls eegtorch's own stages toward their closed-form fit.
        class_weights: A weight for each class's trials.
        augment: Applied to training batches only.
        compile: Run the model through ``torch.compile``.
        loss: Of logits and labels, in place of the cross-entropy and ``class_weights``.
        optimizer: Makes one from the parameters, in place of AdamW, ``lr`` and ``weight_decay``.
        scheduler: Makes one from the optimiser. ``ReduceLROnPlateau`` follows ``val_loss``, or
            ``train_loss`` where there is no validation.
        scheduler_interval: Whether it moves on each ``"epoch"`` or each ``"step"``.
        capture: On CUDA, replay the model's forward and backward passes from graphs.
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
    ) -> None:
        super().__init__()
        if capture and compile:
            raise InputError("capture and compile exclude each other; choose one")
        self.model, self.augment = model, augment or nn.Identity()
        self._call = torch.compile(model.forward) if compile else model.__call__
        if capture:
            self._call = Captured(model, model.__call__)
        self._lr, self._weight_decay = lr, weight_decay
        check_choice("scheduler_interval", scheduler_interval, ("epoch", "step"))
        self.loss, self._logged_as = loss, "train_loss"
        self._optimizer, self._scheduler, self._interval = optimizer, scheduler, scheduler_interval
        self.register_buffer("class_weights", class_weights, persistent=False)
        self.train()  # fitting leaves a pipeline in eval mode, and Lightning keeps the mode

    def forward(self, x: Tensor) -> Tensor:
        """The logits."""
        logits: Tensor = self._call(x)
        return logits

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        """The penalised loss of one augmented batch."""
        x, y, *rest = batch
        x = self.augment(x, y) if getattr(self.augment, "_needs_y", False) else self.augment(x)
        loss = self._training_loss(x, y)
        log = partial(self.log, on_step=False, on_epoch=True, batch_size=len(y), sync_dist=True)
        for name in dict.fromkeys(["train_loss", self._logged_as]):
            log(name, loss, logger=None if name == self._logged_as else False)
        loss = loss * rest[0] if rest and _is_weight(rest[0]) else loss
        penalty = getattr(self.model, "penalty", None)
        return loss + penalty() if callable(penalty) else loss

    def _training_loss(self, x: Tensor, y: Tensor) -> Tensor:
        mixed = self.augment.mix(x, y) if isinstance(self.augment, Augment) else (x, [(1.0, y)])
        with members_apart(self.model) as n_members:
            logits = self(mixed[0])
        losses = [
            share * self._loss(logits.flatten(0, 1), labels.repeat_interleave(n_members))
            if n_members
            else share * self._loss(logits, labels)
            for share, labels in mixed[1]
        ]
        return sum(losses[1:], losses[0])

    def validation_step(self, batch: Sequence[Tensor]) -> None:
        """Log the loss of one batch."""
        x, y, *_ = batch
        loss = self._loss(self(x), y)
        self.log("val_loss", loss, batch_size=len(y), sync_dist=True)

    def test_step(self, batch: Sequence[Tensor]) -> None:
        """Log the loss and the accuracy of one batch."""
        x, y, *_ = batch
        logits = self(x)
        scores = {"test_loss": self._loss(logits, y)}
        if logits.shape[-1] > 1:
            scores["test_accuracy"] = (logits.argmax(-1) == y).float().mean()
        self.log_dict(scores, batch_size=len(y), sync_dist=True)

    def predict_step(self, batch: Tensor | Sequence[Tensor]) -> Tensor:
        """The probabilities, ``(trial, class)``, of a batch with or without its labels."""
        found = self(batch if isinstance(batch, Tensor) else batch[0])
        return found.softmax(-1) if found.shape[-1] > 1 else found

    def configure_optimizers(self) -> Any:
        """The optimiser, over everything that has a gradient; with its scheduler if it has one."""
        parameters = [p for p in self.model.parameters() if p.requires_grad]
        optimizer = (self._optimizer or self._adamw)(parameters)
        if self._scheduler is None:
            return optimizer
        return {
            "optimizer": optimizer,
            "lr_scheduler": {
                "scheduler": self._scheduler(optimizer),
                "interval": self._interval,
                "monitor": "val_loss" if self.trainer.enable_validation else "train_loss",
            },
        }

    def _loss(self, logits: Tensor, y: Tensor) -> Tensor:
        if self.loss is None:
            return weighted_loss(logits, y, self.class_weights)
        return self.loss(logits, y)

    def _adamw(self, parameters: list[nn.Parameter]) -> torch.optim.Optimizer:
        # One kernel in place of a dozen a tensor. Lightning cannot clip its gradients under AMP.
        fused = all(
            p.device.type != "mps" and p.is_floating_point() and p.is_contiguous()
            for p in parameters
        ) and (self._trainer is None or self._trainer.precision == "32-true")
        return torch.optim.AdamW(
            parameters, lr=self._lr, weight_decay=self._weight_decay, fused=fused or None
        )


def _is_weight(item: object) -> bool:
    """The index of a lone trial is one number too, but a whole one with a batch axis."""
    if isinstance(item, Tensor):
        return item.ndim == 0 or (item.numel() == 1 and item.is_floating_point())
    return isinstance(item, Real)
