"""The callback that keeps a tuning's learning curve and best weights, and stops it early."""

import copy
import csv
import io
import math
from collections.abc import Callable
from typing import Any

import lightning
from torch import nn

from eegtorch.errors import InputError
from eegtorch.training._compat import MONITOR_KEY, skip_loader_draw
from eegtorch.training.engine._sampling import epoch_seed, reseed
from eegtorch.training.engine._workspace import Curve, best_epoch


class Monitor(lightning.Callback):
    """Keeps the curve and the best weights, and stops early. A patience of None: no validation."""

    def __init__(
        self,
        pipeline: nn.Module,
        curve: Curve,
        patience: int | None,
        seed: int,
        write_log: Callable[[bytes], None],
        on_epoch: Callable[[int], object],
    ) -> None:
        self.curve = list(curve)
        self.best_weights = copy.deepcopy(pipeline.state_dict())
        self._pipeline, self._patience, self._seed = pipeline, patience, seed
        self._write_log, self._on_epoch = write_log, on_epoch
        self._validated = 0

    @property
    def state_key(self) -> str:
        """Its name in a checkpoint."""
        return MONITOR_KEY

    def state_dict(self) -> dict[str, Any]:
        """For the checkpoint."""
        return {"curve": self.curve, "best_weights": self.best_weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """From the checkpoint."""
        self.curve, self.best_weights = state_dict["curve"], state_dict["best_weights"]

    def on_train_start(self, trainer: lightning.Trainer, _: lightning.LightningModule) -> None:
        """A resumed tuning may already have run out of patience."""
        trainer.should_stop = self._out_of_patience()

    def on_train_epoch_start(
        self, trainer: lightning.Trainer, _: lightning.LightningModule
    ) -> None:
        """Seed each epoch, so that a resumed tuning draws what an unbroken one would."""
        seed = epoch_seed(self._seed + trainer.global_rank, trainer.current_epoch)
        reseed(seed, trainer.strategy.root_device)
        skip_loader_draw(trainer.current_epoch)

    def on_validation_end(self, trainer: lightning.Trainer, _: lightning.LightningModule) -> None:
        """With ``check_val_every_n_epoch``, only some epochs have a place in the curve."""
        if not trainer.sanity_checking:
            self._validated = trainer.current_epoch + 1

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: lightning.LightningModule) -> None:
        """Extend the curve and the log."""
        epoch = trainer.current_epoch + 1
        if self._patience and self._validated != epoch:
            return
        names = ["train_loss", "val_loss"] if self._patience else ["train_loss"]
        losses = {name: float(trainer.callback_metrics[name]) for name in names}
        if not all(map(math.isfinite, losses.values())):
            raise InputError(
                f"the loss is not finite in epoch {epoch}; lower trainer.lr or set "
                "trainer.gradient_clip_val, and standardise what goes into a network"
            )
        self.curve.append({"epoch": epoch, **losses})
        if "val_loss" in losses and best_epoch(self.curve) == epoch:
            self.best_weights = copy.deepcopy(self._pipeline.state_dict())
        trainer.should_stop |= self._out_of_patience()
        table = io.StringIO()
        writer = csv.DictWriter(table, list(self.curve[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.curve)
        if trainer.is_global_zero:
            self._write_log(table.getvalue().encode())
        self._on_epoch(epoch)

    def _out_of_patience(self) -> bool:
        if not (self._patience and self.curve):
            return False
        return self.curve[-1]["epoch"] - best_epoch(self.curve) >= self._patience
