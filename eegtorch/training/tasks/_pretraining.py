"""No label at all: an encoder learns to fill in what is hidden, or to recognise a second view."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegtorch.core.checks import check_fraction, check_positive
from eegtorch.errors import InputError
from eegtorch.models.internal import asked_by, keys_of
from eegtorch.networks.internal import FrameSpectra, Places
from eegtorch.training.augment._augment import Augment
from eegtorch.training.tasks._regression import Regression

_WIDTH, _BLOCK = 128, 32


class Objective(nn.Module, ABC):
    """An encoder with the layers that only pretraining needs. It gives each trial's loss.

    ``x`` holds some training trials, and ``n_features`` counts the encoder's for each instant.
    """

    name: str  # of its loss
    block = 0  # the trials of each person that a batch should hold together

    def __init__(self, encoder: nn.Module, hidden_channels: float) -> None:
        super().__init__()
        self.encoder, self.batch_keys = encoder, (*keys_of(encoder), "positions", "subject")
        self._hidden_channels = check_fraction("hidden_channels", hidden_channels)

    def forward(self, x: Tensor, **keyed: Any) -> Tensor:
        """Return ``(trial, 1)``. In eval mode every call makes the same draws."""
        generator = None if self.training else torch.Generator().manual_seed(0)
        draws = torch.rand(len(x), 2 * x.shape[1] + 1, generator=generator).to(x.device)
        return self.losses(x - x.mean(-1, keepdim=True), draws, keyed)[:, None]

    @abstractmethod
    def losses(self, x: Tensor, draws: Tensor, keyed: dict[str, Any]) -> Tensor:
        """Return each trial's, given uniform draws: two for each channel, and one more."""

    def _shown(self, x: Tensor, draws: Tensor) -> Tensor:
        """Choose the channels to show, among them at least one that is not flat."""
        draws = draws.masked_fill(x.amax(-1) == x.amin(-1), -1)
        return ((draws >= self._hidden_channels) | (draws == draws.amax(1, keepdim=True)))[
            ..., None
        ]

    def _encoded(self, x: Tensor, keyed: dict[str, Any]) -> Tensor:
        features = self.encoder(x, **asked_by(self.encoder, keyed))
        return features.reshape(len(x), -1, features.shape[-1] if features.ndim > 2 else 1)


class Masked(Objective):
    """Hides some channels and a span of time, and predicts their log spectra from the features."""

    name = "squared error of the hidden log spectra"

    def __init__(
        self,
        encoder: nn.Module,
        x: Tensor,
        sfreq: float,
        n_features: int,
        *,
        hidden_channels: float = 0.85,
        hidden_time: float = 0.25,
    ) -> None:
        super().__init__(encoder, hidden_channels)
        self._hidden_time = check_fraction("hidden_time", hidden_time)
        if not (hidden_time or (hidden_channels and x.shape[1] > 1)):
            raise InputError("nothing would be hidden; raise hidden_time")
        self.spectra, self.places = FrameSpectra(sfreq, 0.5, 40.0), Places(_WIDTH)
        self.spectra.set_scale(x)
        self.code = nn.Linear(n_features, _WIDTH)
        self.decoder = nn.Sequential(nn.GELU(), nn.Linear(_WIDTH, self.spectra.n_freqs))

    def losses(self, x: Tensor, draws: Tensor, keyed: dict[str, Any]) -> Tensor:
        target, _, present = self.spectra(x)
        n_frames, shown = target.shape[2], self._shown(x, draws[:, : x.shape[1]])
        length = round(self._hidden_time * n_frames + 0.49)
        first = (draws[:, -1, None, None] * (n_frames - length + 1)).floor()

        def in_span(frames: Tensor) -> Tensor:
            return (frames >= first) & (frames < first + length)

        samples = torch.arange(x.shape[-1], device=x.device) // self.spectra.hop
        features = self._encoded(x * (shown & ~in_span(samples)), keyed)
        codes = self.code(F.adaptive_avg_pool1d(features, n_frames).mT)[:, None]
        found = self.decoder(codes + self.places(keyed["positions"].to(x))[:, :, None])
        hidden = (~shown | in_span(torch.arange(n_frames, device=x.device))) & present[..., None]
        errors = (found - target).square().mean(-1) * hidden
        return errors.sum((1, 2)) / hidden.sum((1, 2)).clamp(min=1)


class Contrastive(Objective):
    """Picks a window's other half, seen on other channels, out of the batch (Chen, 2020).

    ``within_person`` it picks among the same person's windows only, so that knowing who someone is
    earns nothing. ``augment`` holds arguments of ``Augment``, which is drawn for each half.
    """

    name = "cross-entropy of finding the other half"

    def __init__(
        self,
        encoder: nn.Module,
        x: Tensor,
        sfreq: float,
        n_features: int,
        *,
        hidden_channels: float = 0.85,
        temperature: float = 0.2,
        within_person: bool = True,
        augment: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(encoder, hidden_channels)
        self._temperature = check_positive("temperature", temperature)
        self.block, self.augment = _BLOCK * bool(within_person), Augment(sfreq, **augment or {})
        layers = nn.Linear(n_features, _WIDTH), nn.GELU(), nn.Linear(_WIDTH, _WIDTH // 2)
        self.projection = nn.Sequential(*layers)

    def losses(self, x: Tensor, draws: Tensor, keyed: dict[str, Any]) -> Tensor:
        half, count = x.shape[-1] // 2, len(x)
        pairs = zip((x[..., :half], x[..., -half:]), draws[:, :-1].chunk(2, 1), strict=True)
        views = [self.augment(part) * self._shown(part, own) for part, own in pairs]
        features = torch.cat([self._encoded(view, keyed).mean(-1) for view in views])
        z = F.normalize(self.projection(features).float(), dim=1)
        rows, people = torch.arange(2 * count, device=x.device), keyed["subject"].repeat(2)
        barred = (rows[:, None] == rows) | ((people[:, None] != people) & bool(self.block))
        scores = (z @ z.T / self._temperature).masked_fill(barred, -1e4)
        return F.cross_entropy(scores, rows.roll(count), reduction="none").view(2, -1).mean(0)


OBJECTIVES = {"masked": Masked, "contrastive": Contrastive}


class Pretraining(Regression):
    """The task of an :class:`Objective`, whose output is its loss already."""

    def loss(self, output: Tensor, y: Tensor, weights: Tensor | None) -> Tensor:
        return output.mean()

    def _weights(self, trials: Any, class_weight: str | None) -> Tensor:
        return torch.ones(1)
