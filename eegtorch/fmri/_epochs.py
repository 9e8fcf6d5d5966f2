"""Cut a signal at repeating events, and lay a waveform for each back along it."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.errors import InputError

Times = Tensor | Sequence[float]


def event_samples(
    name: str, times: Times, sfreq: float, x: Tensor, fewest: int
) -> tuple[Tensor, float]:
    """The times as float64 samples on the signal's device, and their usual distance."""
    samples = (
        torch.as_tensor(times, dtype=torch.float64, device="cpu").detach().flatten().sort().values
        * sfreq
    )
    if len(samples) < fewest:
        raise InputError(
            f"{name} holds {len(samples)} times, but an average needs at least {fewest}; pass a "
            f"longer recording"
        )
    if not (samples[0] > -0.5 and samples[-1] < x.shape[-1] and samples.diff().min() >= 2):
        raise InputError(
            f"{name} run from {samples[0] / sfreq:g} to {samples[-1] / sfreq:g}; they must be "
            f"distinct seconds within the signal's {x.shape[-1] / sfreq:g} s"
        )
    return samples.to(x.device), float(samples.diff().median())


def cut(x: Tensor, firsts: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """``(..., event, sample)``, 0 beyond the ends, and ``(event, sample)``, True within them."""
    places = firsts.unsqueeze(-1) + torch.arange(size, device=x.device)
    inside = (places >= 0) & (places < x.shape[-1])
    return x[..., places.clamp(0, x.shape[-1] - 1)] * inside, inside


def lay(waves: Tensor, firsts: Tensor, starts: Tensor, ends: Tensor, n_times: int) -> Tensor:
    """Each sample from the wave of the last event that has started, up to that one's end."""
    time = torch.arange(n_times, device=waves.device)
    event = (torch.searchsorted(starts, time, right=True) - 1).clamp(min=0)
    offset, size = time - firsts[event], waves.shape[-1]
    covered = (time >= starts[event]) & (time < ends[event]) & (offset >= 0) & (offset < size)
    return waves.flatten(-2)[..., event * size + offset.clamp(0, size - 1)] * covered
