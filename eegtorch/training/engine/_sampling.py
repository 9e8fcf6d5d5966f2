"""Which trials a fit sees, and in what order."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from eegtorch.data import Trials
from eegtorch.data.internal import numbered
from eegtorch.errors import InputError

_BLOCK = 32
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
    return chosen if size is None and chosen.x.nbytes > LARGE else chosen.load()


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


def reseed(seed: int, device: torch.device) -> None:
    """Seed the generators of the CPU and of ``device``, and those of no other GPU."""
    torch.default_generator.manual_seed(seed)
    if device.type in ("cuda", "mps"):
        state = torch.Generator(device).manual_seed(seed).get_state()
        torch.get_device_module(device).set_rng_state(state, device)


@contextlib.contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed those generators, and afterward leave them as the caller had them."""
    kind = device.type if device.type in ("cuda", "mps") else "cuda"
    with torch.random.fork_rng([device] * (kind == device.type), device_type=kind):
        reseed(seed, device)
        yield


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


class BatchesByPerson(Batches):
    """As :class:`Batches`, but made of blocks of ``block`` trials of one person."""

    def __init__(
        self, trials: Trials, sample_size: int | None, batch_size: int, seed: int, block: int
    ) -> None:
        super().__init__(trials._strata, sample_size, batch_size, seed)
        self._people, self._block = torch.from_numpy(numbered(trials.subject)), block

    def __iter__(self) -> Iterator[Tensor]:
        index = draw(self._y, self._sample_size, seed := epoch_seed(self._seed, self._epoch))
        blocks = index[self._people[index].argsort(stable=True)].split(self._block)
        order = torch.randperm(len(blocks), generator=torch.Generator().manual_seed(seed))
        yield from torch.cat([blocks[k] for k in order]).tensor_split(self._n_batches)


class BatchesBySession(Batches):
    """As :class:`Batches`, but made of whole blocks of about 32 trials of one session."""

    def __init__(self, trials: Trials, sample_size: int | None, batch_size: int, seed: int) -> None:
        super().__init__(trials._strata, sample_size, max(batch_size, 2 * _BLOCK), seed)
        self._sessions = trials.keyed(["session"])["session"]

    def __iter__(self) -> Iterator[Tensor]:
        index = draw(self._y, self._sample_size, seed := epoch_seed(self._seed, self._epoch))
        each = (index[self._sessions[index] == name] for name in self._sessions[index].unique())
        blocks = [part for own in each for part in own.tensor_split(math.ceil(len(own) / _BLOCK))]
        order = torch.randperm(len(blocks), generator=torch.Generator().manual_seed(seed))
        for chosen in order.tensor_split(self._n_batches):
            yield torch.cat([blocks[k] for k in chosen])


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
        corpora = trials.corpus
        if corpora is not None and trials.timelines is not None and trials.windowing.frame:
            # Corpora without a seizure count as one, or they would crowd out the patients' EEG.
            corpora = np.where(np.isin(corpora, corpora[trials._strata.numpy() > 0]), corpora, "")
        levels = [trials._strata.numpy(), corpora, trials.subject, np.arange(len(trials))]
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
