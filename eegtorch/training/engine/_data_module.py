"""Trials as a ``LightningDataModule``."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import lightning
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, get_worker_info

from eegtorch.core.checks import check_count, check_fraction
from eegtorch.core.numerics.chunking import free_bytes
from eegtorch.core.numerics.transfers import uploaded
from eegtorch.data import Trials
from eegtorch.data.internal import RandomCrops, as_trials, validation_split
from eegtorch.errors import InputError
from eegtorch.training.augment._splicing import Splices
from eegtorch.training.engine._sampling import Batches


class EEGDataModule(lightning.LightningDataModule):
    """A Lightning data module that serves trials in batches of ``(x, y)``.

    It sets a validation set aside, of whole subjects if it can, else of whole runs, and else of
    whole events. On a GPU, trials that take little of its memory are put there once. Other batches
    are pinned, so that the copy of one overlaps the work on the last. Trials with a label for every
    frame are cropped at random for training.

    Args:
        trials: The ``data.Trials`` or MNE ``Epochs`` to train and validate on.
        test: The trials for ``Trainer.test`` and ``Trainer.predict``, such as
            ``trials[fold.test]``.
        validation_fraction: About this share of ``trials`` is set aside for validation; 0 for none.
        batch_size: The number of trials in a batch.
        num_workers: The number of processes that read batches; 0 reads them in this process.
        seed: Seeds the choice of the validation set.
        validation: The trials to validate on, in place of a part of ``trials``.
        prefetch_factor: The number of batches that each of those processes reads ahead.
        batch_keys: The model's ``batch_keys``. A mapping of them then ends each batch.
        batches: A sampler that gives each training batch's indices, in place of shuffling.

    Attributes:
        test: The test trials, or None.
        train: The trials that are left to train on. Give only these to a closed-form ``fit``.
        validation: The trials that were set aside; None if ``validation_fraction`` is 0.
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
        validation: Any = None,
        prefetch_factor: int = 2,
        batch_keys: Sequence[str] = (),
        batches: Any = None,
    ) -> None:
        super().__init__()
        self.batch_size = check_count("batch_size", batch_size)
        self.num_workers = check_count("num_workers", num_workers, 0)
        self.train: Trials = as_trials(trials)
        self.validation = None if validation is None else as_trials(validation)
        self.test = None if test is None else as_trials(test)
        self._prefetch = check_count("prefetch_factor", prefetch_factor)
        self._keys, self._batches, self._seed = batch_keys, batches, seed
        self._splices: Splices | None = None
        self._n_ranks = 0  # set by a run that divides each batch itself
        for what, other in (("test", self.test), ("validation", self.validation)):
            for name in ("classes", "channels", "sfreq") if other is not None else ():
                if (own := getattr(other, name)) != (usual := getattr(self.train, name)):
                    raise InputError(
                        f"{what} has {name}={own}, but trials has {usual}; make them alike"
                    )
        if check_fraction("validation_fraction", validation_fraction) > 0 and validation is None:
            fold = validation_split(self.train, validation_fraction, seed)
            self.train, self.validation = self.train[fold.train], self.train[fold.test]

    def train_dataloader(self) -> DataLoader[Any]:
        """Shuffled training batches. A lone last trial is dropped, as batch norm cannot take it."""
        if self._batches is not None:
            return self._loader(self.train, True, batch_size=None, sampler=self._batches)
        is_lone = len(self.train) > 1 and len(self.train) % self.batch_size == 1
        return self._loader(self.train, True, shuffle=True, drop_last=is_lone)

    def val_dataloader(self) -> Any:
        """Batches of the validation trials, in order; none if there is no validation set."""
        if (held := self.validation) is None or not self._n_ranks:
            return [] if held is None else self._loader(held)
        even = Batches(held._strata, None, self.batch_size, self._seed)  # so each rank gets some
        return self._loader(held, batch_size=None, sampler=even)

    def test_dataloader(self) -> DataLoader[Any]:
        """Batches of the test trials, in order."""
        if self.test is None:
            raise InputError("there are no trials to test or predict on; pass test")
        return self._loader(self.test)

    def predict_dataloader(self) -> DataLoader[Any]:
        """Batches of the test trials, in order."""
        return self.test_dataloader()

    def _loader(self, trials: Trials, crops: bool = False, **options: Any) -> DataLoader[Any]:
        device = torch.device("cpu") if self.trainer is None else self.trainer.strategy.root_device
        is_small = isinstance(trials.x, Tensor) and trials.x.nbytes < free_bytes(device) / 8
        resident = trials.read().to(device) if device.type != "cpu" and is_small else None
        if self.num_workers and resident is None:
            options |= {"num_workers": self.num_workers, "prefetch_factor": self._prefetch}
            options["persistent_workers"] = True
        if "sampler" in options:  # the loader then has no need to draw from the global generator
            options["generator"] = torch.Generator()
        rank = 0 if self.trainer is None else self.trainer.global_rank
        frames = (
            (self._splices or RandomCrops(trials)) if crops and trials.windowing.frame else None
        )
        whole = _WholeBatches(trials, resident, crops, frames, self._keys, rank, self._n_ranks)
        pins = device.type == "cuda" and resident is None
        options.setdefault("batch_size", self.batch_size)
        return DataLoader(whole, collate_fn=list, pin_memory=pins, **options)


@dataclass
class _WholeBatches(Dataset[Any]):
    """Reads a batch at once: one rank's part, and the weight that makes the ranks' mean right."""

    trials: Trials
    resident: Tensor | None
    crops: bool
    frames: RandomCrops | Splices | None
    keys: Sequence[str]
    rank: int
    n_ranks: int

    def __len__(self) -> int:
        return len(self.trials)

    def __getitems__(self, rows: Any) -> list[Any]:
        index = torch.as_tensor(rows)
        if len(self.trials) < self.n_ranks:
            raise InputError(
                f"{len(self)} trials cannot be divided among {self.n_ranks} processes; use fewer"
            )
        own = index[self.rank :: self.n_ranks] if self.n_ranks else index
        if self.n_ranks and get_worker_info():  # crops then depend on the batch, not on the worker
            torch.manual_seed(zlib.crc32(own.numpy().tobytes()))
        x, y = (
            self.frames(own, self._read) if self.frames else (self._read(own), self.trials.y[own])
        )
        weight = [self.n_ranks * len(own) / len(index)] if self.n_ranks else []
        keyed = [self.trials.keyed(self.keys, own.numpy())] if self.keys else []
        return [x, y, *weight, *keyed]

    def _read(self, index: Tensor) -> Tensor:
        if self.resident is not None:
            return self.resident.index_select(0, uploaded(index, self.resident.device))
        return self.trials._crops(index) if self.crops else self.trials.read(index)

    def __getitem__(self, index: Any) -> Any:
        return self.trials[index] if isinstance(index, int) else self.__getitems__(index)
