"""The strided convolutions through which ``FrameEncoder`` sees a frame's waveform."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegtorch.core import full_precision
from eegtorch.core.checks import check_count
from eegtorch.core.numerics.safe import sqrt
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels

_Layer = tuple[Tensor, Tensor, int]  # weights as Conv2d has them, biases, stride


class Waveform(nn.Module):
    """``(..., time)`` to the mean and the maximum over time of each of the last layer's filters."""

    def __init__(self, filters: Sequence[int], n_samples: int) -> None:
        super().__init__()
        self._filters = [check_count("filters", count) for count in filters]
        self.layers = nn.ModuleList()
        steps = n_samples // kernels.FOLDED
        for after, taps, before, stride in kernels.waveform_layers(self._filters):
            self.layers.append(layer := nn.Conv2d(before, after, (1, taps), (1, stride)))
            nn.init.kaiming_normal_(layer.weight)
            steps = (steps - taps) // stride + 1
        if steps < 1:
            raise InputError(
                f"a frame of {n_samples} samples is too short for {len(filters)} convolutions; "
                "lengthen it, or give fewer filters"
            )
        self.size = 2 * self._filters[-1]

    def forward(self, frames: Tensor) -> Tensor:
        rows = frames.reshape(-1, frames.shape[-1])
        layers: list[_Layer] = []
        for layer in self.layers:
            assert isinstance(layer, nn.Conv2d)
            assert layer.bias is not None
            layers.append((layer.weight.to(rows.dtype), layer.bias.to(rows.dtype), layer.stride[1]))
        tensors = [part for w, bias, _ in layers for part in (w.movedim(1, -1), bias)]
        if kernels.waveform.takes_without_gradient(rows) and kernels.is_short(rows.shape[1]):
            found = kernels.waveform(rows, torch.cat([t.flatten() for t in tensors]), self._filters)
        else:
            found = _convolved(rows, layers)
        return found.reshape(*frames.shape[:-1], self.size)


def _convolved(rows: Tensor, layers: list[_Layer]) -> Tensor:
    count = rows.shape[1] // kernels.FOLDED
    x = rows[:, : count * kernels.FOLDED].reshape(-1, count, kernels.FOLDED)
    # Time before the filters in memory is the order in which convolutions are fast on a CPU.
    x = _in_volts_and_by_deviation(x).unsqueeze(1).permute(0, 3, 1, 2)
    for weight, bias, stride in layers:
        x = nn.functional.conv2d(x, weight, bias, (1, stride)).relu_()
    x = x.permute(0, 2, 3, 1).squeeze(1)
    return torch.cat([x.mean(1), x.amax(1)], -1)


@kernels.waveform.portable_form
@full_precision
def _waveform(x: Tensor, weights: Tensor, filters: list[int]) -> Tensor:
    layers = []
    for n, taps, before, stride in kernels.waveform_layers(filters):
        size = n * taps * before
        own, bias, weights = weights.tensor_split([size, size + n])
        layers.append((own.reshape(n, 1, taps, before).movedim(-1, 1), bias, stride))
    return _convolved(x, layers)


def _in_volts_and_by_deviation(rows: Tensor) -> Tensor:
    deviation = sqrt(rows.square().mean((1, 2), keepdim=True)) + 1e-3
    return torch.cat([rows * (1 + rows.square() / 16).rsqrt(), rows / deviation], -1)
