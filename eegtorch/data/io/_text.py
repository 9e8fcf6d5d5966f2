"""Signals in text files: plain tables, and the exports of acquisition programs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import torch

from eegtorch._runtime.capacity import check_memory
from eegtorch._runtime.text import clock, number
from eegtorch.data._gaps import shifted_past_gaps, with_gaps
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event
from eegtorch.data.io import _clocks
from eegtorch.data.io._columns import Columns
from eegtorch.data.io._in_memory import marker_events, recording_of_array
from eegtorch.data.io._options import ReadOptions
from eegtorch.data.io._roles import Roles, find_roles, first_values, may_hold_classes
from eegtorch.errors import InputError

_MOST_CLASSES = 32
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|sfreq|\bfs\b|srate|^\W?time(?=:[\d.]+hz))"
    r"\W{0,3}(?:hz|eeg_)?\W*?(\d+(?:[.,]\d+)?)\s*(khz)?",
    re.I,
)


def open_text(path: Path, options: ReadOptions) -> LazyRecording:
    """It is parsed now, and held in float32."""
    check_memory(
        path.stat().st_size, torch.device("cpu"), "reading it", "split it, or convert it to EDF"
    )
    table = Columns(path)
    roles = find_roles(table)
    rows, channels, left_out = options.select(
        roles.names,
        verdicts=roles.verdicts,
        units=roles.units,
        sample=lambda rows: first_values(table)[rows],
        earlier_names=roles.written,
    )
    device, stated = roles.device, _stated_rate(table)
    if roles.time is None:
        stated = stated or (None if options.sfreq or len(device.rates) != 1 else device.rates[0])
        options.rate(stated)  # before the slow part
    perhaps = may_hold_classes(table, roles, rows)
    lower = [name.lower() for name in roles.written]
    own_times = [lower.index(name.lower()) for name in device.event_times]
    clocks = [k for k in (roles.time, roles.counter) if k is not None and table.is_numeric(k)]
    texts = [
        k
        for k in (roles.time, *roles.markers, *perhaps, *own_times)
        if k is not None and k not in clocks
    ]
    signals, timing = [], []
    strings: list[list[np.ndarray]] = [[] for _ in texts]
    for values, found in table.blocks([*rows, *clocks], texts, ragged=device.has_event_rows):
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
    if device.has_event_rows:
        is_sample = ~np.isnan(signal).all(0)
        places = is_sample.cumsum() - is_sample
        notes = [
            (places[row], str(columns[k][row]))
            for k in roles.markers
            for row in np.flatnonzero(columns[k] != "")
        ]
        signal, columns = signal[:, is_sample], {k: v[is_sample] for k, v in columns.items()}
        if not is_sample.any():
            raise InputError("it holds events and no samples; record it again with raw EEG")

    seconds = None
    if roles.time in texts:
        seconds = _clocks.in_seconds(_past_midnight(columns[roles.time]), "s", None)
    elif roles.time is not None:
        seconds = _clocks.in_seconds(
            columns[roles.time], roles.units[roles.time], stated or options.sfreq
        )
    counted = None if roles.counter is None else _clocks.dropped_by_counter(columns[roles.counter])
    sfreq, dropped = _timing(seconds, counted, stated, options, device.rates)
    breaks = [(row + 1, int(dropped[row])) for row in np.flatnonzero(dropped).tolist()]
    if device.has_event_rows:
        events = [Event(float(place / sfreq), 0.0, label) for place, label in notes]
    elif own_times:
        codes, dates, durations = (columns[k] for k in (roles.markers[0], *own_times))
        events = list(_timed_events(codes, dates, durations, float(columns[0][0])))
    else:
        events = [
            e for k in roles.markers for e in marker_events(columns[k], sfreq, roles.written[k])
        ]
    events += [e for k in perhaps for e in _classes(columns[k], sfreq)]
    events = sorted(events if own_times else shifted_past_gaps(events, breaks, sfreq))
    recording = recording_of_array(
        path, signal, sfreq, channels, [roles.units[k] for k in rows], options
    )
    start = _start(table, roles)
    return with_gaps(replace(recording, events=events, start=start, left_out=left_out), breaks)


def _classes(column: np.ndarray, sfreq: float) -> list[Event]:
    """The spans of a column that holds a few values, each for a while; else none."""
    n_runs = 1 + int((column[1:] != column[:-1]).sum())
    is_held = 1 < len(set(column.tolist())) <= _MOST_CLASSES and len(column) > 10 * n_runs
    return list(marker_events(column, sfreq, "class")) if is_held else []


def _timed_events(
    labels: np.ndarray, times: np.ndarray, durations: np.ndarray, origin: float
) -> Iterator[Event]:
    """From cells that may each list several, parted by colons."""
    for row in np.flatnonzero(labels != ""):
        codes, starts, lengths = (
            str(cells[row]).split(":") for cells in (labels, times, durations)
        )
        spans = [
            (number(a) - origin, number(b or "0")) for a, b in zip(starts, lengths, strict=False)
        ]
        if len(spans) != len(codes) or not np.isfinite(spans).all():
            raise InputError(
                f"its events {labels[row]} have not a date and a duration each; mend them"
            )
        yield from (Event(*span, code) for span, code in zip(spans, codes, strict=True))


def _timing(
    seconds: np.ndarray | None,
    counted: np.ndarray | None,
    stated: float | None,
    options: ReadOptions,
    nominal: Sequence[float],
) -> tuple[float, np.ndarray]:
    """The rate, and the samples missing after each row."""
    if seconds is None:
        return options.rate(stated), np.zeros(0) if counted is None else counted
    dropped = _clocks.dropped_by_clock(seconds, None)
    if counted is not None:  # it is exact, but may have wrapped during a long gap
        dropped = np.where(dropped > counted + 128, dropped, counted)
    if stated is not None:
        return options.rate(stated), dropped
    measured = _clocks.measured_rate(seconds, dropped)
    measured = next((rate for rate in nominal if abs(measured / rate - 1) < 0.02), measured)
    measured = options.rate(measured, tolerance=0.02)
    return float(options.sfreq or measured), dropped


def _past_midnight(times: np.ndarray) -> np.ndarray:
    known = np.isfinite(times)
    times[known] = np.unwrap(times[known], period=86_400)
    return times


def _stated_rate(table: Columns) -> float | None:
    match = next(filter(None, map(_RATE.search, table.heading)), None)
    return None if match is None else number(match[1]) * (1000 if match[2] else 1)


def _start(table: Columns, roles: Roles) -> datetime | None:
    if roles.time is None or table.is_numeric(roles.time):
        return None
    try:
        return datetime.fromisoformat(table.sample[0][roles.time])
    except ValueError:
        return None
