"""Trials that are cut already, kept in a temporary file once they outgrow a limit."""

import math
import tempfile
import weakref
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from eegtorch.core.checks import check_non_negative
from eegtorch.core.deferred import Deferred
from eegtorch.errors import InputError


class _Block(NamedTuple):
    offset: int  # bytes
    shape: tuple[int, ...]
    rows: list[int] | None  # the channels to take


class _Scratch:
    """A file without a name, so that nothing is left of it however the process ends."""

    def __init__(self) -> None:
        self.stream = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.stream.close)


class TrialStore:
    """Takes one block of trials after another, and then gives them all as one ``x``.

    Args:
        memory: Gigabytes beyond which they go to a temporary file; None for no limit.
    """

    def __init__(self, memory: float | None) -> None:
        self._limit = math.inf if memory is None else 1e9 * check_non_negative("memory", memory)
        self._blocks: list[Tensor | _Block] = []
        self._file: _Scratch | None = None
        self._n_bytes = 0

    def add(self, x: Tensor) -> int:
        """Returns the block's number."""
        self._blocks.append(x)
        self._n_bytes += x.nbytes
        if self._n_bytes > self._limit:
            self._blocks = [self._written(b) if isinstance(b, Tensor) else b for b in self._blocks]
        return len(self._blocks) - 1

    def joined(self, parts: Sequence[tuple[int, list[int] | None]]) -> Tensor | Deferred:
        """Those blocks, each with those of its channels, or with all for None."""
        chosen = [(self._blocks[number], rows) for number, rows in parts]
        if self._file is None:
            held = [(x, rows) for x, rows in chosen if isinstance(x, Tensor)]
            return torch.cat([x if rows is None else x[:, rows] for x, rows in held])
        blocks = [b._replace(rows=rows) for b, rows in chosen if isinstance(b, _Block)]
        starts = np.cumsum([0, *(block.shape[0] for block in blocks)])
        _, n_channels, n_samples = blocks[0].shape
        like = torch.empty(0, len(blocks[0].rows or range(n_channels)), n_samples).float()
        fetch = partial(_read, self._file, blocks, starts, like.shape[1:])
        return Deferred(fetch, int(starts[-1]), like, is_portable=False)

    def _written(self, x: Tensor) -> _Block:
        try:
            self._file = self._file or _Scratch()
            offset = self._file.stream.seek(0, 2)
            self._file.stream.write(x.float().contiguous().numpy().tobytes())
            self._file.stream.flush()
        except OSError as error:
            raise InputError(
                f"the trials cannot be written to {tempfile.gettempdir()} ({error}); point TMPDIR "
                "to a disk with more room, or hold them in memory with data.memory=null"
            ) from error
        return _Block(offset, tuple(x.shape), None)


def _read(
    file: _Scratch, blocks: Sequence[_Block], starts: np.ndarray, item: Sequence[int], rows: Tensor
) -> Tensor:
    x, index = np.empty((len(rows), *item), np.float32), rows.numpy()
    part = starts.searchsorted(index, "right") - 1
    for k in np.unique(part):
        offset, shape, channels = blocks[k]
        own = index[part == k] - starts[k]
        stored = np.memmap(file.stream, np.float32, "r", offset, shape)[own]
        x[part == k] = stored if channels is None else stored[:, channels]
    return torch.from_numpy(x)
