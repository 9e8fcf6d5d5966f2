"""Signals in text files: muse-lsl and OpenBCI exports, and plain tables."""

import math
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from eegtorch._runtime.capacity import check_memory
from eegtorch._runtime.text import clock, is_missing, number, split_unit
from eegtorch.data._channels import choose_channels, is_eeg
from eegtorch.data._gaps import shifted_past_gaps, with_gaps
from eegtorch.data._lazy import LazyRecording
from eegtorch.data.io import _clocks
from eegtorch.data.io._columns import Columns
from eegtorch.data.io._in_memory import marker_events, recording_of_array
from eegtorch.data.io._options import ReadOptions, volts
from eegtorch.errors import InputError

_TIME = re.compile(
    r"t|(\w*[ _])?time(s|[ _]?stamps?)?(:.*)?|seconds?|secs?|ms|date[ _]?time|clock|elapsed", re.I
)
_COUNTER = re.compile(
    r"|unnamed.*|#|n|no\.?|id|row|index|(eeg\W)?count(er)?"
    r"|(sample|pack\w*|frame)s?[ _]?(index|num\w*|no|id|count\w*)?",
    re.I,
)
_MARKER = re.compile(
    r"(mark|trig|stim|event|annot|label|class)\w*( channel| id| code)?|sti ?\d*|status", re.I
)
_OTHER = re.compile(
    r"epoch|trial|subject|session|run|condition|date|duration|onset|sfreq|fs|[xyz]", re.I
)
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|sfreq|\bfs\b|srate)"
    r"\W{0,3}(?:hz)?\W*?(\d+(?:[.,]\d+)?)\s*(khz)?",
    re.I,
)
_UNIT = re.compile(r"(?:\bunits?\W+|\bin )(\w?v\b|\w*volts?)", re.I)


class _Roles(NamedTuple):
    names: list[str]
    units: list[str]
    eeg: list[bool]
    time: int | None
    counter: int | None
    markers: list[int]


def open_text(path: Path, options: ReadOptions) -> LazyRecording:
    """It is parsed now, and held in float32."""
    check_memory(
        path.stat().st_size, torch.device("cpu"), "reading it", "split it, or convert it to EDF"
    )
    table = Columns(path)
    roles = _roles(table)
    rows, channels = choose_channels(roles.names, roles.eeg, options.channels)
    stated = _stated_rate(table)
    if roles.time is None:
        options.rate(stated)  # before the slow part
    clocks = [k for k in (roles.time, roles.counter) if k is not None and table.is_numeric(k)]
    texts = [k for k in (roles.time, *roles.markers) if k is not None and k not in clocks]
    signals, timing = [], []
    strings: list[list[np.ndarray]] = [[] for _ in texts]
    for values, found in table.blocks([*rows, *clocks], texts):
        with np.errstate(over="ignore"):
            signals.append(values[:, : len(rows)].T.astype(np.float32))
        timing.append(values[:, len(rows) :].T.copy())
        for column, kept, part in zip(texts, strings, found, strict=True):
            kept.append(
                np.array(list(map(clock, part))) if column == roles.time else np.array(part)
            )
    signal = np.concatenate(signals, 1)
    signals.clear()
    columns = dict(
        zip(
            clocks + texts, [*np.concatenate(timing, 1), *map(np.concatenate, strings)], strict=True
        )
    )

    seconds = None
    if roles.time in texts:
        seconds = _clocks.in_seconds(_past_midnight(columns[roles.time]), "s", None)
    elif roles.time is not None:
        seconds = _clocks.in_seconds(
            columns[roles.time], roles.units[roles.time], stated or options.sfreq
        )
    counted = None if roles.counter is None else _clocks.dropped_by_counter(columns[roles.counter])
    sfreq, dropped = _timing(seconds, counted, stated, options)
    breaks = [(row + 1, int(dropped[row])) for row in np.flatnonzero(dropped).tolist()]
    events = sorted(e for k in roles.markers for e in marker_events(columns[k], sfreq))
    recording = recording_of_array(
        path, signal, sfreq, channels, [roles.units[k] for k in rows], options
    )
    start = _start(table, roles)
    return with_gaps(
        replace(recording, events=shifted_past_gaps(events, breaks, sfreq), start=start), breaks
    )


