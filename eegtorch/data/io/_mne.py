"""Binary recordings, read through MNE."""

import contextlib
import logging
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegtorch._runtime.capacity import check_memory
from eegtorch._runtime.notices import WARNINGS_LOCK
from eegtorch._runtime.text import decode, read_lines
from eegtorch.data._channels import Selection, Verdict, names_another_sensor
from eegtorch.data._gaps import shifted_past_gaps, with_gaps, with_joins
from eegtorch.data._lazy import SKIP, LazyRecording
from eegtorch.data._recording import Event, reopening
from eegtorch.data.io._bci2000 import calibration
from eegtorch.data.io._edf import Header, read_annotations
from eegtorch.data.io._formats import Format, format_of
from eegtorch.data.io._marked_bad import with_bad_channels_handled
from eegtorch.data.io._mne_opening import open_raw
from eegtorch.data.io._options import EEG_KINDS, ReadOptions, volts
from eegtorch.data.io._paths import naming_file_in_errors, saved_by_mne, suffix
from eegtorch.data.io._triggers import MARKER_LINE, events_beside, trigger_events
from eegtorch.errors import InputError

_BLOCK = 2**15  # samples read at once, so that MNE's float64 copy stays small


def open_binary(path: Path, options: ReadOptions) -> LazyRecording:
    """Only the header and the events are read now."""
    if (kind := format_of(path)) is None:
        raise InputError(
            "it does not begin as a recording of its extension does; if it is the data of "
            "BrainVision or Persyst, give the .vhdr or .lay file"
        )
    header = Header(path, options) if kind.reader in ("edf", "bdf") else None
    with _quiet_mne() as notices:
        rows = [] if header is None else _rows(header, options)
        raw, joins = open_raw(path, kind, [] if header is None else header.faster_than(rows))
        sfreq = options.rate(float(raw.info["sfreq"]))
        _check_length(path, raw, notices, options)
        units, applied, offsets = _units(path, kind, raw, header)
        # Neuroscan gives every channel a place on its screen.
        picks, channels, left_out = _select(raw, options, units, kind.reader != "cnt")
        raw.get_data(picks, max(0, raw.n_times - math.ceil(sfreq)))
        # MNE would resample each part that is read on its own, and spoil its ends.
        if (header is not None and header.slower_than(sfreq, rows)) or any(
            "mixed sampling frequencies" in str(notice.message) for notice in notices
        ):
            check_memory(
                16.0 * raw.n_times * len(raw.ch_names),
                torch.device("cpu"),
                "its mixed rates",
                "pick channels of one rate",
            )
            raw.load_data()
        stored = raw.get_data(picks, 0, min(raw.n_times, _BLOCK)) / applied[picks, None]
        stated = [units[k] for k in picks]
        insist = header is not None and not all(map(volts, stated))
        scales = options.scales(path, stated, stored, insist=insist) / applied[picks]
        floors = _lowest_values(raw)[picks] if kind.reader == "gdf" else None
        breaks = [] if header is None else header.breaks(sfreq)
        # MNE drops the annotations that lie beyond the stored length.
        notes = read_annotations(path) if breaks else _annotations(raw.annotations, raw.first_time)
        # EGI's lines are annotations already, under their names.
        codes = (
            [] if kind.reader == "egi" else trigger_events(raw, path, _marker_lines(raw, applied))
        )
        if options.beside:
            notes, codes = notes + _notes_beside(raw, path), codes + events_beside(raw, path)
        events = sorted({*notes, *shifted_past_gaps(codes, breaks, sfreq)})
    if not breaks:
        for notice in notices:
            if re.search("^Omitted|; no annotations", str(notice.message)):
                warnings.warn(f"{path}: {notice.message}", stacklevel=2)

    def read(rows: list[int], start: int, stop: int) -> torch.Tensor:
        signal = np.empty((len(rows), stop - start), np.float32)
        with naming_file_in_errors(path):
            for first in range(0, stop - start, _BLOCK):
                last = min(first + _BLOCK, stop - start)
                signal[:, first:last] = raw.get_data(
                    [picks[k] for k in rows], start + first, start + last
                )
        if floors is not None:
            signal[signal <= floors[rows, None]] = np.nan
        if offsets.any():
            signal -= offsets[picks][rows, None]
        if (scales != 1).any():
            signal *= scales[rows, None]
        return torch.from_numpy(signal)

    recording = LazyRecording(
        _read=read,
        sfreq=sfreq,
        channels=channels,
        n_samples=int(raw.n_times),
        events=events,
        name=str(path),
        start=raw.info["meas_date"],
        left_out=left_out,
        **_marks(raw, picks, channels),
    )
    recording = _with_skips(recording)
    return with_gaps(recording, breaks) if breaks else with_joins(recording, joins)


