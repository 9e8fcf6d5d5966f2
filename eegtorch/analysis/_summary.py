"""What the page shows of a recording, gathered in memory that does not grow with its length."""

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.analysis._features import QUALITIES
from eegtorch.spectral import Spectrum

_COLUMNS = 600  # of the spectrogram and the trends
_KEPT = 200  # segments, for connectivity


class RunningSummary:
    """Sums over windows. Spectra and band powers count only where a channel is good.

    Attributes:
        qualities: Windows of each quality, ``(channel, quality)``.
        segments: Some stretches of signal, evenly spread, ``(segment, channel, time)``.
    """

    def __init__(self, n_windows: int, n_channels: int, segment: int) -> None:
        self._n_windows, self._stride = n_windows, -(-n_windows // _KEPT)
        self.n_columns = min(n_windows, _COLUMNS)
        self.qualities = torch.zeros(n_channels, len(QUALITIES), dtype=torch.long)
        # Made at once: small tensors kept among large temporaries would fragment the heap.
        self.segments = torch.zeros(-(-n_windows // self._stride), n_channels, segment)
        self.freqs = torch.empty(0)
        self._by_channel = self._by_column = torch.zeros((), dtype=torch.float64)

    def add(
        self, first: int, x: Tensor, quality: Tensor, power: Tensor, spectrum: Spectrum
    ) -> None:
        """Take in consecutive windows, from number ``first``."""
        good, self.freqs = (quality == 0).unsqueeze(-1), spectrum.freqs
        values = torch.where(good, torch.cat([good, spectrum.psd, power], -1), 0).double()
        numbers = torch.arange(first, first + len(x))
        sums = values.new_zeros(self.n_columns, values.shape[-1])
        sums.index_add_(0, numbers * self.n_columns // self._n_windows, values.sum(1))
        self._by_channel, self._by_column = self._by_channel + values.sum(0), self._by_column + sums
        self.qualities += F.one_hot(quality, len(QUALITIES)).sum(0)
        kept = numbers % self._stride == 0
        starts = x[kept, :, : self.segments.shape[-1]]
        self.segments[numbers[kept] // self._stride] = torch.where(good[kept], starts, 0)

    def means(self, *, over_time: bool) -> tuple[Tensor, Tensor]:
        """Spectra and band powers, a row a channel or a column; NaN where nothing was good."""
        sums = self._by_column if over_time else self._by_channel
        means = sums[:, 1:] / sums[:, :1]
        return means[:, : len(self.freqs)], means[:, len(self.freqs) :]
