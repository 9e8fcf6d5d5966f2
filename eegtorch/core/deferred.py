"""A stand-in for trials that are on disk, or not yet computed.

Internal: this module is for eegtorch's other packages, and is not public.
"""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

Fetch = Callable[[Tensor], Tensor]


class Deferred:
    """Stands in for a ``(trial, ...)`` tensor that may be larger than memory.

    Indexing selects trials without reading them.

    Args:
        fetch: Gives the values of the trials with the given numbers.
        count: The number of trials.
        like: A batch with the dtype, device and item shape of those values. It may be empty.
        crop: As ``fetch``, but cuts each trial at a random place, for training.
        is_portable: Whether ``fetch`` works in another process. If not, pickling gives a tensor.
    """

    def __init__(
        self,
        fetch: Fetch,
        count: int,
        like: Tensor,
        *,
        crop: Fetch | None = None,
        is_portable: bool = True,
    ) -> None:
        self._fetch, self._crop, self._is_portable = fetch, crop or fetch, is_portable
        self._rows, self._item_shape = torch.arange(count), like.shape[1:]
        self.dtype, self.device, self.ndim = like.dtype, like.device, like.ndim

    @property
    def shape(self) -> torch.Size:
        """The shape of the tensor that it stands for."""
        return torch.Size([len(self), *self._item_shape])

    @property
    def nbytes(self) -> int:
        """The size of the tensor that it stands for."""
        return self.shape.numel() * self.dtype.itemsize

    def __len__(self) -> int:
        """The number of trials."""
        return len(self._rows)

    def __getitem__(self, index: Any) -> "Deferred":
        """Select trials by their indices, a mask or a slice."""
        some = copy.copy(self)
        some._rows = self._rows[index].reshape(-1)
        return some

    def __copy__(self) -> "Deferred":
        """Copy without reading, which pickling might do."""
        twin = object.__new__(Deferred)
        vars(twin).update(vars(self))
        return twin

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle the values themselves, if another process could not fetch them."""
        return (
            super().__reduce_ex__(protocol)
            if self._is_portable
            else (torch.as_tensor, (self.read(),))
        )

    def read(self) -> Tensor:
        """Return the values of all its trials."""
        return self._fetch(self._rows)

    def crops(self) -> Tensor:
        """Return the values for training, which may be cut at random places."""
        return self._crop(self._rows)

    def split(self, size: int) -> Iterator[Tensor]:
        """Yield the values, ``size`` trials at a time."""
        return (self[first : first + size].read() for first in range(0, len(self), size))


def values_of(x: Tensor | Deferred) -> Tensor:
    """Return a tensor as it is, and read a stand-in."""
    return x.read() if isinstance(x, Deferred) else x