def _with_skips(recording: LazyRecording) -> LazyRecording:
    """NaN for the time that was not recorded, which MNE fills with zeros."""
    spans = (e for e in recording.events if e.label == SKIP)
    skips = [[round(t * recording.sfreq) for t in (e.onset, e.onset + e.duration)] for e in spans]

    def read(rows: list[int], start: int, stop: int) -> torch.Tensor:
        signal = recording._read(rows, start, stop)
        for a, b in skips:
            signal[:, max(0, a - start) : max(0, b - start)] = torch.nan
        return signal

    return replace(recording, _read=read)


def opened_raw(raw: Any, bad_channels: str, channels: Sequence[str] | None = None) -> LazyRecording:
    """A ``Raw`` that stands for a recording. Like a file, it can be opened for other channels."""
    if not hasattr(raw, "first_samp"):
        raise InputError(
            f"the recording is a {type(raw).__name__}; give a Recording or an MNE Raw. "
            "For an array, make Recording(signal, sfreq, channels)"
        )
    found = lazy_from_mne(raw, ReadOptions(channels=channels, bad_channels=bad_channels))
    return reopening(found, partial(opened_raw, raw, bad_channels))


def lazy_from_mne(
    raw: Any, options: ReadOptions, name: str = "the recording", *, triggers: bool = True
) -> LazyRecording:
    """:func:`from_mne`, not yet read."""

    def opened(options: ReadOptions) -> LazyRecording:
        with _quiet_mne():
            picks, names, left_out = _select(raw, options, None, True)
            codes = (
                trigger_events(raw, None, _marker_lines(raw, np.ones(len(raw.ch_names))))
                if triggers
                else []
            )

        def read(rows: list[int], start: int, stop: int) -> torch.Tensor:
            with WARNINGS_LOCK:  # MNE's level of logging is the process's too
                x = raw.get_data([picks[k] for k in rows], start, stop, verbose="error")
            return torch.from_numpy(x).float()

        recording = LazyRecording(
            _read=read,
            sfreq=float(raw.info["sfreq"]),
            channels=names,
            n_samples=int(raw.n_times),
            events=sorted({*_annotations(raw.annotations, raw.first_time), *codes}),
            name=name,
            start=raw.info["meas_date"],
            left_out=left_out,
            **_marks(raw, picks, names),
        )
        return with_joins(_with_skips(recording))

    return with_bad_channels_handled(opened, options)


def _marker_lines(raw: Any, applied: np.ndarray) -> dict[str, float]:
    lines = zip(raw.ch_names, applied, strict=True)
    return {name: size for name, size in lines if MARKER_LINE.fullmatch(name)}


def _notes_beside(raw: Any, path: Path) -> list[Event]:
    """Those that MNE has saved as ``NAME-annot.fif``."""
    import mne

    if (file := saved_by_mne(path, "annot")) is None:
        return []
    with naming_file_in_errors(file):
        notes = raw.set_annotations(mne.read_annotations(file)).annotations
    return _annotations(notes, raw.first_time)


