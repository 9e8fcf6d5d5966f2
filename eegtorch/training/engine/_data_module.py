"""Trials as a ``LightningDataModule``."""

from typing import Any

import lightning
from torch.utils.data import DataLoader

from eegtorch.core.checks import check_count, check_fraction
from eegtorch.data import Trials
from eegtorch.data.internal import as_trials, validation_split
from eegtorch.errors import InputError


class EEGDataModule(lightning.LightningDataModule):
    """Batches of ``(x, y)``, with a validation set that shares no subject, run or event if it can.

    Args:
        trials: To train on: ``Trials``, or MNE ``Epochs``.
        test: For ``Trainer.test`` and ``Trainer.predict``, such as ``trials[fold.test]``.
        validation_fraction: Of ``trials``: whole subjects, else whole runs, else whole events.
        batch_size: Trials in a batch.
        num_workers: Processes that read them.
        seed: Fixes the validation set.

    Attributes:
        train: What is left to train on. Give a closed-form ``fit`` these alone.
        validation: None if the fraction is 0.
        test: As given.
    """

    def __init__(
        self,
        trials: Any,
        test: Any = None,
        *,
        validation_fraction: float = 0.2,
        batch_size: int = 32,
        num_workers: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.batch_size = check_count("batch_size", batch_size)
        self.num_workers = check_count("num_workers", num_workers, 0)
        self.train: Trials = as_trials(trials)
        self.validation: Trials | None = None
        self.test = None if test is None else as_trials(test)
        for name in ("classes", "channels", "sfreq") if self.test is not None else ():
            if (own := getattr(self.test, name)) != getattr(self.train, name):
                raise InputError(
                    f"test has {name}={own}, but trials has {getattr(self.train, name)}; make them "
                    "alike"
                )
        if check_fraction("validation_fraction", validation_fraction) > 0:
            fold = validation_split(self.train, validation_fraction, seed)
            self.train, self.validation = self.train[fold.train], self.train[fold.test]

    def train_dataloader(self) -> DataLoader[Any]:
        """Shuffled. A lone last trial is left out of an epoch, as batch norm cannot take it."""
        is_lone = len(self.train) > 1 and len(self.train) % self.batch_size == 1
        return self._loader(self.train, shuffle=True, drop_last=is_lone)

    def val_dataloader(self) -> Any:
        """In order."""
        return [] if self.validation is None else self._loader(self.validation)

    def test_dataloader(self) -> DataLoader[Any]:
        """In order."""
        if self.test is None:
            raise InputError("there are no trials to test or predict on; pass test")
        return self._loader(self.test)

    def predict_dataloader(self) -> DataLoader[Any]:
        """As for a test."""
        return self.test_dataloader()

    def _loader(self, trials: Trials, **options: Any) -> DataLoader[Any]:
        workers: Any = {"num_workers": self.num_workers, "persistent_workers": self.num_workers > 0}
        return DataLoader(trials, batch_size=self.batch_size, **options, **workers)
