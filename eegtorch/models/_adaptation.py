"""How a model adapts to each new recording, without its labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from eegtorch.core.checks import check_choice, check_positive
from eegtorch.models._alignment import Alignment

MODES = ("recording", "running")
FEWEST_WINDOWS = 5  # of a recording, for a model that adapts to all of them
_CENTRE_PRIOR = 5.0  # windows that start the running mean at the centre, so that the first counts


@dataclass(frozen=True)
class Adaptation:
    """How a model adapts to each new recording, without its labels.

    A model may adapt in two ways: by an :class:`Alignment` of its input, and by re-centring its
    logits. This class says which of a recording's windows both use, and whether to re-centre.

    Args:
        mode: ``"recording"`` uses all windows of the recording. ``"running"`` uses each window and
            those before it, as a stream must.
        centre: The mean logits of the training set, one for each class. If given, each recording's
            logits are shifted to have this mean. That assumes the classes to be as frequent as they
            were in training.
        memory: A number of windows. A running mean weighs all windows alike until it has seen so
            many, and then forgets the old ones exponentially. Windows that overlap count by their
            new part.
    """

    mode: str = "recording"
    centre: Sequence[float] | None = None
    memory: float = 200.0

    def __post_init__(self) -> None:
        """Check the values."""
        check_choice("adaptation", self.mode, MODES)
        check_positive("memory", self.memory)
        if self.centre is not None:
            object.__setattr__(self, "centre", tuple(map(float, self.centre)))


def describe_adaptation(alignment: Alignment | None, recentres: bool, mode: str) -> str:
    """In words. The mode ``"others"`` is that of training with ``align`` alone."""
    names = {"euclidean": "Euclidean alignment", "riemann": "Riemannian alignment"}
    parts = [*([names[alignment.method]] if alignment else []), *["re-centred scores"] * recentres]
    source = {
        "recording": "by all trials of the recording that is scored",
        "running": "running, by each trial and those before it in its recording",
        "others": "by the subject's other recordings",
    }[mode]
    return f"{' and '.join(parts)}, {source}, without labels" if parts else "none"


class Shares:
    """The weight of each new window in a running mean, from the times at which they start."""

    def __init__(self, duration: float, memory: float, count: float = 0.0) -> None:
        self._duration, self._memory, self._count = duration, max(1.0, memory), count
        self._last = -torch.inf

    def __call__(self, onsets: Sequence[float]) -> list[float]:
        """Of the next windows."""
        shares = []
        for onset in onsets:
            new = min(1.0, (onset - self._last) / self._duration) if onset > self._last else 1.0
            self._last, self._count = onset, min(self._count + new, self._memory)
            shares.append(new / self._count)
        return shares


class Recentring:
    """Shifts the logits of one recording: all at once, or if it is running, as they come."""

    def __init__(self, adaptation: Adaptation, duration: float) -> None:
        self._centre = torch.tensor(adaptation.centre, dtype=torch.float64)
        self._runs, self._offset = adaptation.mode == "running", torch.zeros_like(self._centre)
        self._shares = Shares(duration, adaptation.memory, _CENTRE_PRIOR)

    def __call__(self, logits: Tensor, onsets: Sequence[float]) -> Tensor:
        """``(window, class)``, in order of time. Rows of NaN stay so, and count for nothing."""
        known = logits.isfinite().all(-1).nonzero()[:, 0].tolist()
        if not self._runs:
            return logits - (logits[known].mean(0) - self._centre)
        shifted = logits.clone()
        for k, share in zip(known, self._shares([onsets[k] for k in known]), strict=True):
            self._offset = self._offset.lerp(logits[k] - self._centre, share)
            shifted[k] -= self._offset
        return shifted
