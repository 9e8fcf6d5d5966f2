"""A model's adaptation to one recording or stream."""

import dataclasses
from collections.abc import Sequence

from torch import Tensor

from eegtorch.core.checks import check_choice
from eegtorch.core.numerics.hosting import exact_device
from eegtorch.data import Windows
from eegtorch.errors import InputError
from eegtorch.models import Adaptation, Model
from eegtorch.models.internal import (
    FEWEST_WINDOWS,
    MODES,
    Recentring,
    RunningAlignment,
    Shares,
    describe_adaptation,
    spread_over,
    takes_whole_sessions,
)


def adaptation_of(model: Model, mode: str | None) -> Adaptation:
    """The model's own, or with that mode in its place."""
    check_choice("adaptation", mode, (*MODES, None))
    if mode is not None and not model._adapts:
        raise InputError(
            f"adaptation={mode}, but the model neither aligns nor re-centres; leave it out, or "
            "train with align or recentre"
        )
    own = model.adaptation or Adaptation()
    return dataclasses.replace(own, mode=mode or own.mode)


def refuse_whole_sessions(model: Model, what: str) -> None:
    """Raise if the model cannot answer for a window by itself."""
    if takes_whole_sessions(model):
        raise InputError(
            f"the model normalises by a whole session, so it cannot {what}; use predict, or a "
            "model with align and adaptation=running"
        )


def adaptation_used(model: Model, mode: str | None = None) -> str:
    """In words."""
    return describe_adaptation(model.alignment, model._recentres, adaptation_of(model, mode).mode)


class Adapter:
    """Aligns one recording's windows and re-centres their logits, as far as the model does either.

    Attributes:
        is_running: The windows must then come in order of time.
    """

    def __init__(self, model: Model, mode: str | None) -> None:
        adaptation, duration = adaptation_of(model, mode), model.windowing.duration
        self._model, self.is_running = model, model._adapts and adaptation.mode == "running"
        self._matrix: Tensor | None = None
        self._running = (
            None if model.alignment is None else RunningAlignment(model.alignment, model.sfreq)
        )
        self._shares = Shares(duration, adaptation.memory)
        self._recentring = Recentring(adaptation, duration) if model._recentres else None

    def begin(self, windows: Windows, like: Tensor) -> None:
        """Look at the whole recording, unless it is running."""
        model = self._model
        if self.is_running or not model._adapts:
            return
        x = windows.read(spread_over(len(windows)), allow_gaps=True)
        x = x[x.sum((1, 2)).isfinite() & (x.amax(2) > x.amin(2)).any(1)]
        if len(x) < FEWEST_WINDOWS:
            raise InputError(
                f"the model {'aligns' if model.alignment else 're-centres'} each recording by its "
                f"own windows, and needs {FEWEST_WINDOWS} whole ones, not {len(x)}; give a longer "
                "recording, or pass adaptation=running"
            )
        if model.alignment is not None:
            x = model.windowing._corrected(x.to(exact_device(like.device), like.dtype), model.sfreq)
            self._matrix = model.alignment.matrix(x, model.sfreq)

    def aligned(self, x: Tensor, usable: Tensor, onsets: Sequence[float]) -> Tensor:
        """Windows that are not usable stay as they are, and count for nothing."""
        if self._matrix is not None:
            return self._matrix @ x
        if self._running is None or not (rows := usable.nonzero()[:, 0].tolist()):
            return x
        x = x.clone()
        x[rows] = self._running(x[rows], self._shares([onsets[row] for row in rows]))
        return x

    def answers(self, logits: Tensor, onsets: Sequence[float]) -> Tensor:
        """From those of the whole recording, or if it is running, of its next windows."""
        shifted = logits if self._recentring is None else self._recentring(logits, onsets)
        return self._model._answers(shifted)
