"""The fit protocol: stages are fitted in closed form, then tuned by gradient.

Internal: this module is for eegtorch's other packages, and is not public.
"""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels


class Stage(nn.Module):
    """A module that can be fitted, saved and told about the signal that it receives.

    Any ``nn.Module`` works in a pipeline, and may define any of these methods. Deriving from
    ``Stage`` adds their defaults, and a record of the constructor's arguments for saving.

    Attributes:
        looks_ahead: Whether its output at one time needs later samples, for which it pads the end
            of its input. ``inference.Stream`` refuses such a stage.
    """

    looks_ahead: bool = False
    _constructed_with: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Record the constructor's arguments."""
        stage = super().__new__(cls)
        stage.__dict__["_constructed_with"] = (args, kwargs)
        return stage

    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Set whatever can be found in closed form, forgetting any earlier fit.

        Args:
            x: Training input, ``(trial, ...)``.
            y: Class numbers from 0, ``(trial,)``.
        """
        return self

    def penalty(self) -> Tensor | float:
        """What this stage adds to the mean loss during tuning, such as its regulariser."""
        return 0.0

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """The sampling rate of the output, given that of the input."""
        return sfreq

    def output_channels(self, channels: Sequence[str] | None) -> Sequence[str] | None:
        """The channel names of the output, given those of the input; None if it has none."""
        return channels


class Summary(Stage):
    """A stage whose last axis holds features."""

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """The last axis is no longer time."""
        return None


def refilled(parameter: nn.Parameter, value: Tensor) -> nn.Parameter:
    """The same object with another value, so that an optimiser that holds it still moves it."""
    try:
        parameter.grad, parameter.data = None, value.detach()
    except RuntimeError:  # between kinds of tensor, such as a meta and a real one
        return nn.Parameter(value.detach(), parameter.requires_grad)
    return parameter


@kernels.fused(1, 1)
def _tuned(fitted: Tensor, offset: Tensor) -> Tensor:
    size = fitted.square().mean(-1, keepdim=True).sqrt()
    return fitted + torch.where(size > 0, size, 1) * offset


class Fitted(nn.Module):
    """A tensor whose shape and value come from ``fit``. Call it to read it.

    A learnable one is ``fitted + rms(fitted) * offset``, and only the offset, which starts at
    zero, is a parameter. So one learning rate suits every stage whatever the signal's unit, and
    weight decay pulls toward the closed-form solution.

    Args:
        owner: The stage's name, for the error raised when it is used before ``fit``.
        learnable: Whether gradient tuning may move it.
    """

    fitted: Tensor
    offset: nn.Parameter | None

    def __init__(self, owner: str, *, learnable: bool = False) -> None:
        super().__init__()
        self._owner = owner
        self.register_buffer("fitted", torch.empty(0))
        self.register_parameter("offset", nn.Parameter(torch.empty(0)) if learnable else None)

    def set(self, value: Tensor) -> None:
        """Take a closed-form solution, and drop what tuning has learnt."""
        self.fitted = value.detach().clone(memory_format=torch.contiguous_format)
        if self.offset is not None:
            self.offset = refilled(self.offset, torch.zeros_like(self.fitted))

    def forward(self, like: Tensor | None = None) -> Tensor:
        """The current value, on the device and in the dtype of ``like`` if that is given."""
        if self.fitted.numel() == 0:
            raise InputError(f"{self._owner} is not fitted yet; call fit(x, y) first")
        value = self.fitted
        if self.offset is not None:
            value = _tuned(value.reshape(1, -1), self.offset.reshape(1, -1)).view(value.shape)
        return value if like is None else value.to(like)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any, **kw: Any) -> None:
        stored = state_dict.get(prefix + "fitted")
        if stored is not None and stored.shape != self.fitted.shape:
            self.set(stored.to(self.fitted.device))
        super()._load_from_state_dict(state_dict, prefix, *args, **kw)
