"""Which trials a fit sees, and in what order."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from eegtorch.core.numerics.chunking import free_bytes
from eegtorch.core.numerics.transfers import pinned, uploaded
from eegtorch.data import Trials
from eegtorch.data.internal import numbered
from eegtorch.errors import InputError

LARGE = 2**26  # bytes of trials, whose intermediate results may take twenty times as much


def draw(y: Tensor, size: int | None, seed: int) -> Tensor:
    """Indices in random order: all, or if they are over ``size``, an equal share of each class.

    A class with fewer trials than its share gives all that it has.
    """
    order = torch.randperm(len(y), generator=torch.Generator().manual_seed(seed))
    if size is None or len(y) <= size:
        return order
    classes = y.unique()
    places = torch.cat(
        [(y[order] == k).nonzero()[: max(2, size // len(classes)), 0] for k in classes]
    )
    return order[places.sort().values]


def sample(trials: Trials, size: int | None, seed: int) -> Trials:
    """The trials of :func:`draw`, in their own order; in memory, unless they are all and large."""
    index = draw(trials._strata, size, seed).sort().values
    chosen = trials if len(index) == len(trials) else trials[index.numpy()]
    return chosen if size is None and chosen._n_bytes > LARGE else chosen.load()


def weights_within_subjects(trials: Trials) -> Tensor:
    """Trials' weights, 1 on average, under which each subject has as much of every class.

    Knowing who someone is then says nothing of the class. A subject's say is the harmonic mean of
    their classes' counts, so one with a handful of a class has little, and one without has none.
    """
    people, y = numbered(trials.subject), trials.y.numpy()
    counts = np.zeros((people.max() + 1, len(trials.classes)))
    np.add.at(counts, (people, y), 1)
    say = counts.all(1) / (1 / counts.clip(min=1)).sum(1)
    if not say.any():
        raise InputError(
            "no subject has trials of every class, so none can be balanced; pass "
            "trainer.balance_subjects=false"
        )
    weights = say[people] / counts[people, y]
    return torch.from_numpy(weights / weights.mean())


def epoch_seed(seed: int, epoch: int) -> int:
    """A seed for each epoch of each run."""
    return (seed * 1_000_003 + epoch + 1) % 2**32


class Batches:
    """Shuffled batches of nearly equal size, which depend on the seed and the epoch alone.

    So a resumed run sees what an unbroken one would, and batch norm never gets a lone leftover.
    Each epoch is a fresh :func:`draw`.
    """

    def __init__(self, y: Tensor, sample_size: int | None, batch_size: int, seed: int) -> None:
        self._y, self._sample_size, self._seed = y, sample_size, seed
        self._n_batches = math.ceil(len(draw(y, sample_size, seed)) / batch_size)
        self._epoch = 0

    def __len__(self) -> int:
        return self._n_batches

    def set_epoch(self, epoch: int) -> None:
        """Lightning calls this before each epoch."""
        self._epoch = epoch

    def __iter__(self) -> Iterator[Tensor]:
        index = draw(self._y, self._sample_size, epoch_seed(self._seed, self._epoch))
        yield from index.tensor_split(self._n_batches)


class BalancedBatches(Batches):
    """Drawn with replacement: evenly from the classes, their corpora, and the subjects of each.

    With ``weights`` the trials are drawn in proportion to those.
    """

    def __init__(
        self,
        trials: Trials,
        sample_size: int | None,
        batch_size: int,
        seed: int,
        weights: Tensor | None = None,
    ) -> None:
        self._seed, self._epoch, self._batch_size = seed, 0, batch_size
        self._n_batches = math.ceil((sample_size or len(trials)) / batch_size)
        levels = [trials._strata.numpy(), trials.corpus, trials.subject, np.arange(len(trials))]
        shares, group = np.ones(len(trials)), np.zeros(len(trials), np.int64)
        for level in (one for one in levels if one is not None):
            codes = group * len(trials) + np.unique(level, return_inverse=True)[1]
            _, firsts, within = np.unique(codes, return_index=True, return_inverse=True)
            shares, group = shares / np.bincount(group[firsts])[group], within
        if weights is not None:
            shares = (weights / weights.sum()).numpy()
        self._order = torch.from_numpy(group.argsort())
        self._ends = torch.from_numpy(shares)[self._order].cumsum(0)

    def __iter__(self) -> Iterator[Tensor]:
        generator = torch.Generator().manual_seed(epoch_seed(self._seed, self._epoch))
        size = self._batch_size
        for _ in range(self._n_batches):
            # One draw from each equal slice of the shares makes every batch even.
            slices = torch.randperm(size, generator=generator)
            points = (slices + torch.rand(size, generator=generator, dtype=torch.float64)) / size
            yield self._order[torch.searchsorted(self._ends[:-1], points)]


class ByBatch(Dataset[tuple[Tensor, Tensor, float]]):
    """One rank's part of each batch, and the weight that makes the ranks' mean the batch's.

    Trials that take little of a GPU's memory are put there once. Other batches are pinned, so that
    Lightning's copy of one overlaps the work on the last.
    """

    def __init__(
        self, trials: Trials, rank: int, n_ranks: int, device: torch.device, *, crops: bool = False
    ) -> None:
        if len(trials) < n_ranks:
            raise InputError(
                f"{len(trials)} trials cannot be divided among {n_ranks} processes; use fewer"
            )
        self._trials, self._rank, self._n_ranks = trials, rank, n_ranks
        self._crops, self._device, self._resident = crops, device, None
        is_small = trials._n_bytes < free_bytes(device) / 8
        if device.type != "cpu" and isinstance(trials.x, Tensor) and is_small:
            self._resident = trials.x.to(device)

    def __getitem__(self, index: Tensor) -> tuple[Tensor, Tensor, float]:
        own = index[self._rank :: self._n_ranks]
        if self._resident is not None:
            x = self._resident.index_select(0, uploaded(own, self._device))
        else:
            x = self._trials._crops(own) if self._crops else self._trials.read(own)
        x, y = (pinned(part, self._device) for part in (x, self._trials.y[own]))
        return x, y, self._n_ranks * len(own) / len(index)
