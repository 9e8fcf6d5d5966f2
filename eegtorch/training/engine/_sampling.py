"""Which trials a fit sees, and in what order."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.utils.data import Dataset

from eegtorch.data import Trials
from eegtorch.errors import InputError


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
    """The trials of :func:`draw`, in their own order and in memory."""
    index = draw(trials.y, size, seed).sort().values
    return (trials if len(index) == len(trials) else trials[index.numpy()]).load()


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


class ByBatch(Dataset[tuple[Tensor, Tensor, float]]):
    """One rank's part of each batch, and the weight that makes the ranks' mean the batch's."""

    def __init__(self, trials: Trials, rank: int, n_ranks: int) -> None:
        if len(trials) < n_ranks:
            raise InputError(
                f"{len(trials)} trials cannot be divided among {n_ranks} processes; use fewer"
            )
        self._trials, self._rank, self._n_ranks = trials, rank, n_ranks

    def __getitem__(self, index: Tensor) -> tuple[Tensor, Tensor, float]:
        own = index[self._rank :: self._n_ranks]
        return self._trials.read(own), self._trials.y[own], self._n_ranks * len(own) / len(index)
