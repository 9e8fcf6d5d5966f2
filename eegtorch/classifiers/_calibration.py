"""Make a classifier's probabilities mean what they say."""

import math

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal
from eegtorch.core.checks import check_positive
from eegtorch.errors import InputError


class Calibration(Stage):
    """Platt's scaling of logits, which makes a classifier's probabilities mean what they say.

    Fitting leaves it unchanged, because its two numbers must come from trials that the classifier
    has not seen. ``eegtorch train`` finds them when it is given ``alarms_per_hour``.

    Args:
        scale: A positive factor for all logits.
        shift: What is then added to the last class's logit.
        frames: Whether the logits have a last axis of frames, after that of the classes.
    """

    def __init__(self, scale: float = 1.0, shift: float = 0.0, frames: bool = False) -> None:
        super().__init__()
        self.scale, self.shift = check_positive("scale", scale), shift
        self.frames = frames
        if not isinstance(shift, int | float) or not math.isfinite(shift):
            raise InputError(f"shift={shift!r} must be a finite number")

    def output_channels(self, channels: object) -> None:
        """None, because classes are not channels.

        Args:
            channels: Names of the input's channels.
        """

    def forward(self, x: Tensor) -> Tensor:
        """Scale and shift the logits.

        Args:
            x: Logits, ``(..., class)`` or ``(..., class, frame)``.

        Returns:
            Calibrated logits, in the same shape.
        """
        check_signal(x, axes=("class", "frame")[: 1 + self.frames])
        axis = -1 - self.frames
        others, last = (x * self.scale).split([x.shape[axis] - 1, 1], axis)
        return torch.cat([others, last + self.shift], axis)
