"""Open a recording of any format."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Recording, reopening
from eegtorch.data.io._arrays import open_array
from eegtorch.data.io._beside import with_events_beside
from eegtorch.data.io._bids import read_channels, sidecar
from eegtorch.data.io._marked_bad import with_bad_channels_handled
from eegtorch.data.io._mne import open_binary
from eegtorch.data.io._options import NoRateError, ReadOptions
from eegtorch.data.io._paths import (
    ARRAYS,
    FORMATS,
    TEXT,
    exists,
    is_one_recording,
    naming_file_in_errors,
    stem,
    suffix,
)
from eegtorch.data.io._text import open_text
from eegtorch.data.io._xdf import open_xdf
from eegtorch.errors import InputError, MissingFileError

_READERS = {
    **dict.fromkeys(TEXT, open_text),
    **dict.fromkeys(ARRAYS, open_array),
    **dict.fromkeys((".xdf", ".xdfz"), open_xdf),
}


def read_recording(
    path: str | os.PathLike[str],
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    channels: Sequence[str] | None = None,
    variable: str | None = None,
    allow_truncated: bool = False,
    bad_channels: str = "drop",
) -> Recording:
    """Read a file's EEG channels and events; docs/formats.md lists the formats.

    Channels get their :func:`standard_name`, and a repeated name gets ``#2``, ``#3`` and so on.
    Time that was not recorded keeps its place, and is NaN.

    Args:
        path: The file; for BrainVision its ``.vhdr``.
        sfreq: The sampling rate in hertz, for a file that does not state it. If the file does, the
            two must agree. To change the rate, use :meth:`Recording.resample`.
        unit: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, for a file that does not state it. By default
            volts or microvolts, whichever is plausible, with a warning if neither is. It also
            replaces a stated unit that gives an implausible amplitude.
        channels: Names of the channels to read, in place of the EEG. They may be of any kind, such
            as the EOG. The recording's ``left_out`` says which others there are, and why they were
            not taken.
        variable: The signal's name in a ``.npz`` or ``.mat`` file that has several arrays, or the
            stream's in an XDF file.
        allow_truncated: Read what is there of a file that holds less than its header claims.
        bad_channels: What becomes of channels that the file or BIDS's ``channels.tsv`` marks bad:
            ``"drop"``, ``"interpolate"`` by spherical splines, or ``"keep"``. The first two warn. A
            bad channel that ``channels`` names is interpolated instead of dropped.

    Returns:
        The recording, whose ``signal`` is ``(channel, time)`` in volts and float32.

    Example:
        A text file need not state its rate or unit. Its names are respelt, and its ECG is left out.

        >>> import numpy as np
        >>> from eegtorch import data
        >>> microvolts = 20 * np.random.default_rng(0).standard_normal((1000, 3))
        >>> header = "EEG FP1-REF,EEG CZ-REF,ECG"
        >>> np.savetxt("rest.csv", microvolts, delimiter=",", header=header, comments="")
        >>> recording = data.read_recording("rest.csv", sfreq=250, unit="uV")
        >>> recording.channels, recording.left_out, recording.duration
        (['Fp1', 'Cz'], {'ECG': 'another kind of sensor'}, 4.0)
        >>> f"{recording.signal.std():.0e} V"
        '2e-05 V'
    """
    return _open(
        Path(path), ReadOptions(sfreq, unit, channels, variable, allow_truncated, bad_channels)
    ).load()


def open_recording(
    path: str | os.PathLike[str],
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    channels: Sequence[str] | None = None,
    variable: str | None = None,
    allow_truncated: bool = False,
    bad_channels: str = "drop",
) -> LazyRecording:
    """Open a file without reading its samples, where the format allows that.

    Channels, events and gaps are treated as by :func:`read_recording`. Use this function for
    recordings that are too long for memory.

    Args:
        path: The file; for BrainVision its ``.vhdr``.
        sfreq: The sampling rate in hertz, for a file that does not state it. If the file does, the
            two must agree.
        unit: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, for a file that states no unit, or one that
            gives an implausible amplitude. By default volts or microvolts, whichever is plausible.
        channels: Names of the channels to read, of any kind; by default the EEG channels.
        variable: The signal's name in a ``.npz`` or ``.mat`` file that has several arrays, or the
            stream's in an XDF file.
        allow_truncated: Read what is there of a file that holds less than its header claims.
        bad_channels: What becomes of channels that the file or BIDS's ``channels.tsv`` marks bad:
            ``"drop"``, ``"interpolate"`` by spherical splines, or ``"keep"``.

    Returns:
        A recording whose :meth:`~LazyRecording.read` gives ``(channel, time)`` in volts.
    """
    return _open(
        Path(path), ReadOptions(sfreq, unit, channels, variable, allow_truncated, bad_channels)
    )


def open_at(path: Path, sfreq: float | None, options: Mapping[str, Any]) -> LazyRecording:
    """For a data set, whose ``sfreq`` is that of its files only if they state none."""
    try:
        return _open(path, ReadOptions(**options))
    except NoRateError:
        if sfreq is None:
            raise
        return _open(path, ReadOptions(sfreq, **options))


def open_alone(path: Path, options: Mapping[str, Any]) -> LazyRecording:
    """Without the files of events beside it, so that a fault in them cannot stop the work."""
    return _open(path, ReadOptions(**options, beside=False))


def _open(path: Path, options: ReadOptions) -> LazyRecording:
    if not is_one_recording(path):
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise MissingFileError(f"{path} {cause}; give the path of a recording")
    if (kind := suffix(path)) is None and not path.is_dir():
        raise InputError(f"{path} is of no known format; give one of {', '.join(FORMATS)}")

    def opened(options: ReadOptions) -> LazyRecording:
        with naming_file_in_errors(path):
            return _READERS.get(kind or "", open_binary)(path, options)

    beside = path.with_name(f"{stem(path)}_channels.tsv")
    if listing := (beside if exists(beside) else sidecar(path, "channels")):
        options = replace(options, sidecar=read_channels(listing))
    recording = with_bad_channels_handled(opened, options)
    recording = with_events_beside(path, recording) if options.beside else recording
    return reopening(recording, partial(_open_channels, path.absolute(), options))


def _open_channels(path: Path, options: ReadOptions, channels: Sequence[str]) -> LazyRecording:
    return _open(path, replace(options, channels=channels))
