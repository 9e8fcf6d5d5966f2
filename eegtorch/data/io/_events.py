"""Events from tables."""

import math
import os
from datetime import datetime
from pathlib import Path

from eegtorch._runtime.text import clock, is_missing, number, since
from eegtorch.data._recording import Event, Label
from eegtorch.data.io._edf import read_annotations
from eegtorch.data.io._paths import naming_file_in_errors, suffix
from eegtorch.data.io._tables import rows_with_units
from eegtorch.errors import InputError

_ONSET = ("onset", "start", "time")
_TIMES = (*_ONSET, "duration", "end", "stop", "offset")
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
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}


def read_events(path: str | os.PathLike[str], *, start: datetime | None = None) -> list[Event]:
    """Read a BIDS, SzCORE or plain table of events, or the annotations of an EDF+ file.

    Args:
        path: The file. A table needs the column ``onset``, and a label under ``trial_type``,
            ``eventType``, ``label``, ``description`` or ``value``; ``duration`` or ``end`` is
            optional. If all rows have the same ``trial_type``, their ``value`` is the label.
        start: When the recording began. It is needed for onsets that are clock times, which may
            pass midnight.

    Returns:
        The events in order of onset, with times in seconds.
    """
    path = Path(path)
    if suffix(path) in (".edf", ".bdf") and path.is_file():
        with naming_file_in_errors(path):
            return sorted(read_annotations(path))
    return sorted(table_events(path, start, by_value=True))


def table_events(path: Path, start: datetime | None, *, by_value: bool = False) -> list[Event]:
    """Each event, with a duration of 0 if none is given.

    With ``by_value`` an event also answers to BIDS's ``value`` and to ``trial_type/value``. It is
    called by its value if all have one type, which then tells nothing.
    """
    origin, found = clock(f"{start:%H:%M:%S.%f}") if start else None, []
    rows = rows_with_units(path, *_ONSET)
    types, values = ({row.get(k, ("",))[0] for row in rows} for k in ("trial_type", "value"))
    for row in rows:
        shown = {name: cell for name, (cell, _) in row.items()}
        key = next((k for k in _LABEL if not is_missing(shown.get(k, ""))), None)
        label = None if key is None else shown[key]
        if label is None and shown.keys().isdisjoint(_LABEL):
            raise InputError(f"{path} has no eventType, trial_type or label column; add one")
        value = shown.get("value", "")
        if by_value and label is not None and label != value and not is_missing(value):
            names = label, value, f"{label}/{value}"
            label = Label(value if types == {label} and len(values) > 1 else label)
            label.others = names
        if label and (rest := {k: v for k, v in shown.items() if k not in (key, "", *_TIMES)}):
            label = label if isinstance(label, Label) else Label(label)
            label.columns = rest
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
            found.append(Event(onset, 0.0 if math.isnan(duration) else duration, label or ""))
    return found


def column_by_onset(path: Path, column: str, start: datetime | None) -> list[tuple[float, str]]:
    """The onset and the cell of each row that has a value in that column."""
    origin = clock(f"{start:%H:%M:%S.%f}") if start else None
    return [
        (_seconds(path, next(row[k] for k in _ONSET if k in row), origin), row[column][0])
        for row in rows_with_units(path, *_ONSET)
        if column in row and not is_missing(row[column][0])
    ]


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
