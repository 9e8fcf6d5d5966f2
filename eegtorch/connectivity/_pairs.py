"""Measures that need a tensor of pairs by time, computed a few pairs at once."""

from collections.abc import Callable

import torch
from torch import Tensor

from eegtorch.core.numerics.chunking import spans


def over_pairs(measure: Callable[[Tensor], Tensor], phases: Tensor) -> Tensor:
    """A symmetric ``(n, channel, channel)`` from the differences of ``(n, channel, sample)``."""
    n, n_channels, n_samples = phases.shape
    rows, columns = torch.triu_indices(n_channels, n_channels, device=phases.device)
    values = torch.cat(
        [
            measure(phases.index_select(1, rows[part]) - phases.index_select(1, columns[part]))
            for part in spans(len(rows), 8 * n * n_samples, phases.device)
        ],
        1,
    )
    index = torch.arange(n_channels, device=phases.device)
    low, high = torch.minimum(index, index[:, None]), torch.maximum(index, index[:, None])
    place = low * (2 * n_channels - low - 1) // 2 + high
    return values.index_select(1, place.flatten()).unflatten(1, place.shape)
