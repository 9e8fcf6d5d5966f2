"""What lies beyond a signal's ends.

Internal: this module is for eegtorch's other packages, and is not public.
"""

import torch
from torch import Tensor

from eegtorch.core.numerics.copying import concatenate


def reflected(index: Tensor, n_samples: int) -> Tensor:
    """Mirrored about the first and the last sample, as often as it takes to lie within them."""
    period = 2 * n_samples - 2
    return torch.minimum(index % period, -index % period)


def padded(x: Tensor, before: int, after: int, *, reflect: bool) -> Tensor:
    """Pad the last axis with the signal's mirror image, or else with its end samples.

    It equals torch's ``pad``, whose backward pass on CUDA refuses more than 65,535 rows. A mirror
    image must be shorter than the signal.
    """
    if reflect:
        ends = x.narrow(-1, 1, before).flip(-1), x.narrow(-1, -1 - after, after).flip(-1)
    else:
        ends = x[..., :1].expand(*x.shape[:-1], before), x[..., -1:].expand(*x.shape[:-1], after)
    return concatenate([ends[0], x, ends[1]])
