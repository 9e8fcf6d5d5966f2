"""A window's low frequencies, by cutting its spectrum."""

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_frequency, check_positive
from eegtorch.core.numerics.plans import kept_on_a_gpu


class BandLimit(Stage):
    """Keep the Fourier terms of a window above 0 and up to ``high``, and change its rate.

    The line from its first sample to its last is taken off first, so that the window joins up with
    itself. So it needs no padding, and a flat channel gives exact zeros. It is meant for the short
    windows of a model: for a continuous signal use :class:`Butterworth` and :class:`Resample`.

    Args:
        high: Hertz.
        sfreq: Sampling rate of the input.
        new_sfreq: Of the output, to the nearest whole number of samples; ``sfreq`` if None.
    """

    def __init__(self, high: float, sfreq: float, *, new_sfreq: float | None = None) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self.new_sfreq = self.sfreq if new_sfreq is None else check_positive("new_sfreq", new_sfreq)
        self.high = check_frequency("high", high, min(self.sfreq, self.new_sfreq))

    def output_sfreq(self, sfreq: float | None) -> float:
        """The new rate."""
        return self.new_sfreq

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., new time)``."""
        check_signal(x, min_samples=max(2, int(self.sfreq / self.high) + 1))
        n = x.shape[-1]
        length, count = round(n * self.new_sfreq / self.sfreq), int(self.high * n / self.sfreq) + 1

        def plan() -> tuple[Tensor, Tensor]:
            ramp = torch.fft.rfft(torch.linspace(0, 1, n, dtype=x.dtype, device=x.device))[:count]
            return ramp, (torch.arange(count, device=x.device) > 0).to(x.dtype) * (length / n)

        ramp, gain = kept_on_a_gpu(x, (count, length), plan)

        def apply(rows: Tensor) -> Tensor:
            rows = rows - rows[:, :1]
            kept = torch.fft.rfft(rows).narrow(1, 0, count) - rows[:, -1:] * ramp
            return torch.fft.irfft(kept * gain, length)

        return map_chunks(apply, x)
