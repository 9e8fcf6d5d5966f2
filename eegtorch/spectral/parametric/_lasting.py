"""Whether a change lasts: how far apart the long stretches on either side of it lie.

Real rhythms wax and wane, so two neighbouring windows often differ as much as two states do. Here a
difference counts against the spread of the windows within each stretch.
"""

from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import map_chunks
from eegtorch.core.numerics.safe import centred, divide, power

LASTING = 2.25  # standard deviations
_CONTEXT = 4.5  # windows, on either side
_N_BANDS = 8


def lasting_change(rows: Tensor, size: int, hop: int, n_positions: int) -> Tensor:
    """The greatest step in the mean log power of any band, in standard deviations within a side.

    Position ``k`` lies ``size + k hop`` samples into ``(row, time)``. Near the ends the stretches
    are shorter, and count for less.
    """
    half, span = size // 2, max(2, context(size, hop))
    first = size % hop  # so that a part starts at every position
    parts = map_chunks(_log_powers, rows[:, first:].unfold(-1, half, hop), growth=4)
    parts = (parts - parts.mean(1, keepdim=True)).cpu().double()
    sums = F.pad(torch.stack([parts, parts.square()]).cumsum(2), (0, 0, 1, 0))
    after = size // hop + torch.arange(n_positions, device="cpu")
    before = (after + 1 - -(-half // hop)).clamp(min=1)

    def moments(start: Tensor, end: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        count = (end - start).unsqueeze(-1)
        mean, square = (sums[:, :, end] - sums[:, :, start]) / count
        return mean, (square - mean.square()).clamp(min=0) * count / (count - 1).clamp(min=1), count

    a, spread_a, n_a = moments((before - span).clamp(min=0), before)
    b, spread_b, n_b = moments(after, (after + span).clamp(max=parts.shape[1]))
    # A twentieth of a neper keeps a signal without noise from making every ripple a change.
    steps = divide((a - b).abs(), ((spread_a + spread_b) / 2 + 0.05**2).sqrt())
    return (steps * (2 / (1 / n_a + 1 / n_b) / span).sqrt()).amax(-1).to(rows.dtype).to(rows.device)


def context(size: int, hop: int) -> int:
    """Positions in one stretch."""
    return round(_CONTEXT * size / hop)


def _log_powers(parts: Tensor) -> Tensor:
    taper = torch.hann_window(parts.shape[-1], dtype=parts.dtype, device=parts.device)
    terms = power(torch.fft.rfft(centred(parts) * taper))
    ratio = terms.shape[-1] / 2
    edges = sorted({round(2 * ratio ** (k / _N_BANDS)) for k in range(_N_BANDS + 1)})
    bands = torch.stack([terms[:, a:b].mean(-1) for a, b in pairwise(edges)], -1)
    return bands.clamp(min=torch.finfo(parts.dtype).eps ** 2).log()
