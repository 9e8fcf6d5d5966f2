"""PyWavelets' modes that no kernel has, by way of those that one has.

Each function takes ``level``: one level of the transform in a given mode, as its two outputs.
"""

from collections.abc import Callable

import torch
from torch import Tensor

PERIODIZATION = "periodization"
OTHER_MODES = (PERIODIZATION, "smooth", "antisymmetric", "antireflect")
Level = Callable[[Tensor, str], tuple[Tensor, Tensor]]


def split(level: Level, rows: Tensor, n_taps: int, mode: str) -> tuple[Tensor, Tensor]:
    """Approximation and detail."""
    n = rows.shape[1]
    if mode == PERIODIZATION:  # an odd length first gets its last sample again
        even = torch.cat([rows, rows[:, n - n % 2 :]], 1)
        first, count, parts = 0, (n + 1) // 2, level(even.roll(1 - n_taps // 2, 1), "periodic")
    else:
        first, count = n_taps // 2, (n + n_taps - 1) // 2
        parts = level(_extended(rows, n_taps, mode), "zero")
    return parts[0].narrow(1, first, count), parts[1].narrow(1, first, count)


def merge_periodized(
    merge: Callable[[Tensor, int], Tensor], low: Tensor, high: Tensor, n_taps: int
) -> Tensor:
    """One level back. ``merge`` does so from the usual coefficients, side by side, to a length."""
    half = high.shape[1]
    places = torch.arange(half + n_taps // 2 - 1, device=high.device) % half
    both = torch.cat([part.index_select(1, places) for part in (low, high)], 1)
    return merge(both, 2 * half).roll(n_taps // 2 - 1, 1)


def _extended(rows: Tensor, reach: int, mode: str) -> Tensor:
    n, last = rows.shape[1], rows.shape[1] - 1
    time = torch.arange(-reach, n + reach, device=rows.device)
    if mode == "antisymmetric":
        within, is_turned = time % n, time // n % 2
        return rows.index_select(1, torch.where(is_turned == 1, last - within, within)) * (
            1 - 2 * is_turned
        )
    if n == 1:
        return rows.expand(-1, len(time))
    if mode == "smooth":
        before, after = rows[:, 1:2] - rows[:, :1], rows[:, -1:] - rows[:, -2:-1]
        slopes = before * time.clamp(max=0) + after * (time - last).clamp(min=0)
        return rows.index_select(1, time.clamp(0, last)) + slopes
    # Two odd reflections are a shift by twice the length, and a rise by twice that from end to end.
    within, turns = time % (2 * last), time // (2 * last)
    values = rows.index_select(1, torch.minimum(within, 2 * last - within))
    values = torch.where(within > last, 2 * rows[:, -1:] - values, values)
    return values + 2 * turns * (rows[:, -1:] - rows[:, :1])
