"""Stages that rearrange axes."""

from torch import Tensor

from eegtorch.core import Stage, check_signal
from eegtorch.core.checks import check_positive


class BandsFirst(Stage):
    """Make a filter bank's bands a batch axis, so that spatial stages treat each on its own."""

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, band, time)`` to ``(..., band, channel, time)``."""
        check_signal(x, axes=("channel", "band", "time"), allow_complex=True)
        return x.transpose(-3, -2)


class Segments(Stage):
    """Cut each channel into segments that count as channels, for ``ChannelPool`` to pool time.

    Args:
        sfreq: Sampling rate.
        window: Seconds of a segment, to the nearest sample.
        step: Seconds between their starts; ``window`` if None.
    """

    def __init__(self, sfreq: float, *, window: float, step: float | None = None) -> None:
        super().__init__()
        self._size, self._hop = _in_samples(sfreq, window, step)

    def output_channels(self, channels: object) -> None:
        """Segments have no names."""

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., channel * segment, time)``."""
        check_signal(x, axes=("channel", "time"), min_samples=self._size)
        return x.unfold(-1, self._size, self._hop).flatten(-3, -2)


class TimeWindows(Stage):
    """Make overlapping windows a batch axis, so that later stages keep the course in time.

    Before ``LogVariance`` or ``Covariance`` it gives a power or a covariance for each window. The
    windows start at the first sample, and what is left after the last whole one is dropped.

    Args:
        sfreq: Sampling rate.
        window: Seconds of a window, to the nearest sample.
        step: Seconds between their starts; ``window`` if None.
    """

    def __init__(self, sfreq: float, *, window: float, step: float | None = None) -> None:
        super().__init__()
        self._size, self._hop = _in_samples(sfreq, window, step)

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` to ``(..., window, channel, time)``."""
        check_signal(x, axes=("channel", "time"), min_samples=self._size)
        return x.unfold(-1, self._size, self._hop).transpose(-3, -2)


def _in_samples(sfreq: float, window: float, step: float | None) -> tuple[int, int]:
    check_positive("sfreq", sfreq)
    size = max(1, round(check_positive("window", window) * sfreq))
    return size, size if step is None else max(1, round(check_positive("step", step) * sfreq))
