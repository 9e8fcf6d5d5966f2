"""The overlapping windows of a model that labels every frame: read them, and crop them."""

from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.data._lazy import LazyRecording
from eegtorch.data._trials import Trials
from eegtorch.models.internal import Framing


def read_windows(recording: LazyRecording, framing: Framing, first: int, count: int) -> Tensor:
    """Read windows by their number, ``(window, channel, time)``, with NaN beyond the recording."""
    start = first * framing.hop - framing.margin
    stop = start + (count - 1) * framing.hop + framing.size
    inside = max(0, start), min(stop, recording.n_samples)
    x = recording.read(*inside, allow_gaps=True)
    x = F.pad(x, (inside[0] - start, stop - inside[1]), value=torch.nan)
    return x.unfold(-1, framing.size, framing.hop).transpose(0, 1)


class RandomCrops:
    """Cuts a window and its labels anywhere between a trial and the one that follows it.

    Only these trials are read, so a crop never reaches into held-out time.
    """

    def __init__(self, trials: Trials) -> None:
        self._y, self._framing = trials.y, trials.windowing._framing(trials.sfreq)
        self._following = np.arange(len(trials))
        for rows in trials._recordings():
            joins = (np.diff(trials.onset[rows]) * trials.sfreq).round() == self._framing.hop
            self._following[rows[:-1][joins]] = rows[1:][joins]

    def __call__(self, index: Tensor, read: Callable[[Tensor], Tensor]) -> tuple[Tensor, Tensor]:
        """Return ``x`` and ``y``. ``read`` gives the samples of trials by their indices."""
        following, frame = torch.from_numpy(self._following)[index], self._framing.frame
        hop, rows = self._framing.hop // frame, torch.arange(len(index))
        shift = torch.randint(hop, index.shape) * (following != index)

        def crop(own: Tensor, later: Tensor, unit: int) -> Tensor:
            joined = torch.cat([own, later[..., -hop * unit :]], -1)
            return joined.unfold(-1, own.shape[-1], unit).movedim(-2, 1)[rows, shift]

        return crop(read(index), read(following), frame), crop(
            self._y[index], self._y[following], 1
        )
