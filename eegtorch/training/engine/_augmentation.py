"""Random changes to training trials that should leave their class alone."""

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal
from eegtorch.core.checks import check_fraction, check_non_negative, check_positive
from eegtorch.errors import InputError


class Augment(Stage):
    """Perturb each trial of ``(..., channel, time)`` on its own. In eval mode it does nothing.

    What is dropped or masked is set to its channel's mean, so that an offset makes no step.

    Args:
        sfreq: Sampling rate in hertz.
        time_shift: Largest shift either way, in seconds. The gap is filled by reflection.
        noise: Standard deviation of added white noise, as a multiple of each channel's own.
        channel_dropout: Probability that a channel is made flat.
        time_mask: Longest span, in seconds, that is made flat on all channels.
    """

    def __init__(
        self,
        sfreq: float,
        *,
        time_shift: float = 0.0,
        noise: float = 0.0,
        channel_dropout: float = 0.0,
        time_mask: float = 0.0,
    ) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self._shift = round(check_non_negative("time_shift", time_shift) * sfreq)
        self._noise = check_non_negative("noise", noise)
        self._dropout = check_fraction("channel_dropout", channel_dropout)
        self._mask = round(check_non_negative("time_mask", time_mask) * sfreq)

    def forward(self, x: Tensor) -> Tensor:
        """Returns the shape of ``x``."""
        check_signal(x, axes=("channel", "time"), min_samples=2)
        n_samples = x.shape[-1]
        for name, samples in (("time_shift", self._shift), ("time_mask", self._mask)):
            if samples >= n_samples:
                raise InputError(
                    f"{name}={samples / self.sfreq:g} s is not below the trials' length of "
                    f"{n_samples / self.sfreq:g} s; lower it"
                )
        if not self.training:
            return x
        per_trial, time = (*x.shape[:-2], 1, 1), torch.arange(n_samples, device=x.device)
        if self._shift:
            shift = torch.randint(-self._shift, self._shift + 1, per_trial, device=x.device)
            source = n_samples - 1 - (n_samples - 1 - (time - shift).abs()).abs()
            x = x.gather(-1, source.expand_as(x))
        if self._noise:
            x = x + self._noise * x.detach().std(-1, keepdim=True) * torch.randn_like(x)
        if self._mask:
            length = torch.randint(self._mask + 1, per_trial, device=x.device)
            start = (torch.rand(per_trial, device=x.device) * (n_samples - length + 1)).floor()
            x = torch.where((time >= start) & (time < start + length), x.mean(-1, keepdim=True), x)
        if self._dropout:
            dropped = torch.rand((*x.shape[:-1], 1), device=x.device) < self._dropout
            x = torch.where(dropped, x.mean(-1, keepdim=True), x)
        return x
