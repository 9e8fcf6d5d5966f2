"""Random changes to training trials that should leave their class alone."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal
from eegtorch.core.channels import check_names, mirror_pairs
from eegtorch.core.checks import (
    check_count,
    check_fraction,
    check_non_negative,
    check_positive,
    check_size,
)
from eegtorch.core.numerics.reflection import reflected
from eegtorch.data import Trials
from eegtorch.errors import InputError
from eegtorch.training.engine._planting import spoilt, with_discharge

_PIVOT, _LOWEST = 8.0, 0.5  # hertz: where a tilt has no gain, and below which it has no slope


class Augment(Stage):
    """Random changes to training trials that should leave their class alone.

    Each trial gets its own draw. Every change is off by default, and in eval mode the stage does
    nothing. A dropped channel or a masked span is set to its channel's mean, so that an offset
    makes no step. The changes that treat class 0 apart are made for seizure detection, where class
    0 is the background.

    Args:
        sfreq: Sampling rate in hertz.
        time_shift: Largest shift either way, in seconds. The gap is filled by reflection.
        noise: Standard deviation of added white noise, as a multiple of each channel's own.
        channel_dropout: Probability that a channel is made flat.
        time_mask: Longest span, in seconds, that is made flat on all channels.
        gain: Largest change of amplitude either way, in decibels.
        polarity: Probability that the trial's sign is flipped.
        mirror: Probability that the left and right channels change places. Do not use it if the
            classes are sides, such as the left and right hand.
        tilt: Largest slope given to the spectrum either way, in decibels per octave. The gain at 8
            Hz stays 1.
        stretch: Largest change of speed either way, in octaves. The ends are filled by reflection,
            and frequencies that are sped past half the sampling rate fold back.
        background: Probability that a trial of class 0 from the same batch is mixed in, at up to
            0.7 of the trial's own standard deviation.
        amplify: Probability that a trial of class 0 is scaled up to the median size of that class
            in the batch, if it is smaller. Recordings from a lab with small signals then teach
            their shape too.
        artifacts: Probability that a simulated artifact is added: chewing, blinks, alpha, mains, or
            a loose, railed or dead electrode. ``x`` must be in volts. Outside class 0, the
            electrode faults spare most channels.
        discharges: Probability that a trial outside class 0 is replaced by a trial of class 0 with
            a simulated seizure added. ``x`` must be in volts.
        channels: Names of the channels, which ``mirror`` needs.
        recombine: The number of pieces in time that trials are cut into: 0 for none, or at least 2.
            Half of the trials then take each piece from a random trial of their class in the batch,
            at the same place in time (Lotte, 2015).
        mixup: The ``alpha`` of the beta distribution that :meth:`mix` draws from; 0 for no mixup.
            :class:`Tuner` applies it after the other changes.
    """

    def __init__(
        self,
        sfreq: float,
        *,
        time_shift: float = 0.0,
        noise: float = 0.0,
        channel_dropout: float = 0.0,
        time_mask: float = 0.0,
        gain: float = 0.0,
        polarity: float = 0.0,
        mirror: float = 0.0,
        tilt: float = 0.0,
        stretch: float = 0.0,
        background: float = 0.0,
        amplify: float = 0.0,
        artifacts: float = 0.0,
        discharges: float = 0.0,
        channels: Sequence[str] | None = None,
        recombine: int = 0,
        mixup: float = 0.0,
    ) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self._shift = round(check_non_negative("time_shift", time_shift) * sfreq)
        self._noise = check_non_negative("noise", noise)
        self._dropout = check_fraction("channel_dropout", channel_dropout)
        self._mask = round(check_non_negative("time_mask", time_mask) * sfreq)
        self._gain, self._tilt = check_non_negative("gain", gain), check_non_negative("tilt", tilt)
        self._stretch = check_non_negative("stretch", stretch)
        self._polarity = check_fraction("polarity", polarity)
        self._background = check_fraction("background", background)
        self._artifacts = check_fraction("artifacts", artifacts)
        self._needs_y = bool(background or amplify or artifacts or discharges or recombine)
        self._pieces = check_count("recombine", recombine, 2) if recombine else 0
        self._mixup = check_non_negative("mixup", mixup)
        self._discharges = check_fraction("discharges", discharges)
        self._amplify = check_fraction("amplify", amplify)
        self._mirror = check_fraction("mirror", mirror)
        self._images = _images(channels) if mirror else []

    def forward(self, x: Tensor, y: Tensor | None = None) -> Tensor:
        """Perturb each trial, in training mode.

        Args:
            x: Trials, ``(..., channel, time)``.
            y: Class numbers, ``(...)``. The changes that go by class need them.

        Returns:
            The changed trials, in the shape of ``x``.
        """
        check_signal(x, axes=("channel", "time"), min_samples=2)
        n_samples = x.shape[-1]
        for name, samples in (("time_shift", self._shift), ("time_mask", self._mask)):
            if samples >= n_samples:
                raise InputError(
                    f"{name}={samples / self.sfreq:g} s is not below the trials' length of "
                    f"{n_samples / self.sfreq:g} s; lower it"
                )
        if self._mirror:
            check_size(x, -2, len(self._images), "channels")
        if not self.training:
            return x
        if self._needs_y and (y is None or y.shape != x.shape[:-2]):
            raise InputError(
                "these changes go by class, and need a label for each trial; pass y too"
            )
        per_trial, time = (*x.shape[:-2], 1, 1), torch.arange(n_samples, device=x.device)
        if self._pieces and y is not None:
            x = self._recombined(x.reshape(-1, *x.shape[-2:]), y.flatten()).view_as(x)
        if self._shift:
            shift = torch.randint(-self._shift, self._shift + 1, per_trial, device=x.device)
            source = reflected(time - shift, n_samples)
            x = x.gather(-1, source.expand_as(x))
        if self._stretch:
            x = _at_speed(x, 2 ** (self._stretch * (2 * _uniform(x) - 1)))
        if self._mirror:
            x = torch.where(_uniform(x) < self._mirror, x[..., self._images, :], x)
        if (self._background or self._amplify) and y is not None:
            x = self._with_background(x.reshape(-1, *x.shape[-2:]), y.flatten()).view_as(x)
        if self._discharges and y is not None:
            x = self._with_discharges(x.reshape(-1, *x.shape[-2:]), y.flatten()).view_as(x)
        if self._tilt:
            x = self._tilted(x)
        if self._gain:
            x = x * 10 ** (self._gain * (2 * _uniform(x) - 1) / 20)
        if self._polarity:
            x = x * (1 - 2 * (_uniform(x) < self._polarity).to(x.dtype))
        if self._artifacts and y is not None:
            x = self._with_artifacts(x.reshape(-1, *x.shape[-2:]), y.flatten()).view_as(x)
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

    def mix(self, x: Tensor, y: Tensor) -> tuple[Tensor, list[tuple[float, Tensor]]]:
        """Mixup: blend a batch with a shuffled copy of itself (Zhang and colleagues, 2018).

        Args:
            x: A batch, ``(trial, ...)``.
            y: Its labels, ``(trial,)``.

        Returns:
            The mixed batch, and a list of ``(share, labels)`` pairs. The loss is the sum of each
            share times the loss for its labels. The share is drawn from a symmetric beta
            distribution. In eval mode or with ``mixup=0``, the result is ``x`` and ``[(1.0, y)]``.
        """
        if not (self._mixup and self.training):
            return x, [(1.0, y)]
        share = float(torch.distributions.Beta(self._mixup, self._mixup).sample())
        others = torch.randperm(len(x), device=x.device)
        return x[others].lerp(x, share), [(share, y), (1 - share, y[others])]

    def _recombined(self, x: Tensor, y: Tensor) -> Tensor:
        """Each piece loses its trial's mean, so that an offset makes no step."""
        alike, level = (y[:, None] == y).to(x.dtype), x.mean(-1, keepdim=True)
        donors = torch.multinomial(alike, self._pieces, replacement=True).T
        pieces = zip((x - level).tensor_split(self._pieces, -1), donors, strict=True)
        joined = torch.cat([piece[rows] for piece, rows in pieces], -1) + level
        return torch.where(_uniform(x) < 0.5, joined, x)

    def _with_background(self, x: Tensor, y: Tensor) -> Tensor:
        calm = (y == 0).nonzero()[:, 0]
        if len(calm) == 0:
            return x
        others = calm[torch.randint(len(calm), (len(x),), device=x.device)]
        centred = x.detach() - x.detach().mean(-1, keepdim=True)
        sizes = torch.linalg.vector_norm(centred, dim=-1, keepdim=True)
        whole = torch.linalg.vector_norm(sizes, dim=-2, keepdim=True)
        share = 0.7 * _uniform(x) * (_uniform(x) < self._background)
        scale = (share * whole / whole[others]).nan_to_num(0, 0, 0) * (sizes > 0)  # flat stays flat
        raised = (_uniform(x) < self._amplify) & (y == 0)[:, None, None]
        gain = (whole[calm].median() / whole).nan_to_num(1, 1, 1).clamp(min=1)
        return torch.addcmul(x, centred[others], scale) * torch.where(raised, gain, 1)

    def _tilted(self, x: Tensor) -> Tensor:
        """The line between the ends is set aside, so that they make no step in the transform."""
        count = x.shape[-1]
        line = x[..., :1].lerp(x[..., -1:], torch.linspace(0, 1, count).to(x))
        freqs = torch.fft.rfftfreq(count, 1 / self.sfreq).to(x).clamp(min=_LOWEST)
        decibels = self._tilt * (2 * _uniform(x) - 1) * (freqs / _PIVOT).log2()
        gains = 10 ** (decibels / 20)
        return torch.fft.irfft(torch.fft.rfft(x - line) * gains, count) + line * gains[..., :1]

    def _with_discharges(self, x: Tensor, y: Tensor) -> Tensor:
        calm, changed = (y == 0).nonzero()[:, 0].tolist(), x.clone()
        chosen = (_uniform(x).flatten() < self._discharges) & (y != 0)
        for k in chosen.nonzero()[:, 0].tolist() if calm else ():
            changed[k] = with_discharge(x[calm[int(torch.randint(len(calm), ()))]], self.sfreq)
        return changed

    def _with_artifacts(self, x: Tensor, y: Tensor) -> Tensor:
        x = x.clone()
        for k in (_uniform(x).flatten() < self._artifacts).nonzero()[:, 0].tolist():
            x[k] = spoilt(x[k].clone(), self.sfreq, bool(y[k] == 0))
        return x


