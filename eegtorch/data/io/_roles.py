"""What each column of a table holds: EEG, a clock, a counter, markers or something else."""

import math
import re
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from eegtorch._runtime.text import clock, is_missing, number, split_unit
from eegtorch.data._channels import (
    Verdict,
    by_values,
    names_another_sensor,
)
from eegtorch.data.io import _clocks
from eegtorch.data.io._columns import Columns
from eegtorch.data.io._devices import Device, device_of, layout_of
from eegtorch.data.io._in_memory import CLASS_NAME
from eegtorch.data.io._options import volts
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


_UNIT = re.compile(r"(?:\bunits?\W+|\bin )(\w?v\b|\w*volts?)", re.I)


class Roles(NamedTuple):
    """Of each column, its name, its name in the file, its unit and whether it is EEG."""

    device: Device
    names: list[str]
    written: list[str]
    units: list[str]
    verdicts: list[Verdict]
    time: int | None
    counter: int | None
    markers: list[int]


def find_roles(table: Columns) -> Roles:
    """From the table's first rows."""
    heading, width = "\n".join(table.heading), len(table.names)
    written, units = (list(part) for part in zip(*map(split_unit, table.names), strict=True))
    units = [own or below for own, below in zip(units, table.units, strict=True)]
    empty = [all(is_missing(row[k]) for row in table.sample) for k in range(width)]
    n_board = _openbci_channels(heading, width) if "openbci" in heading.lower() else None
    device, named = device_of(written), any(written)
    layout = None if named or n_board is not None else layout_of(table.sample)
    if not named:
        written = _guess_names(table, n_board, empty)

    def find(kind: re.Pattern[str] | str) -> list[int]:
        pattern = re.compile(kind, re.I) if isinstance(kind, str) else kind
        return [k for k, name in enumerate(written) if pattern.fullmatch(name)]

    markers = (
        find(device.markers) if device.markers else sorted({*find(_MARKER), *find(CLASS_NAME)})
    )
    if {"x", "y"} <= {name.lower() for name in written}:  # coordinates
        markers = [k for k in markers if written[k].lower() != "y"]
    times = sorted((k for k in find(_TIME) if not empty[k]), key=lambda k: not table.is_numeric(k))
    counters = [k for k in find(_COUNTER) if table.is_numeric(k) and not empty[k]]
    verdicts = [_by_role(table, k, name, units[k]) for k, name in enumerate(written)]
    names = list(written)
    eeg: Container[int] | None = None
    if layout is not None:
        device, eeg, counters = layout.device, layout.eeg, [layout.counter]
        times, markers = ([] if k is None else [k] for k in (layout.time, layout.marker))
    elif n_board is not None:
        device, eeg = Device("OpenBCI", ""), range(1, n_board + 1)
    elif device.eeg:
        matches = {k: re.fullmatch(device.eeg, name, re.I) for k, name in enumerate(written)}
        found = {k: match[match.re.groups] for k, match in matches.items() if match}
        names, eeg = [found.get(k, name) for k, name in enumerate(written)], found.keys()
    elif not named:
        verdicts = [a or b for a, b in zip(verdicts, by_values(first_values(table)), strict=True)]
    if eeg is not None:
        verdicts = [k in eeg or f"not EEG in an export of {device.name}" for k in range(width)]
    shared = device.unit or (match[1] if (match := _UNIT.search(heading)) else "")
    units = [unit or (shared if k not in times else written[k]) for k, unit in enumerate(units)]
    clocks = next(iter(times), None), next(iter(counters), None)
    return Roles(device, names, written, units, verdicts, *clocks, markers)


def first_values(table: Columns) -> np.ndarray:
    """``(column, row)``, NaN where there is no number."""
    return np.array([list(map(number, row)) for row in table.sample]).T


def may_hold_classes(table: Columns, roles: Roles, taken: Sequence[int]) -> list[int]:
    """Columns of no known role that begin with a few whole numbers, if none is named for events."""
    if roles.markers or roles.device.name or not any(table.names):
        return []
    values = first_values(table)
    return [
        k
        for k, name in enumerate(roles.names)
        if k not in taken and roles.verdicts[k] is None and not names_another_sensor(name)
        if np.isfinite(values[k]).all() and not (values[k] % 1).any() and len({*values[k]}) <= 8
    ]


def _by_role(table: Columns, column: int, name: str, unit: str) -> Verdict:
    if _TIME.fullmatch(name) or _COUNTER.fullmatch(name):
        return "a clock or a counter"
    if _MARKER.fullmatch(name) or CLASS_NAME.fullmatch(name):
        return "markers or classes"
    is_signal = (table.is_numeric(column) or volts(unit) is not None) and not _OTHER.fullmatch(name)
    return None if is_signal else "not a signal"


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
