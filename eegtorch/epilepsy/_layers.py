"""A dense layer that takes its input's precision, as every operator does."""

from torch import Tensor, nn


class Dense(nn.Linear):
    """``nn.Linear`` otherwise."""

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.linear(x, self.weight.to(x.dtype), self.bias.to(x.dtype))
