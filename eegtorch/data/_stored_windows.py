"""The windows of a corpus, left in their files."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegtorch.data._montage import Derivation
from eegtorch.data._windows import Windows


class StoredWindows:
    """Stands in for a ``(trial, channel, time)`` tensor that may be larger than memory.

    Indexing selects trials without reading them.

    Args:
        parts: Each recording's windows, and how its montage is derived.
        places: The part and the window of each trial, ``(trial, 2)``.
        item_shape: ``(channel, time)``.
    """

    ndim = 3

    def __init__(
        self,
        parts: Sequence[tuple[Windows, Derivation]],
        places: np.ndarray,
        item_shape: Sequence[int],
    ) -> None:
        self._parts, self._places = parts, places
        self.shape = torch.Size([len(places), *item_shape])

    def __len__(self) -> int:
        """The number of trials."""
        return len(self._places)

    def __getitem__(self, index: Any) -> "StoredWindows":
        """Some of the trials."""
        places = self._places[np.asarray(index) if isinstance(index, Tensor) else index]
        return StoredWindows(self._parts, places.reshape(-1, 2), self.shape[1:])

    def read(self) -> Tensor:
        """Their samples."""
        x, (part, window) = torch.empty(self.shape, dtype=torch.float32), self._places.T
        for k in np.unique(part):
            windows, derivation = self._parts[k]
            x[part == k] = derivation(windows.read(window[part == k].tolist()))
        return x

    def split(self, size: int) -> Iterator[Tensor]:
        """Their samples, read ``size`` trials at a time."""
        return (self[first : first + size].read() for first in range(0, len(self), size))
