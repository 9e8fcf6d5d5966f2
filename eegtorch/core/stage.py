"""The fit protocol: stages are fitted in closed form, then tuned by gradient.

Internal: this module is for eegtorch's other packages, and is not public.
"""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from eegtorch.errors import InputError


class Stage(nn.Module):
    """Base class for a step of a pipeline: a module that can be fitted and saved.

    A stage is first fitted in closed form by :meth:`fit`, and can then be tuned by gradient like
    any module. :meth:`output_sfreq` and :meth:`output_channels` tell a pipeline what signal the
    next stage receives.

    Any ``nn.Module`` works in a pipeline, and may define any of these methods. Deriving from
    ``Stage`` adds their defaults, and records the constructor's arguments so that the stage can be
    saved.

    Attributes:
        looks_ahead: Whether the output at one time depends on later samples, so that the stage pads
            the end of its input. ``inference.Stream`` refuses such a stage.
        batch_keys: What ``forward`` and ``fit`` take beside ``x``, as keyword arguments: any of
            ``"subject"``, ``"session"``, ``"onset"``, ``"channels"`` and ``"positions"``. One that
            is not known is left out, so give each a default.
    """

    looks_ahead: bool = False
    batch_keys: Sequence[str] = ()
    _constructed_with: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Record the constructor's arguments."""
        stage = super().__new__(cls)
        object.__setattr__(stage, "_constructed_with", (args, kwargs))
        return stage

    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Fit in closed form, forgetting any earlier fit. By default there is nothing to fit.

        Args:
            x: Training input, ``(trial, ...)``.
            y: Class numbers from 0, or the targets of a regression, ``(trial,)``.

        Returns:
            This stage.
        """
        return self

    def penalty(self) -> Tensor | float:
        """The term that this stage adds to the mean loss during tuning, such as a regulariser.

        Returns:
            A scalar; 0 by default.
        """
        return 0.0

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """The sampling rate of the output. By default it is that of the input.

        Args:
            sfreq: Sampling rate of the input in hertz; None if it has none.

        Returns:
            Hertz, or None if the output's last axis is not time.
        """
        return sfreq

    def output_channels(self, channels: Sequence[str] | None) -> Sequence[str] | None:
        """The channel names of the output. By default they are those of the input.

        Args:
            channels: Channel names of the input; None if it has none.

        Returns:
            The names, or None if the output has no named channels.
        """
        return channels


class Summary(Stage):
    """A stage whose last axis holds features."""

    def output_sfreq(self, sfreq: float | None) -> float | None:
        """Return None, because the output's last axis is not time.

        Args:
            sfreq: Sampling rate of the input in hertz. It is not used.
        """
        return None


def refilled(parameter: nn.Parameter, value: Tensor) -> nn.Parameter:
    """The same object with another value, so that an optimiser that holds it still moves it."""
    try:
        parameter.grad, parameter.data = None, value.detach()
    except RuntimeError:  # between kinds of tensor, such as a meta and a real one
        return nn.Parameter(value.detach(), parameter.requires_grad)
    return parameter


class Fitted(nn.Module):
    """A tensor whose shape and value a stage's ``fit`` finds. Call the module to read it.

    The value of a learnable one is ``fitted + rms(fitted) * offset``, where ``rms`` is the root
    mean square of all entries. Only the offset, which starts at zero, is a parameter. One learning
    rate therefore suits every stage whatever the signal's unit, and weight decay pulls toward the
    closed-form solution.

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
        """Store a closed-form solution, and discard what tuning has learnt.

        Args:
            value: The solution, of any shape. It is copied, without its gradient.
        """
        self.fitted = value.detach().clone(memory_format=torch.contiguous_format)
        if self.offset is not None:
            self.offset = refilled(self.offset, torch.zeros_like(self.fitted))

    def forward(self, like: Tensor | None = None) -> Tensor:
        """Read the current value, which includes what tuning has learnt.

        Args:
            like: If given, the value is returned on this tensor's device and in its dtype.

        Returns:
            A tensor of the shape that was given to :meth:`set`.
        """
        if self.fitted.numel() == 0:
            raise InputError(f"{self._owner} is not fitted yet; call fit(x, y) first")
        value = self.fitted
        if self.offset is not None:
            size = value.square().mean().sqrt()
            value = value + torch.where(size > 0, size, 1) * self.offset
        return value if like is None else value.to(like)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any, **kw: Any) -> None:
        stored = state_dict.get(prefix + "fitted")
        if stored is not None and stored.shape != self.fitted.shape:
            self.set(stored.to(self.fitted.device))
        super()._load_from_state_dict(state_dict, prefix, *args, **kw)
