"""The windows of a model that labels every frame, counted in samples."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.errors import InputError

IGNORED = -100  # a frame without a label. Torch's losses leave this class number out
_FLAT = 1.0  # seconds without a change in any channel


class Framing(NamedTuple):
    """Windows overlap, and each answers for its middle ``hop`` samples."""

    size: int
    hop: int
    frame: int
    sfreq: float

    @classmethod
    def of(cls, duration: float, step: float, frame: float, sfreq: float) -> "Framing":
        """Convert from seconds."""
        size, hop, own = (round(seconds * sfreq) for seconds in (duration, step, frame))
        if own < 1 or abs(own - frame * sfreq) > 1e-3:
            raise InputError(
                f"frame={frame:g} s is not a whole number of samples at {sfreq:g} Hz; change it, "
                "or resample with sfreq"
            )
        if not 0 < hop <= size or hop % own or (size - hop) % (2 * own):
            raise InputError(
                f"windows of {duration:g} s, one every {step:g} s, do not hold whole frames of "
                f"{frame:g} s in their middle and at each end; change their length"
            )
        return cls(size, hop, own, sfreq)

    @property
    def margin(self) -> int:
        """The samples of context at each end of a window."""
        return (self.size - self.hop) // 2

    @property
    def n_frames(self) -> int:
        """The frames in a window."""
        return self.size // self.frame

    @property
    def middle(self) -> slice:
        """The frames that a window answers for."""
        return slice(self.margin // self.frame, (self.margin + self.hop) // self.frame)

    def unusable(self, x: Tensor) -> Tensor:
        """Mark the frames of ``(window, channel, time)`` that touch a gap or end a flat second."""
        gaps = ~x.isfinite().all(1).unflatten(1, (-1, self.frame)).all(2)
        span = max(self.frame - 1, round(_FLAT * self.sfreq))
        changes = F.pad((x.diff() != 0).any(1), (span + 1, 0), value=True).cumsum(1)
        return gaps | (changes[:, span:] == changes[:, :-span])[:, self.frame - 1 :: self.frame]


def bridged(x: Tensor) -> Tensor:
    """Fill each gap with the sample before it, or at the start with the one after it."""
    if x.sum().isfinite():
        return x
    known = x.isfinite()
    places = torch.arange(x.shape[-1]).expand_as(x).masked_fill(~known, 0).cummax(-1).values
    first = known.byte().argmax(-1, keepdim=True)
    return x.gather(-1, places.maximum(first)).nan_to_num(0, 0, 0)
