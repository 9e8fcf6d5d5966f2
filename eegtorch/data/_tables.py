"""Events and electrodes from tables."""

import math
import os
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch._runtime.text import clock, is_missing, number, read_table, since, split_unit
from eegtorch.core.channels import standard_name
from eegtorch.core.checks import check_choice
from eegtorch.data._edf import read_annotations
from eegtorch.data._paths import blaming, suffix
from eegtorch.data._recording import Event
from eegtorch.errors import InputError, MissingFileError

_ONSET = ("onset", "start", "time")
_LABEL = (
    "eventtype",
    "event_type",
    "trial_type",
    "label",
    "description",
    "event",
    "marker",
    "type",
    "value",
)
_NAME = ("name", "label", "labels", "electrode", "channel")
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_RADII = 0.04, 0.2  # metres from their centre, from a newborn's head to well past an adult's


class Electrodes(NamedTuple):
    """Names, and positions in metres, float64, ``(channel, 3)``; NaN where there is none."""

    channels: list[str]
    positions: Tensor


def _rows(path: Path, *columns: str) -> list[dict[str, tuple[str, str]]]:
    """Each cell with its column's unit."""
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist; check the path")
    rows = read_table(path, *columns)
    names = {name: split_unit(name) for name in (rows[0] if rows else ())}
    return [
        {names[k][0].replace(" ", "_"): (cell, names[k][1]) for k, cell in row.items()}
        for row in rows
    ]


def read_events(path: str | os.PathLike[str], *, start: datetime | None = None) -> list[Event]:
    """Read a BIDS, SzCORE or plain table of events, or the annotations of an EDF+ file.

    Args:
        path: A table needs ``onset``, and a label under ``trial_type``, ``eventType``, ``label``,
            ``description`` or ``value``; ``duration`` or ``end`` is optional.
        start: When the recording began, for onsets that are clock times. They may pass midnight.
    """
    path = Path(path)
    if suffix(path) in (".edf", ".bdf") and path.is_file():
        with blaming(path):
            return sorted(read_annotations(path))
    return sorted(event for event, _ in table_events(path, start))


def table_events(path: Path, start: datetime | None) -> list[tuple[Event, bool]]:
    """Each event, and whether its duration was given."""
    origin, found = clock(f"{start:%H:%M:%S.%f}") if start else None, []
    for row in _rows(path, *_ONSET):
        shown = {name: cell for name, (cell, _) in row.items()}
        label = next((shown[k] for k in _LABEL if not is_missing(shown.get(k, ""))), None)
        if label is None and shown.keys().isdisjoint(_LABEL):
            raise InputError(f"{path} has no eventType, trial_type or label column; add one")
        onset = _seconds(path, next(row[k] for k in _ONSET if k in row), origin)
        duration = _seconds(path, row.get("duration", ("", "")), 0.0)
        if end := next(
            (row[k] for k in ("end", "stop", "offset") if k in row and "duration" not in row), None
        ):
            duration = _seconds(path, end, origin) - onset
        if duration < 0 or (math.isnan(onset) and label is not None):
            raise InputError(
                f"{path} has a row without an onset and a duration in seconds: {shown}"
            )
        if not math.isnan(onset):
            given = not math.isnan(duration)
            found.append((Event(onset, duration if given else 0.0, label or ""), given))
    return found


def _seconds(path: Path, cell: tuple[str, str], origin: float | None) -> float:
    text, unit = cell
    if is_missing(text):
        return math.nan
    if not math.isnan(time := clock(text)):
        if origin is None:
            raise InputError(
                f"{path} has the clock time {text}, but the recording's start is not known; give "
                f"seconds from it"
            )
        return since(origin, time)
    if unit not in _SECONDS or not math.isfinite(value := number(text)):
        raise InputError(
            f"{path} has a row without an onset and a duration in seconds: "
            f"{f'{text} {unit}'.strip()!r}"
        )
    return value * _SECONDS[unit]


def read_electrodes(path: str | os.PathLike[str], *, unit: str | None = None) -> Electrodes:
    """Read a table with the columns ``name``, ``x``, ``y`` and ``z``, such as BIDS's.

    Args:
        path: The file. Its coordinate frame is kept.
        unit: ``"m"``, ``"cm"`` or ``"mm"``. By default that in the header, or else the one in which
            they span a head.
    """
    path = Path(path)
    rows = _rows(path, "x")
    key = next((name for name in _NAME if rows and name in rows[0]), None)
    if key is None or not {*"xyz"} <= rows[0].keys():
        raise InputError(f"{path} must have rows under the columns name, x, y and z; add them")
    cells = [[row[axis][0] for axis in "xyz"] for row in rows]
    if odd := [
        c for row in cells for c in row if not math.isfinite(number(c)) and not is_missing(c)
    ]:
        raise InputError(f"{path} has {odd[0]!r} for a coordinate; mend it, or write n/a")
    channels = [standard_name(row[key][0]) for row in rows]
    if twice := [name for name in channels if channels.count(name) > 1]:
        raise InputError(f"{path} has the electrode {twice[0]} twice; remove one")
    positions = torch.tensor([list(map(number, row)) for row in cells], dtype=torch.float64)
    radius = float((positions - positions.nanmean(0)).norm(dim=-1).nanmedian())
    fitting = [name for name, size in METRES.items() if _RADII[0] <= radius * size <= _RADII[1]]
    if (unit := unit or rows[0]["x"][1] or next(iter(fitting), None)) is None:
        raise InputError(
            f"{path} does not state its unit, and spans no head in any; give unit=m, cm or mm"
        )
    check_choice("unit", unit, METRES)
    return Electrodes(channels, positions * METRES[unit])
