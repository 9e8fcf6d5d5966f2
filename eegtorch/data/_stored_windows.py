"""The windows of a corpus, left in their files."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegtorch.data._lazy import as_lazy
from eegtorch.data._montage import Derivation
from eegtorch.data._windows import Windows


class StoredWindows:
    """Stands in for a ``(trial, channel, time)`` tensor that may be larger than memory.

    Indexing selects trials without reading them.

    Args:
        parts: Each recording's windows, and how its montage is derived.
        places: The part and the window of each trial, ``(trial, 2)``.
        item_shape: ``(channel, time)``.
        leeway: Samples by which :meth:`crops` may move a window either way.
    """

    ndim = 3

    def __init__(
        self,
        parts: Sequence[tuple[Windows, Derivation]],
        places: np.ndarray,
        item_shape: Sequence[int],
        leeway: int = 0,
    ) -> None:
        self._parts, self._places, self._leeway = parts, places, leeway
        self.shape = torch.Size([len(places), *item_shape])

    def __len__(self) -> int:
        """The number of trials."""
        return len(self._places)

    def __getitem__(self, index: Any) -> "StoredWindows":
        """Some of the trials."""
        return StoredWindows(self._parts, self._chosen(index), self.shape[1:], self._leeway)

    def _chosen(self, index: Any) -> np.ndarray:
        places = self._places[np.asarray(index) if isinstance(index, Tensor) else index]
        return np.reshape(places, (-1, 2))

    def read(self) -> Tensor:
        """Their samples."""
        return self._read(Windows.read)

    def crops(self) -> Tensor:
        """Their samples for training: each window is moved at random, but never into a gap."""

        def moved(windows: Windows, index: list[int]) -> Tensor:
            recording, size, cut = as_lazy(windows.recording), windows.n_samples, []
            moves = torch.randint(-self._leeway, self._leeway + 1, (len(index),)).tolist()
            for own, move in zip(windows.starts[index].tolist(), moves, strict=True):
                start = min(max(0, own + move), recording.n_samples - size)
                x = recording.read(start, start + size, allow_gaps=True)
                cut.append(x if x.sum().isfinite() else recording.read(own, own + size))
            return torch.stack(cut)

        return self._read(moved) if self._leeway else self.read()

    def _read(self, cut: Callable[[Windows, list[int]], Tensor]) -> Tensor:
        x, (part, window) = torch.empty(self.shape, dtype=torch.float32), self._places.T
        for k in np.unique(part):
            windows, derivation = self._parts[k]
            x[np.flatnonzero(part == k)] = derivation(cut(windows, window[part == k].tolist()))
        return x

    def split(self, size: int) -> Iterator[Tensor]:
        """Their samples, read ``size`` trials at a time."""
        return (self[first : first + size].read() for first in range(0, len(self), size))
