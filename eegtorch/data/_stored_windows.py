"""The windows of a corpus, left in their files."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from eegtorch.core.deferred import Deferred
from eegtorch.data._montage import Derivation
from eegtorch.data._windows import Windows
from eegtorch.data.io._accepting import as_lazy

Parts = Sequence[tuple[Windows, Derivation]]


def stored_windows(parts: Parts, n_channels: int, leeway: int) -> Deferred:
    """Return all windows of the recordings, in their montage, as one stand-in.

    Args:
        parts: Each recording's windows, and how its montage is derived.
        n_channels: The number of channels in that montage.
        leeway: Samples by which a window may be moved either way in training.
    """
    starts = np.cumsum([0, *(len(windows) for windows, _ in parts)])
    like = torch.empty(0, n_channels, parts[0][0].n_samples, dtype=torch.float32)
    read = partial(_read, parts, starts, like)
    crop = partial(read, partial(_moved, leeway)) if leeway else None
    return Deferred(partial(read, Windows.read), int(starts[-1]), like, crop=crop)


def _read(
    parts: Parts,
    starts: np.ndarray,
    like: Tensor,
    cut: Callable[[Windows, list[int]], Tensor],
    rows: Tensor,
) -> Tensor:
    x, index = like.new_empty(len(rows), *like.shape[1:]), rows.numpy()
    part = starts.searchsorted(index, "right") - 1
    for k in np.unique(part):
        (windows, derivation), here = parts[k], np.flatnonzero(part == k)
        x[here] = derivation(cut(windows, (index[here] - starts[k]).tolist()))
    return x


def _moved(leeway: int, windows: Windows, index: list[int]) -> Tensor:
    """Read each window at a random distance from its place, but never across a gap."""
    recording, size, cut = as_lazy(windows.recording), windows.n_samples, []
    moves = torch.randint(-leeway, leeway + 1, (len(index),)).tolist()
    for own, move in zip(windows.starts[index].tolist(), moves, strict=True):
        start = min(max(0, own + move), recording.n_samples - size)
        x = recording.read(start, start + size, allow_gaps=True)
        cut.append(x if x.sum().isfinite() else recording.read(own, own + size))
    return torch.stack(cut)