def _uniform(x: Tensor) -> Tensor:
    """A number from 0 to 1 for each trial."""
    return torch.rand((*x.shape[:-2], 1, 1), dtype=x.dtype, device=x.device)


def _at_speed(x: Tensor, speed: Tensor) -> Tensor:
    """About the middle, by cubic interpolation."""
    last = x.shape[-1] - 1
    time = (torch.arange(last + 1).to(x) - last / 2) * speed + last / 2
    whole, f = time.floor().long(), time - time.floor()
    weights = (
        -f * (1 - f) ** 2 / 2,
        1 - 2.5 * f**2 + 1.5 * f**3,
        f / 2 + 2 * f**2 - 1.5 * f**3,
        f**2 * (f - 1) / 2,
    )
    found = torch.zeros_like(x)
    for offset, weight in enumerate(weights, -1):
        places = reflected(whole + offset, last + 1)
        found = torch.addcmul(found, x.gather(-1, places.expand_as(x)), weight)
    return found


def augment_for(trials: Trials, amounts: dict[str, Any]) -> Augment:
    """A seizure corpus whose channels are taken as they are may have no sides to exchange."""
    if trials.derives_montage and not mirror_pairs(trials.channels):
        amounts = amounts | {"mirror": 0.0}
    return Augment(trials.sfreq, channels=trials.channels, **amounts)


def _images(channels: Sequence[str] | None) -> list[int]:
    """The place of each channel's mirror image, or its own."""
    pairs = [] if channels is None else mirror_pairs(check_names("channels", channels))
    if channels is None or not pairs:
        raise InputError(
            "mirror needs channels with their mirror images, such as C3 and C4; give those names, "
            "or leave it at 0"
        )
    images = list(range(len(channels)))
    for left, right in pairs:
        images[left], images[right] = right, left
    return images