def _select(raw: Any, options: ReadOptions, units: list[str] | None, placed: bool) -> Selection:
    """With ``placed``, a channel that has a position is an electrode, whatever it is called."""
    names, verdicts = _original_names(raw.ch_names), list[Verdict]()
    for name, kind, record in zip(names, raw.get_channel_types(), raw.info["chs"], strict=True):
        # A file that has no types gives every channel as EEG, so only the other types are evidence.
        is_electrode = placed and _has_position(record) and not names_another_sensor(name)
        verdicts.append((is_electrode or None) if kind in EEG_KINDS else f"of the type {kind}")
    stop = min(raw.n_times, _BLOCK // 8)
    return options.select(
        names, verdicts=verdicts, units=units, sample=lambda rows: raw.get_data(rows, 0, stop)
    )


def _has_position(record: dict[str, Any]) -> bool:
    return bool(np.isfinite(record["loc"][:3]).all() and record["loc"][:3].any())


def _rows(header: Header, options: ReadOptions) -> list[int]:
    """The signals whose rate counts."""
    return options.select(_original_names(header.labels), units=header.units).rows


def _marks(raw: Any, picks: list[int], channels: list[str]) -> dict[str, Any]:
    """The channels that are marked bad, and the positions that are given."""
    records = {name: raw.info["chs"][k] for name, k in zip(channels, picks, strict=True)}
    return {
        "_bad": [name for name, record in records.items() if record["ch_name"] in raw.info["bads"]],
        "_positions": {n: r["loc"][:3].tolist() for n, r in records.items() if _has_position(r)},
    }


def _units(
    path: Path, kind: Format, raw: Any, header: Header | None
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Of each channel: its stated unit, what MNE has multiplied by, and an offset that it left."""
    offsets = np.zeros(len(raw.ch_names))
    if header is not None:  # MNE takes any unit that it does not know for volts
        present = set(_original_names(raw.ch_names))
        kept = [k for k, label in enumerate(_original_names(header.labels)) if label in present]
        return [header.units[k] for k in kept], np.array(header.applied)[kept], offsets
    if kind.reader == "bci2k":  # MNE gives the amplifier's counts
        gains, offsets = calibration(path, len(raw.ch_names))
        return ["uV"] * len(gains), 1 / gains, offsets
    given = getattr(raw, "_orig_units", None) if kind.reader == "brainvision" else None
    units = [(given or {}).get(name, "") for name in raw.ch_names]
    units = [unit if volts(unit) else kind.unit for unit in units]
    return units, np.array([volts(unit) for unit in units], float), offsets


def _lowest_values(raw: Any) -> np.ndarray:
    """Of a GDF file, which stores a missing sample as the lowest value: half a step above that."""
    about = raw._raw_extras[0]
    return (about["physical_min"] + about["cal"] / 2) * about["units"] + np.where(
        about["cal"] > 0, 0, -np.inf
    )


def _check_length(
    path: Path, raw: Any, notices: list[warnings.WarningMessage], options: ReadOptions
) -> None:
    if raw.n_times == 0:
        raise InputError("it holds no samples; copy it again")
    if any(str(notice.message).startswith("Invalid tag with only") for notice in notices):
        options.truncated(path, "it ends in the middle of its data")
    if suffix(path) == ".vhdr":
        match = re.search(r"^DataPoints\s*=\s*(\d+)", "\n".join(read_lines(path)), re.MULTILINE)
        if match and int(match[1]) > raw.n_times:
            options.truncated(
                path, f"its header claims {match[1]} samples, but it holds {raw.n_times}"
            )


@contextlib.contextmanager
def _quiet_mne() -> Iterator[list[warnings.WarningMessage]]:
    """Silence MNE, and collect its warnings. Ours are passed on."""
    import mne

    logger = logging.getLogger("mne")
    with (
        WARNINGS_LOCK,
        mne.use_log_level("warning"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        handlers, logger.handlers = logger.handlers, [logging.NullHandler()]
        try:
            yield caught
        finally:
            logger.handlers = handlers
    for notice in caught:
        if notice.category is UserWarning and Path(notice.filename).parent == Path(__file__).parent:
            warnings.warn(notice.message, stacklevel=2)


def _respelt(text: str) -> str:
    """Text that was read as Latin-1, in UTF-8 if it is that."""
    return decode(text.encode("latin-1")) if max(text, default="") <= "\xff" else text


def _original_names(names: list[str]) -> list[str]:
    """Undo MNE's renaming of repeated names, which it numbers from ``-0``."""
    bases = [re.sub(r"-\d+$", "", name) for name in names]
    counts = Counter(names)
    repeated = {base for base in bases if counts[f"{base}-0"] and counts[f"{base}-1"]}
    return [
        _respelt(base if base in repeated else name)
        for name, base in zip(names, bases, strict=True)
    ]


def _annotations(notes: Any, origin: float) -> list[Event]:
    found = zip(notes.onset, notes.duration, notes.description, strict=True)
    return [
        Event(float(a - origin), float(length), _respelt(str(text)).strip())
        for a, length, text in found
    ]
