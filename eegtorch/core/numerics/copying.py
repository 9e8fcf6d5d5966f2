"""Copying, which on a CPU can take as long as the arithmetic of a filter."""

from collections.abc import Sequence
from itertools import accumulate

import torch
from torch import Tensor


def concatenate(parts: Sequence[Tensor]) -> Tensor:
    """``torch.cat(parts, -1)``, which on a CPU copies with a single thread, using all of them."""
    if parts[0].device.type != "cpu" or any(part.requires_grad for part in parts):
        return torch.cat(list(parts), -1)
    sizes = [part.shape[-1] for part in parts]
    joined = parts[0].new_empty(*parts[0].shape[:-1], sum(sizes))
    # Not ``split``, whose views refuse a gradient; under vmap a part hides that it needs one.
    for end, part in zip(accumulate(sizes), parts, strict=True):
        joined.narrow(-1, end - part.shape[-1], part.shape[-1]).copy_(part)
    return joined
