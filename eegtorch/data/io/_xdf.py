"""XDF, in which LabRecorder saves the streams of the Lab Streaming Layer."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegtorch.data._gaps import with_gaps
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event
from eegtorch.data.io import _clocks
from eegtorch.data.io._extras import needing_extra
from eegtorch.data.io._in_memory import check_fits, marker_label, recording_of_array
from eegtorch.data.io._options import EEG_KINDS, ReadOptions
from eegtorch.errors import InputError, choices

Stream = dict[str, Any]


def open_xdf(path: Path, options: ReadOptions) -> LazyRecording:
    """The EEG stream, with the markers of the others placed on its samples."""
    check_fits(2.0 * path.stat().st_size)
    streams = _load(path, options)
    eeg = _signal_stream(streams, options.variable)
    signal, times = np.asarray(eeg["time_series"]).T, np.asarray(eeg["time_stamps"], float)
    sfreq = options.rate(_rate(eeg))
    records = _first(_first(eeg["info"], "desc", {}), "channels", {}).get("channel", [])
    records = records if len(records) == len(signal) else [{}] * len(signal)
    names = [_first(record, "label") or f"ch{k + 1}" for k, record in enumerate(records)]
    units, kinds = ([_first(record, key) for record in records] for key in ("unit", "type"))
    typed = any(kind.lower() in EEG_KINDS for kind in kinds)
    verdicts = [
        f"of the type {k}" if typed and k and k.lower() not in EEG_KINDS else None for k in kinds
    ]
    rows, channels, left_out = options.select(
        names, verdicts=verdicts, units=units, sample=lambda rows: signal[rows, :4096]
    )
    recording = recording_of_array(
        path, signal, sfreq, channels, [units[k] for k in rows], options, rows
    )
    dropped = _clocks.dropped_by_clock(times - times[0], None)
    places = np.arange(len(times)) + np.r_[0, dropped.cumsum()]
    steady = _clocks.without_jitter(times - times[0], dropped) + times[0]
    # Beyond the ends the clock runs on, so that a marker there stays outside the recording.
    steady, places = (
        np.r_[steady[0] - 1e6, steady, steady[-1] + 1e6],
        np.r_[-1e6 * sfreq, places, places[-1] + 1e6 * sfreq],
    )
    events = [
        Event(float(np.interp(time, steady, places)) / sfreq, 0.0, label)
        for stream in streams
        if _holds_markers(stream)
        for time, values in zip(stream["time_stamps"], stream["time_series"], strict=True)
        if (label := str(values[0]).strip() if _is_text(stream) else marker_label(str(values[0])))
    ]
    breaks = [(row + 1, int(dropped[row])) for row in np.flatnonzero(dropped).tolist()]
    return with_gaps(replace(recording, events=sorted(events), left_out=left_out), breaks)


def _load(path: Path, options: ReadOptions) -> list[Stream]:
    with needing_extra("an XDF file"):
        import pyxdf

    # pyxdf logs the damage that it meets, and goes on.
    logger, faults, handler = (
        logging.getLogger("pyxdf"),
        list[logging.LogRecord](),
        logging.Handler(),
    )
    handler.emit = faults.append  # type: ignore[method-assign, assignment]
    before, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(handler)
        logger.propagate = before
    if any(fault.levelno >= logging.ERROR for fault in faults):
        options.truncated(path, "it is damaged or ends in the middle of its data")
    return list(streams)


def _first(node: Any, key: str, otherwise: Any = "") -> Any:
    """Pyxdf gives each XML element as a list, and an empty one as None."""
    return ((node if isinstance(node, dict) else {}).get(key) or [None])[0] or otherwise


def _rate(stream: Stream) -> float:
    return float(_first(stream["info"], "nominal_srate", 0))


def _is_text(stream: Stream) -> bool:
    return bool(_first(stream["info"], "channel_format") == "string")


def _holds_markers(stream: Stream) -> bool:
    is_code = not _rate(stream) and _first(stream["info"], "channel_count") == "1"
    return _is_text(stream) or is_code


def _signal_stream(streams: list[Stream], name: str | None) -> Stream:
    regular = [s for s in streams if _rate(s) > 0 and not _is_text(s) and len(s["time_stamps"]) > 2]
    names = [_first(stream["info"], "name") for stream in regular]
    if name is not None:
        found = [stream for stream, own in zip(regular, names, strict=True) if own == name]
        if not found:
            raise InputError(f"it has no stream variable={name}; {choices(name, names)}")
    else:
        found = [s for s in regular if _first(s["info"], "type").lower() in EEG_KINDS] or regular
    if not found:
        raise InputError("it holds no stream of regular samples; record the EEG stream too")
    if len(found) > 1:
        raise InputError(
            f"its EEG may be any of the streams {', '.join(names)}; name it with variable"
        )
    return found[0]
