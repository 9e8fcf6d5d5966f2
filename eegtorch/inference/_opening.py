"""Open a file with the channels and the cues that a model needs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.data import LazyRecording, open_recording
from eegtorch.data.internal import open_alone, renamed, with_channels, with_spans
from eegtorch.inference._classifier import WindowClassifier
from eegtorch.models import Model


def open_for(
    model: Model,
    file: Path,
    reading: Mapping[str, Any],
    cues: Sequence[str] | None,
    labels: Mapping[str, str],
) -> LazyRecording:
    """Open it. If ``cues`` is None, the files of events beside it are left unread."""
    is_fixed = not (model.derives_montage or model.missing_channels)
    reading = {"channels": model.channels, **reading} if is_fixed else reading
    if cues is None:
        return open_alone(file, reading)
    recording = open_recording(file, **reading)
    events = with_spans(renamed(recording.events, labels), cues, recording.name)
    return replace(
        with_channels(recording, model.channels) if is_fixed else recording, events=events
    )


def channels_used(model: Model, recording: LazyRecording) -> list[str]:
    """Return those of the recording's channels that the model reads."""
    if not (model.derives_montage or model.missing_channels):
        return model.channels
    with ignoring_warnings():  # the prediction has given them
        return WindowClassifier(model, recording).channels
