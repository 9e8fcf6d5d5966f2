"""A U-shaped network, and the front end that turns a filter bank's output into its input."""

from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import check_count, check_positive, check_training_set
from eegtorch.core.numerics.safe import divide
from eegtorch.errors import InputError

FLOOR = 0.01  # of the usual power, so that a flat stretch is no outlier


class LogEnvelope(Stage):
    """The logarithm of the power in each short frame, relative to the training set's median.

    After a learnable filter bank it makes a front end whose bands can be read in hertz.

    Args:
        sfreq: Sampling rate in hertz.
        window: Length of a frame in seconds, rounded to the nearest sample.
    """

    def __init__(self, sfreq: float, *, window: float = 0.05) -> None:
        super().__init__()
        self._size = max(
            1, round(check_positive("window", window) * check_positive("sfreq", sfreq))
        )
        self.gain = Fitted("LogEnvelope")

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """The number of frames in a second.

        Args:
            sfreq: Sampling rate of the input in hertz.
        """
        return sfreq and sfreq / self._size

    @torch.no_grad()
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Take the median power of each channel and band, where it is not flat.

        Args:
            x: Training input, ``(trial, ..., time)``.
            y: Not used.
        """
        check_training_set(x)
        power = self._power(x).movedim(0, -2).flatten(-2)
        usual = power.masked_fill(power == 0, torch.nan).nanmedian(-1, keepdim=True).values
        self.gain.set(divide(torch.ones_like(usual), usual.nan_to_num()))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Compute ``log(power / median + 0.01)``.

        Args:
            x: Signal, ``(..., time)``, shaped like the training trials but for their length.

        Returns:
            ``(..., frame)``. A shorter last frame is dropped.
        """
        return (self._power(x) * self.gain(x) + FLOOR).log()

    def _power(self, x: Tensor) -> Tensor:
        check_signal(x, min_samples=self._size)
        whole = x[..., : x.shape[-1] // self._size * self._size]
        return whole.unflatten(-1, (-1, self._size)).square().mean(-1)


class _Block(nn.Module):
    def __init__(self, n_in: int, n_out: int, size: int, causal: bool, stride: int = 1) -> None:
        super().__init__()
        spare = size - stride
        self._padding = (spare, 0) if causal else (spare // 2, spare - spare // 2)
        self.convolution = nn.Conv1d(n_in, n_out, size, stride, bias=False)
        self.norm = nn.BatchNorm1d(n_out)

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.norm(self.convolution(F.pad(x, self._padding))))


class UNet(Stage):
    """A U-shaped network that gives features for every step in time (Ronneberger, 2015).

    It halves the rate ``depth`` times, and on the way back joins each level's own features to
    those from below. It is convolutional throughout, so it takes any length. It looks about
    ``(kernel_size + 1) * 2 ** depth`` of its output's steps each way. Shifting the input by a
    multiple of ``2 ** depth`` steps shifts the output exactly.

    Args:
        n_series: The number of rows of the input, such as channels times bands.
        width: The number of features at each level, and of the output.
        depth: How often the rate is halved.
        kernel_size: Length of the convolutions.
        stride: Input samples for each output step. Raise it to start from the waveform.
        causal: Keep only the half of each convolution that looks back, so that no later sample is
            used than those of the output's own step.

    Example:
        >>> import torch
        >>> from eegtorch import networks
        >>> networks.UNet(2, stride=5)(torch.zeros(8, 2, 1000)).shape
        torch.Size([8, 24, 200])
    """

    def __init__(
        self,
        n_series: int,
        *,
        width: int = 24,
        depth: int = 4,
        kernel_size: int = 5,
        stride: int = 1,
        causal: bool = False,
    ) -> None:
        super().__init__()
        self._n_series, self._stride = (
            check_count("n_series", n_series),
            check_count("stride", stride),
        )
        width, size = check_count("width", width), check_count("kernel_size", kernel_size)
        size = size // 2 + 1 if causal else size
        levels, self.looks_ahead = range(check_count("depth", depth, 0)), not causal
        self.first = _Block(n_series, width, size * stride, causal, stride)
        self.down = nn.ModuleList(_Block(width, width, size, causal) for _ in levels)
        self.up = nn.ModuleList(_Block(2 * width, width, size, causal) for _ in levels)

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """The input's rate over ``stride``.

        Args:
            sfreq: Sampling rate of the input in hertz.
        """
        return sfreq and sfreq / self._stride

    def output_channels(self, channels: object) -> None:
        """None, because features are not channels.

        Args:
            channels: Names of the input's channels.
        """

    def forward(self, x: Tensor) -> Tensor:
        """Compute the features.

        Args:
            x: Input of about unit size, ``(trial, ..., time)``.

        Returns:
            ``(trial, width, time // stride)``.
        """
        check_signal(x, axes=("trial", "channel", "time"), min_samples=self._stride)
        if x.shape[1:-1].numel() != self._n_series:
            raise InputError(f"x has shape {tuple(x.shape)}; give {self._n_series} rows a trial")
        x, levels = self.first(x.flatten(1, -2)), []
        for block in self.down:
            levels.append(x)
            # A mean over two steps would take the later one to the earlier on the way up.
            x = block(F.avg_pool1d(x, 2, ceil_mode=True) if self.looks_ahead else x[..., ::2])
        for block, level in zip(self.up, reversed(levels), strict=True):
            finer = torch.stack([x, x], -1).flatten(-2)[..., : level.shape[-1]]
            x = block(torch.cat([level, finer], 1))
        return x
