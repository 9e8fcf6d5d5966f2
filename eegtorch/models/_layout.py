"""Stages that rearrange axes."""

from torch import Tensor

from eegtorch.core import Stage, check_signal


class BandsFirst(Stage):
    """Make a filter bank's bands a batch axis, so that spatial stages treat each on its own."""

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, band, time)`` to ``(..., band, channel, time)``."""
        check_signal(x, axes=("channel", "band", "time"), allow_complex=True)
        return x.transpose(-3, -2)
