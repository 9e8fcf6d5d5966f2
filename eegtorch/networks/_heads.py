"""From features in time to an answer for each frame, or to features of the whole trial."""

from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegtorch.core import check_signal
from eegtorch.core.checks import check_count, check_positive
from eegtorch.core.stage import Stage, Summary


class TimeMean(Summary):
    """The mean over the last axis, which turns a network's features in time into a trial's."""

    def forward(self, x: Tensor) -> Tensor:
        """Average.

        Args:
            x: ``(..., time)``.

        Returns:
            ``(...)``.
        """
        check_signal(x)
        return x.mean(-1)


class FrameHead(Stage):
    """The last stage of a model that labels every frame: a linear map of that frame's features.

    ``fit`` starts it at the classes' shares, or gives it the quantities' means and deviations.

    Args:
        n_series: The number of features at each step of the input.
        n_outputs: The number of classes or quantities.
        pooling: Steps of the input in a frame. They are averaged; below 1, each is repeated.
    """

    offset: Tensor
    scale: Tensor

    def __init__(self, n_series: int, n_outputs: int, *, pooling: float = 1.0) -> None:
        super().__init__()
        self._pooling = check_positive("pooling", pooling)
        sizes = check_count("n_series", n_series), check_count("n_outputs", n_outputs)
        self.linear = nn.Conv1d(*sizes, 1)
        self.register_buffer("offset", torch.zeros(n_outputs, 1))
        self.register_buffer("scale", torch.ones(n_outputs, 1))

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """The number of frames in a second.

        Args:
            sfreq: Rate of the input in hertz.
        """
        return sfreq and sfreq / self._pooling

    @torch.no_grad()
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Take the targets' statistics.

        Args:
            x: Training input. Its values are not used.
            y: Class numbers, ``(trial, frame)``; or quantities, ``(trial, quantity, frame)``.
        """
        if y is not None and y.is_floating_point():
            values = y.transpose(0, 1).flatten(1).double()
            self.offset.copy_(mean := values.nanmean(1, keepdim=True))
            self.scale.copy_((values - mean).square().nanmean(1, keepdim=True).sqrt())
        elif y is not None:
            counts = torch.stack([(y == k).sum() for k in range(len(self.offset))]) + 1.0
            self.offset.copy_((counts / counts.sum()).log()[:, None])
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Answer for each frame.

        Args:
            x: Features, ``(trial, ..., time)``.

        Returns:
            Logits, or quantities in their own units, ``(trial, output, frame)``.
        """
        check_signal(x, axes=("trial", "feature", "time"))
        x = self.linear(x.flatten(1, -2))
        if self._pooling != 1:
            x = F.adaptive_avg_pool1d(x, max(1, round(x.shape[-1] / self._pooling)))
        return x * self.scale + self.offset
