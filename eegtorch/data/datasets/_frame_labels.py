"""A recording's target for each of its frames: a class from its events, or a channel's mean."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event, match_label
from eegtorch.errors import InputError
from eegtorch.models.internal import IGNORED, Framing

_AT_ONCE = 2**18  # samples


def _frames_of(event: Event, framing: Framing) -> slice:
    """Return the frames whose middle lies within the event."""
    ends = np.array([event.onset, event.onset + event.duration]) * framing.sfreq / framing.frame
    return slice(*np.ceil(ends - 0.5 - 1e-6).clip(min=0).astype(int).tolist())


def frame_classes(
    recording: LazyRecording,
    framing: Framing,
    events: Mapping[str, str],
    classes: Sequence[str],
    has_background: bool,
) -> Tensor:
    """Return a class number for each frame. One that two classes claim has none."""
    y = np.full(recording.n_samples // framing.frame, IGNORED, np.int8)
    disputed = np.zeros(len(y), bool)
    for event in recording.events:
        if (label := match_label(event.label, list(events))) is None:
            continue
        if event.duration <= 0:
            raise InputError(
                f"{recording.name}: {label} at {event.onset:g} s has no duration, so it labels no "
                f"frame; add one, or mark its ends as '{label} start' and '{label} end'"
            )
        own, k = _frames_of(event, framing), classes.index(events[label])
        disputed[own] |= (y[own] != IGNORED) & (y[own] != k)
        y[own] = k
    if has_background:
        y[y == IGNORED] = 0
    y[disputed] = IGNORED
    return torch.from_numpy(y)


def frame_means(recording: LazyRecording, framing: Framing) -> Tensor:
    """Return each channel's mean in each frame, ``(channel, frame)``."""
    frame = framing.frame
    end, size = recording.n_samples // frame * frame, max(1, _AT_ONCE // frame) * frame
    parts = (recording.read(k, min(k + size, end), allow_gaps=True) for k in range(0, end, size))
    means = [part.unflatten(1, (-1, frame)).mean(2) for part in parts]
    return torch.cat([torch.empty(len(recording.channels), 0), *means], 1)


def bad_frames(recording: LazyRecording, framing: Framing, wanted: Sequence[str]) -> Tensor:
    """Mark the frames within spans named ``BAD``, unless such a span is a class."""
    bad = torch.zeros(recording.n_samples // framing.frame, dtype=torch.bool)
    for event in recording.events:
        if event.label.lower().startswith("bad") and not match_label(event.label, wanted):
            bad[_frames_of(event, framing)] = True
    return bad
