"""Linear recursions with fixed coefficients, in a logarithmic number of steps."""

import torch.nn.functional as F
from torch import Tensor


def accumulate(push: Tensor, carry: Tensor) -> Tensor:
    """Solve ``state[k] = state[k - 1] @ carry + push[k]`` from rest.

    Args:
        push: ``(..., step, state)``.
        carry: ``(..., state, state)``, or ``(..., 1, 1)`` to scale every entry alike.
    """
    reach = 1
    while reach < push.shape[-2]:
        earlier = push[..., :-reach, :]
        moved = earlier * carry if carry.shape[-1] == 1 else earlier @ carry
        push, carry, reach = push + F.pad(moved, (0, 0, reach, 0)), carry @ carry, 2 * reach
    return push
