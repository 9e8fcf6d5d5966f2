"""Places beyond a signal's ends.

Internal: this module is for eegtorch's other packages, and is not public.
"""

import torch
from torch import Tensor


def reflected(index: Tensor, n_samples: int) -> Tensor:
    """Mirrored about the first and the last sample, as often as it takes to lie within them."""
    period = 2 * n_samples - 2
    return torch.minimum(index % period, -index % period)
