"""Clean one recording in memory."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from eegtorch.artifacts import channel_quality, remove_blinks
from eegtorch.core.checks import check_choice
from eegtorch.data import LazyRecording, Recording
from eegtorch.data.internal import as_lazy, interpolated, without
from eegtorch.errors import InputError
from eegtorch.filters import Butterworth, Notch

_SHORTEST = 1.0  # seconds between gaps; the filters' edges would fill less
_AT_ONCE = 2**24  # samples
_JUDGED_ABOVE = 1.0  # hertz, so that an electrode's drift does not count as noise


class Cleaned(NamedTuple):
    """The result of :func:`clean`.

    Attributes:
        recording: The cleaned recording, with the events of the original.
        bad: For each bad channel by name, why it is bad, and whether it was interpolated or
            dropped.
        blink_share: The share of the samples that blink removal changed, from 0 to 1; None if it
            did not run.
    """

    recording: Recording
    bad: dict[str, str]
    blink_share: float | None


@torch.no_grad()
def clean(
    recording: Recording | LazyRecording,
    *,
    low: float | None = 0.5,
    high: float | None = 45.0,
    notch: float | None = None,
    bad_channels: str = "interpolate",
    find_bad: bool = True,
    blinks: bool = True,
) -> Cleaned:
    """Mend bad channels, filter at zero phase, and remove blinks, in that order.

    Each stretch between gaps is filtered on its own, and gaps stay NaN. A stretch of under a second
    becomes part of the gap. A step that the channels do not allow is left out, with a warning.

    Args:
        recording: The recording to clean. Open it by ``data.open_recording`` with
            ``bad_channels="keep"``, so that the channels that its file marks bad are mended here.
        low: Cut-off of the Butterworth high-pass of order 4, in hertz; None for no high-pass.
        high: Cut-off of the Butterworth low-pass of order 4, in hertz; None for no low-pass. It is
            also left out if it is at or above the Nyquist frequency.
        notch: The mains frequency to remove, in hertz; None for no notch.
        bad_channels: What becomes of bad channels: ``"interpolate"`` by spherical splines,
            ``"drop"`` or ``"keep"``. One that cannot be interpolated for lack of positions is
            dropped.
        find_bad: Also count as bad the channels that ``artifacts.channel_quality`` finds noisy,
            railed or flat, and those that are mostly missing.
        blinks: Remove blinks with ``artifacts.remove_blinks``.

    Returns:
        The cleaned recording, whose ``signal`` is ``(channel, time)`` in volts, with its bad
        channels and the share of samples that blink removal changed.
    """
    check_choice("bad_channels", bad_channels, ("interpolate", "drop", "keep"))
    source = as_lazy(recording, bad_channels="keep")
    sfreq = source.sfreq
    high = None if high is not None and high >= sfreq / 2 else high
    steps: list[Callable[[Tensor], Tensor]] = [] if notch is None else [Notch(notch, sfreq)]
    steps += [Butterworth(low, high, sfreq)] if low or high else []
    whole = source.load()
    bad = dict.fromkeys(source._bad, "marked bad")
    bad = (_found_bad(whole) if find_bad else {}) | bad
    if bad and bad_channels != "keep":
        held = as_lazy(whole)
        held, lost = (
            interpolated(held, list(bad), held) if bad_channels != "drop" else (held, [*bad])
        )
        whole = (without(held, lost, "bad") if lost else held).load()
        bad = {k: f"{why}; {'dropped' if k in lost else 'interpolated'}" for k, why in bad.items()}
    if bad:
        listed = ", ".join(f"{name} ({fate})" for name, fate in bad.items())
        warnings.warn(f"{whole.name}: bad channels: {listed}", stacklevel=2)

    signal, stretches = torch.full_like(whole.signal, torch.nan), list(_stretches(whole))
    if not stretches:
        raise InputError(f"{whole.name} has no second without a gap or NaN; give a longer one")
    for stretch in stretches:
        for rows in channel_groups(signal):
            signal[rows, stretch] = reduce(
                lambda x, step: step(x), steps, whole.signal[rows, stretch]
            )
    whole = replace(whole, signal=signal)
    return Cleaned(whole, bad, _remove_blinks(whole) if blinks else None)


def channel_groups(signal: Tensor) -> list[slice]:
    """Divide the channels, so that work on a group makes only small copies."""
    size = max(1, _AT_ONCE // signal.shape[1])
    return [slice(first, first + size) for first in range(0, len(signal), size)]


def recorded(signal: Tensor) -> Tensor:
    """Mark the samples at which no channel is NaN or infinite."""
    return signal.sum(0).isfinite()


def at(signal: Tensor, known: Tensor) -> Tensor:
    """Return those samples; if they are all, without a copy."""
    return signal if known.all() else signal[:, known]


def _stretches(recording: Recording) -> Iterator[slice]:
    known = np.r_[False, recorded(recording.signal).numpy(), False]
    for start, stop in np.flatnonzero(known[1:] != known[:-1]).reshape(-1, 2).tolist():
        if stop - start >= _SHORTEST * recording.sfreq:
            yield slice(start, stop)


def _found_bad(recording: Recording) -> dict[str, str]:
    """A channel that is NaN for most of the time that the others are not is missing."""
    signal, names = recording.signal, recording.channels
    x, missing = signal, torch.zeros(len(signal), dtype=torch.bool)
    if not recorded(signal).all():
        known = signal.isfinite()
        missing = known.count_nonzero(1) < known.any(0).sum() / 2
        x = signal[~missing][:, known[~missing].all(0)]
    found = {name: "missing" for name, lacks in zip(names, missing, strict=True) if lacks}
    if missing.all() or x.shape[1] < _SHORTEST * recording.sfreq:
        return found
    rest, raw = [name for name in names if name not in found], channel_quality(x)
    noisy = channel_quality(Butterworth(_JUDGED_ABOVE, None, recording.sfreq)(x)).noisy
    for why, mask in (("noisy", noisy), ("railed", raw.railed), ("flat", raw.flat)):
        found |= {name: why for name, is_bad in zip(rest, mask, strict=True) if is_bad}
    return found


def _remove_blinks(recording: Recording) -> float | None:
    """In place, from all stretches joined, so that they share one pattern."""
    signal = recording.signal
    before = at(signal, known := recorded(signal))
    try:
        after = remove_blinks(before, recording.sfreq, recording.channels)
    except InputError as error:
        warnings.warn(f"{recording.name}: blinks were not removed: {error}", stacklevel=4)
        return None
    changed = (after != before).any(0)
    signal[:, known.nonzero()[changed, 0]] = after[:, changed]
    return float(changed.float().mean())
