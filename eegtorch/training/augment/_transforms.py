"""The transforms that need no labels."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal
from eegtorch.core.channels import check_names, mirror_pairs
from eegtorch.core.checks import check_fraction, check_non_negative, check_positive, check_size
from eegtorch.core.numerics.reflection import reflected
from eegtorch.errors import InputError

_PIVOT, _LOWEST = 8.0, 0.5  # hertz: where a tilt has no gain, and below which it has no slope


class Transform(Stage):
    """A random change to training trials, drawn for each on the device where they are.

    Derive from it and write :meth:`change`. In eval mode it does nothing.

    Attributes:
        needs_labels: Whether :meth:`change` goes by the trials' classes.
    """

    needs_labels: bool = False

    def forward(self, x: Tensor, y: Tensor | None = None) -> Tensor:
        """Change each trial, in training mode.

        Args:
            x: Trials, ``(..., channel, time)``.
            y: Class numbers, ``(...)``. The changes that go by class need them.

        Returns:
            The changed trials, in the shape of ``x``.
        """
        check_signal(x, axes=("channel", "time"), min_samples=2)
        self._check(x)
        if not self.training:
            return x
        if y is None or y.shape != x.shape[:-2]:
            if self.needs_labels:
                raise InputError(
                    "these changes go by class, and need a label for each trial; pass y too"
                )
            y = x.new_zeros(x.shape[:-2], dtype=torch.long)
        return self.change(x.reshape(-1, *x.shape[-2:]), y.flatten()).reshape(x.shape)

    def change(self, x: Tensor, y: Tensor) -> Tensor:
        """Return a changed copy of a batch.

        Args:
            x: Trials, ``(trial, channel, time)``.
            y: Their labels, ``(trial,)``; zeros if none were given.
        """
        return x

    def _check(self, x: Tensor) -> None:
        """Raise, in either mode, if it cannot change such trials."""


def uniform(x: Tensor) -> Tensor:
    """Draw a number from 0 to 1 for each trial."""
    return torch.rand((len(x), 1, 1), dtype=x.dtype, device=x.device)


class _InTime(Transform):
    def __init__(self, name: str, seconds: float, sfreq: float) -> None:
        super().__init__()
        self._name, self._sfreq = name, check_positive("sfreq", sfreq)
        self._most = round(check_non_negative(name, seconds) * sfreq)

    def _check(self, x: Tensor) -> None:
        if self._most >= x.shape[-1]:
            raise InputError(
                f"{self._name}={self._most / self._sfreq:g} s is not below the trials' length of "
                f"{x.shape[-1] / self._sfreq:g} s; lower it"
            )


class TimeShift(_InTime):
    def change(self, x: Tensor, y: Tensor) -> Tensor:
        if not self._most:
            return x
        shift = torch.randint(-self._most, self._most + 1, (len(x), 1, 1), device=x.device)
        source = reflected(torch.arange(x.shape[-1], device=x.device) - shift, x.shape[-1])
        return x.gather(-1, source.expand_as(x))


class TimeMask(_InTime):
    def change(self, x: Tensor, y: Tensor) -> Tensor:
        if not self._most:
            return x
        time = torch.arange(x.shape[-1], device=x.device)
        length = torch.randint(self._most + 1, (len(x), 1, 1), device=x.device)
        start = (torch.rand(length.shape, device=x.device) * (len(time) - length + 1)).floor()
        return torch.where((time >= start) & (time < start + length), x.mean(-1, keepdim=True), x)


class ByAmount(Transform):
    """A transform with one setting, which is a size or a probability."""

    def __init__(self, name: str, amount: float, sfreq: float) -> None:
        super().__init__()
        is_size = name in ("stretch", "tilt", "gain", "noise")
        self._amount = (check_non_negative if is_size else check_fraction)(name, amount)
        self._sfreq = sfreq


class Stretch(ByAmount):
    """Changes the speed about the middle, by cubic interpolation."""

    def change(self, x: Tensor, y: Tensor) -> Tensor:
        last, speed = x.shape[-1] - 1, 2 ** (self._amount * (2 * uniform(x) - 1))
        time = (torch.arange(last + 1, device=x.device).to(x) - last / 2) * speed + last / 2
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


class Tilt(ByAmount):
    def change(self, x: Tensor, y: Tensor) -> Tensor:
        return tilted(x, self._amount, self._sfreq, x.shape[-1])


def tilted(x: Tensor, most: float, sfreq: float, size: int) -> Tensor:
    """Give each trial's spectrum a random slope, and stretch it to ``size`` samples.

    The line between the ends is set aside, so that they make no step in the transform.
    """

    def line(count: int) -> Tensor:
        return x[..., :1].lerp(x[..., -1:], torch.linspace(0, 1, count, device=x.device).to(x))

    count, own = x.shape[-1], line(x.shape[-1])
    freqs = torch.fft.rfftfreq(count, size / count / sfreq, device=x.device).to(x)
    gains = 10 ** (most * (2 * uniform(x) - 1) * (freqs.clamp(min=_LOWEST) / _PIVOT).log2() / 20)
    rest = torch.fft.irfft(torch.fft.rfft(x - own) * (gains * (size / count)), size)
    return torch.addcmul(rest, own if size == count else line(size), gains[..., :1])


class Gain(ByAmount):
    def change(self, x: Tensor, y: Tensor) -> Tensor:
        return x * 10 ** (self._amount * (2 * uniform(x) - 1) / 20)


class Polarity(ByAmount):
    def change(self, x: Tensor, y: Tensor) -> Tensor:
        return x * (1 - 2 * (uniform(x) < self._amount).to(x.dtype))


class Noise(ByAmount):
    def change(self, x: Tensor, y: Tensor) -> Tensor:
        return x + self._amount * x.detach().std(-1, keepdim=True) * torch.randn_like(x)


class ChannelDropout(ByAmount):
    def change(self, x: Tensor, y: Tensor) -> Tensor:
        dropped = torch.rand((*x.shape[:-1], 1), device=x.device) < self._amount
        return torch.where(dropped, x.mean(-1, keepdim=True), x)


class Mirror(Transform):
    def __init__(self, amount: float, channels: Sequence[str] | None) -> None:
        super().__init__()
        self._amount, images = check_fraction("mirror", amount), torch.arange(len(channels or ()))
        if channels is None or not (pairs := mirror_pairs(check_names("channels", channels))):
            raise InputError(
                "mirror needs channels with their mirror images, such as C3 and C4; give those "
                "names, or leave it at 0"
            )
        images[torch.tensor(pairs)] = torch.tensor(pairs).flip(1)
        self._images: Tensor
        self.register_buffer("_images", images, persistent=False)

    def _check(self, x: Tensor) -> None:
        check_size(x, -2, len(self._images), "channels")

    def change(self, x: Tensor, y: Tensor) -> Tensor:
        return torch.where(uniform(x) < self._amount, x[:, self._images.to(x.device)], x)
