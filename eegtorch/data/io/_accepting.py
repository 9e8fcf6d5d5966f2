"""Take MNE's objects wherever a recording or trials are expected."""

from typing import Any

from eegtorch.data._lazy import LazyRecording, lazy_view
from eegtorch.data._recording import Recording
from eegtorch.data._trials import Trials
from eegtorch.data.io._epochs import is_epochs, trials_from_epochs
from eegtorch.data.io._mne import opened_raw
from eegtorch.errors import InputError


def as_recording(recording: Any, bad_channels: str = "drop") -> Recording | LazyRecording:
    """Return either kind of recording as it is, and an MNE ``Raw`` as one that is not yet read."""
    if isinstance(recording, Recording | LazyRecording):
        return recording
    return opened_raw(recording, bad_channels)


def as_lazy(recording: Any, bad_channels: str = "drop") -> LazyRecording:
    """Return any kind of recording as one that can be read in parts."""
    recording = as_recording(recording, bad_channels)
    return recording if isinstance(recording, LazyRecording) else lazy_view(recording)


def as_trials(trials: Any) -> Trials:
    """Return ``Trials`` as they are, and MNE ``Epochs`` as :func:`from_mne` gives them."""
    if isinstance(trials, Trials):
        return trials
    if not is_epochs(trials):
        raise InputError(f"trials is a {type(trials).__name__}; give Trials, or MNE Epochs")
    return trials_from_epochs([trials])
