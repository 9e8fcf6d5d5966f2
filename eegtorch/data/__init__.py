"""Recordings, the trials cut from them, and splits that do not leak.

A :class:`Recording` is continuous EEG in volts with its events. Get one from a file with
:func:`read_recording`, or from MNE with :func:`from_mne`; :func:`open_recording` leaves a long
recording in its file and reads parts on demand. :class:`Trials` are labelled windows that remember
their subject and recording. The ``load_`` functions return them: start with :func:`load_folder` for
your own files, or with :func:`load_simulated` to try things out. The ``split_`` functions divide
trials into folds, and keep related trials, such as one person's, to one side of each.
"""

from eegtorch.core.channels import match_channels, standard_name
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._mne_exchange import from_mne, to_mne
from eegtorch.data._protocols import split_by_session, split_fixed, split_within_session
from eegtorch.data._recording import Event, Recording
from eegtorch.data._splits import (
    Fold,
    split_by_corpus,
    split_by_recording,
    split_by_run,
    split_by_seizure,
    split_by_subject,
    split_stratified,
)
from eegtorch.data._trials import Trials
from eegtorch.data._windows import Windows, cued_epochs, sliding_windows
from eegtorch.data.datasets._bonn import load_bonn
from eegtorch.data.datasets._collecting import Source
from eegtorch.data.datasets._eegmmidb import load_eegmmidb
from eegtorch.data.datasets._folder import load_folder
from eegtorch.data.datasets._key_presses import load_key_presses
from eegtorch.data.datasets._moabb import load_moabb
from eegtorch.data.datasets._own import collect_trials
from eegtorch.data.datasets._seizures import load_seizures
from eegtorch.data.datasets._series import load_series
from eegtorch.data.datasets._simulated import load_simulated, simulate_motor_imagery
from eegtorch.data.datasets._tapping import load_tapping, simulate_tapping
from eegtorch.data.io._electrodes import Electrodes, read_electrodes
from eegtorch.data.io._events import read_events
from eegtorch.data.io._finding import find_recordings
from eegtorch.data.io._reading import open_recording, read_recording
from eegtorch.data.io._seizures import read_seizures

__all__ = [
    "Electrodes",
    "Event",
    "Fold",
    "LazyRecording",
    "Recording",
    "Source",
    "Trials",
    "Windows",
    "collect_trials",
    "cued_epochs",
    "find_recordings",
    "from_mne",
    "load_bonn",
    "load_eegmmidb",
    "load_folder",
    "load_key_presses",
    "load_moabb",
    "load_seizures",
    "load_series",
    "load_simulated",
    "load_tapping",
    "match_channels",
    "open_recording",
    "read_electrodes",
    "read_events",
    "read_recording",
    "read_seizures",
    "simulate_motor_imagery",
    "simulate_tapping",
    "sliding_windows",
    "split_by_corpus",
    "split_by_recording",
    "split_by_run",
    "split_by_seizure",
    "split_by_session",
    "split_by_subject",
    "split_fixed",
    "split_stratified",
    "split_within_session",
    "standard_name",
    "to_mne",
]
