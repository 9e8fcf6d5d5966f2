"""Open a recording of any format."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegtorch._runtime.text import read_lines
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Recording
from eegtorch.data.io._arrays import open_array
from eegtorch.data.io._events import table_events
from eegtorch.data.io._mne import open_binary
from eegtorch.data.io._options import NoRateError, ReadOptions
from eegtorch.data.io._paths import (
    ARRAYS,
    FORMATS,
    TEXT,
    events_tables,
    naming_file_in_errors,
    suffix,
)
from eegtorch.data.io._text import open_text
from eegtorch.errors import InputError, MissingFileError


def read_recording(
    path: str | os.PathLike[str],
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    channels: Sequence[str] | None = None,
    variable: str | None = None,
    allow_truncated: bool = False,
) -> Recording:
    """Read a file's EEG channels and events; docs/formats.md lists the formats.

    Channels get their :func:`standard_name`, and a repeated name gets ``#2``, ``#3`` and so on.
    Time that was not recorded keeps its place, and is NaN.

    Args:
        path: The file; for BrainVision its ``.vhdr``.
        sfreq: The rate in hertz, for a file that does not state it; otherwise it is checked against
            the file's. :meth:`Recording.resample` changes the rate.
        unit: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, for a file that does not state it. By default
            volts or microvolts, whichever is plausible, with a warning if neither is.
        channels: Read these, of whatever kind, such as the EOG, in place of the EEG.
        variable: The signal's name in a ``.npz`` or ``.mat`` file that has several arrays.
        allow_truncated: Read what is there of a file that holds less than its header claims.

    Returns:
        The recording, in volts and float32.
    """
    return _open(Path(path), ReadOptions(sfreq, unit, channels, variable, allow_truncated)).load()


def open_recording(
    path: str | os.PathLike[str],
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    channels: Sequence[str] | None = None,
    variable: str | None = None,
    allow_truncated: bool = False,
) -> LazyRecording:
    """:func:`read_recording`, but samples are read when asked for, where the format allows it."""
    return _open(Path(path), ReadOptions(sfreq, unit, channels, variable, allow_truncated))


def open_at(path: Path, sfreq: float | None, options: Mapping[str, Any]) -> LazyRecording:
    """For a data set, whose ``sfreq`` is that of its files only if they state none."""
    try:
        return open_recording(path, **options)
    except NoRateError:
        if sfreq is None:
            raise
        return open_recording(path, sfreq=sfreq, **options)


def _open(path: Path, options: ReadOptions) -> LazyRecording:
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise MissingFileError(f"{path} {cause}; give the path of a recording")
    if (kind := suffix(path)) is None:
        raise InputError(f"{path} is of no known format; give one of {', '.join(FORMATS)}")
    reader = open_text if kind in TEXT else open_array if kind in ARRAYS else open_binary
    with naming_file_in_errors(path):
        recording = reader(path, options)
    table = next(filter(Path.is_file, [*events_tables(path), *events_tables(path, ".csv")]), None)
    # SzCORE's tables hold seizures, and may be a model's own detections.
    if table is None or "eventtype" in " ".join(read_lines(table)[:20]).lower():
        return recording
    listed = [event for event, _ in table_events(table, recording.start) if event.label]
    labels = {event.label for event in listed}
    own = [event for event in recording.events if event.label not in labels]
    return replace(recording, events=sorted(own + listed))
