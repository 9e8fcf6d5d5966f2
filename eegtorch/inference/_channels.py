"""Which channels drove each detected event."""

from collections.abc import Sequence
from typing import Any

import torch

from eegtorch.core.events import Span
from eegtorch.data import Windows
from eegtorch.data.internal import as_lazy, filling_a_window
from eegtorch.errors import InputError
from eegtorch.inference._classifier import WindowClassifier
from eegtorch.models import Model

_MOST_WINDOWS = 16  # of an event
_FRAMES = 4  # in each of those, for a model that labels time


def event_channels(model: Model, recording: Any, events: Sequence[Span]) -> list[list[str]]:
    """Name the channels that drove each detected event, the strongest first.

    A channel is named if it got at least half as much of the model's attention as the strongest
    one. This shows what the model saw. It does not show where the seizure began.

    Args:
        model: A model that starts with a ``FrameEncoder`` and has a ``ContextPool`` or a
            ``FrameContext``, as the shipped seizure detectors do. Any other names none.
        recording: The ``data.Recording``, ``data.LazyRecording`` or MNE ``Raw`` that holds the
            events.
        events: The ``(start, end)`` of each event in seconds, as ``epilepsy.find_events`` gives
            them.

    Returns:
        A list of channel names for each event.
    """
    classifier = WindowClassifier(model, recording := as_lazy(recording))
    source, found = filling_a_window(classifier.source(recording), model.windowing), []
    size = round(model.windowing.duration * model.sfreq)
    if model.windowing.frame is not None and classifier.framed is not None:
        frame = classifier.framed.encoder.frame_length
        if not (size := frame * min(_FRAMES, source.n_samples // frame)):
            return [[] for _ in events]
    for start, end in events:
        if not 0 <= start < min(end, recording.duration) or source.n_samples < size:
            raise InputError(
                f"no window of {recording.name} holds {start:g} to {end:g} s; give events as "
                "(start, end) within it"
            )
        first, last = round(start * model.sfreq), round(end * model.sfreq) - size
        count = min(_MOST_WINDOWS, 1 + max(0, -(-(last - first) // size)))
        places = torch.linspace(first, max(first, last), count, dtype=torch.float64)
        starts = places.round().long().clamp(max=source.n_samples - size)
        weights = classifier.channel_weights(Windows(source, starts, size, [], []))
        least = max(weights.values(), default=0) / 2
        named = [name for name, weight in weights.items() if weight >= least > 0]
        found.append(sorted(named, key=weights.__getitem__, reverse=True))
    return found
