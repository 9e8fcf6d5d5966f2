"""Stages between a time-frequency transform and a classifier."""

from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision
from eegtorch.core._checks import check_positive
from eegtorch.core._safe import log
from eegtorch.errors import InputError


class Log(Stage):
    """Natural logarithm of a power. At 0 it is that of the least normal number, so it is finite."""

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Returns the shape of ``x``."""
        check_signal(x)
        return log(x)


class TimeAverage(Stage):
    """Means over consecutive windows of ``window`` seconds. A shorter last one is dropped."""

    def __init__(self, sfreq: float, *, window: float) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self._size = round(check_positive("window", window) * sfreq)
        if self._size < 1:
            raise InputError(
                f"window={window:g} s is under one sample at {sfreq:g} Hz; lengthen it"
            )

    def output_sfreq(self, sfreq: float | None) -> float:
        """Windows per second."""
        return self.sfreq / self._size

    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., window)``."""
        check_signal(x, min_samples=self._size)
        count = x.shape[-1] // self._size
        return x[..., : count * self._size].unflatten(-1, (count, self._size)).mean(-1)