def _timing(
    seconds: np.ndarray | None,
    counted: np.ndarray | None,
    stated: float | None,
    options: ReadOptions,
) -> tuple[float, np.ndarray]:
    """The rate, and the samples missing after each row."""
    if seconds is None:
        return options.rate(stated), np.zeros(0) if counted is None else counted
    dropped = _clocks.dropped_by_clock(seconds, None)
    if counted is not None:  # it is exact, but may have wrapped during a long gap
        dropped = np.where(dropped > counted + 128, dropped, counted)
    if stated is not None:
        return options.rate(stated), dropped
    measured = options.rate(_clocks.measured_rate(seconds, dropped), tolerance=0.02)
    return float(options.sfreq or measured), dropped


def _past_midnight(times: np.ndarray) -> np.ndarray:
    known = np.isfinite(times)
    times[known] = np.unwrap(times[known], period=86_400)
    return times


def _stated_rate(table: Columns) -> float | None:
    match = next(filter(None, map(_RATE.search, table.heading)), None)
    return None if match is None else number(match[1]) * (1000 if match[2] else 1)


def _start(table: Columns, roles: _Roles) -> datetime | None:
    if roles.time is None or table.is_numeric(roles.time):
        return None
    try:
        return datetime.fromisoformat(table.sample[0][roles.time])
    except ValueError:
        return None


def _roles(table: Columns) -> _Roles:
    heading, width = "\n".join(table.heading), len(table.names)
    names, units = (list(part) for part in zip(*map(split_unit, table.names), strict=True))
    shared = match[1] if (match := _UNIT.search(heading)) else ""
    units = [own or below for own, below in zip(units, table.units, strict=True)]
    empty = [all(is_missing(row[k]) for row in table.sample) for k in range(width)]
    n_board = _openbci_channels(heading, width) if "openbci" in heading.lower() else None
    if not any(names):
        names = _guess_names(table, n_board, empty)
    eeg = [
        (table.is_numeric(k) or volts(units[k]) is not None)
        and is_eeg(name)
        and not any(kind.fullmatch(name) for kind in (_TIME, _COUNTER, _MARKER, _OTHER))
        and (
            not units[k]
            or volts(units[k]) is not None
            or not re.fullmatch(r"m?g|m/s.*|%|\W?c|\w?ohms?|deg.*|hz|bpm|m?s", units[k], re.I)
        )
        for k, name in enumerate(names)
    ]
    if n_board is not None:
        eeg, shared = [1 <= k <= n_board for k in range(width)], "uV"
    elif names[0].lower() == "timestamps" and {"TP9", "AF7"} <= {name.upper() for name in names}:
        shared = "uV"  # muse-lsl

    def find(kind: re.Pattern[str]) -> list[int]:
        return [k for k, name in enumerate(names) if kind.fullmatch(name)]

    times = sorted((k for k in find(_TIME) if not empty[k]), key=lambda k: not table.is_numeric(k))
    counters = [k for k in find(_COUNTER) if table.is_numeric(k) and not empty[k]]
    units = [unit or (shared if k not in times else names[k]) for k, unit in enumerate(units)]
    return _Roles(
        names, units, eeg, next(iter(times), None), next(iter(counters), None), find(_MARKER)
    )


def _openbci_channels(heading: str, width: int) -> int:
    if match := re.search(r"number of channels\W+(\d+)", heading, re.I):
        return int(match[1])
    if width < 5:
        raise InputError(f"it has {width} columns, too few for an OpenBCI export; export it again")
    return max(n for n in (4, 8, 16) if n <= max(4, width - 4))  # index and three accelerations


def _guess_names(table: Columns, n_board: int | None, empty: list[bool]) -> list[str]:
    """Without a header, a first column that only ever rises is a time or a counter."""
    width = len(table.names)
    names = ["-" if empty[k] and k == width - 1 else "" for k in range(width)]
    for k in range(width):
        if not math.isnan(clock(table.sample[0][k])):
            names[k] = "time"
        elif n_board is not None and k > n_board:
            names[k] = "time" if number(table.sample[0][k]) > 1e11 else "other"
    first = np.array([number(row[0]) for row in table.sample])
    if n_board is not None or (
        width > 1
        and _clocks.dropped_by_counter(first) is not None
        and np.median(np.diff(first)) == 1
    ):
        names[0] = "index"
    elif width > 1 and len(first) > 15 and (np.diff(first) >= 0).all() and first[-1] > first[0]:
        names[0] = "time"
    count = iter(range(1, width + 1))
    return [name or ("EEG" if names.count("") == 1 else f"ch{next(count)}") for name in names]
