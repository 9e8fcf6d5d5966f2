"""Events from the files that lie beside a recording, on the recording's timeline."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from eegtorch._runtime.manifests import is_a_models_file
from eegtorch._runtime.text import clock, read_lines, since
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event, Label
from eegtorch.data.io._bids import sidecar
from eegtorch.data.io._edf import Layout, read_annotations
from eegtorch.data.io._events import table_events
from eegtorch.data.io._matlab import load_matlab
from eegtorch.data.io._paths import (
    annotation_files,
    events_tables,
    exists,
    naming_file_in_errors,
    stem,
)
from eegtorch.errors import InputError

_UNKNOWN_CUE, _FIRST_CUE = "783", 769  # GDF's codes
_HALF_DAY = 43_200


def own_tables(path: Path) -> list[Path]:
    """The tables of events that are named after a recording. A model's detections are none."""
    tables = filter(exists, [*events_tables(path), *events_tables(path, ".csv")])
    return [table for table in tables if not is_a_models_file(table)]


def tables_beside(path: Path) -> Iterator[Path]:
    """A recording's own tables, or else the one that it inherits in BIDS."""
    if own := own_tables(path):
        yield from own
    elif (inherited := sidecar(path, "events")) and not is_a_models_file(inherited):
        yield inherited


def events_table(path: Path) -> Path | None:
    """The table that lists a recording's events, if it has one."""
    return next(tables_beside(path), None)


def listed_events(table: Path, recording: LazyRecording) -> list[Event]:
    """Those of a table, which knows nothing of the samples that mark the recording's joins."""
    return recording._past_joins(table_events(table, recording.start, by_value=True))


def annotated_events(file: Path, recording: LazyRecording) -> list[Event]:
    """Those of an EDF+ file without signals, which may begin at another time than the recording."""
    with naming_file_in_errors(file):
        events, begins = read_annotations(file), Layout(file).time_of_day
    delay = 0.0
    if recording.start is not None and begins > 0:  # writers give midnight for an unknown time
        delay = since(clock(f"{recording.start:%H:%M:%S}") - _HALF_DAY, begins) - _HALF_DAY
    return recording._past_joins([event._replace(onset=event.onset + delay) for event in events])


def events_beside(path: Path, recording: LazyRecording) -> list[Event] | None:
    """Return the events of its tables and files of annotations; None if it has no such file."""
    found = [listed_events(table, recording) for table in tables_beside(path)]
    found += [annotated_events(file, recording) for file in annotation_files(path)]
    return [event for events in found for event in events] if found else None


def with_events_beside(path: Path, recording: LazyRecording) -> LazyRecording:
    """With the events of its table and of its files of annotations, and its cues' classes."""
    events, table = _with_true_classes(path, recording.events), events_table(path)
    # SzCORE's tables hold seizures, and may be a model's own detections.
    if table is not None and "eventtype" not in " ".join(read_lines(table)[:20]).lower():
        events = _merged(events, [e for e in listed_events(table, recording) if e.label])
    for file in annotation_files(path):
        events = _merged(events, annotated_events(file, recording))
    return replace(recording, events=events)


def _merged(own: list[Event], listed: list[Event]) -> list[Event]:
    """The listed events take the place of the file's own of the same labels."""
    labels = {name for e in listed for name in (e.label, *getattr(e.label, "others", ())[:1])}
    # A trigger that the table repeats as a value would otherwise give the same trial twice.
    repeated = {
        (round(e.onset, 2), name) for e in listed for name in getattr(e.label, "others", ())
    }
    kept = [
        e for e in own if e.label not in labels and (round(e.onset, 2), e.label) not in repeated
    ]
    return sorted(kept + listed)


def _with_true_classes(path: Path, events: list[Event]) -> list[Event]:
    """The BCI competitions hid the classes of their test cues, and published them as ``.mat``."""
    hidden = [k for k, event in enumerate(events) if event.label == _UNKNOWN_CUE]
    folders = (path.parent, path.parent / "true_labels", path.parent.parent / "true_labels")
    files = (folder / f"{stem(path)}{end}" for folder in folders for end in (".mat", ".MAT"))
    if not hidden or (file := next((f for f in files if f != path and f.is_file()), None)) is None:
        return events
    with naming_file_in_errors(file):
        arrays = load_matlab(file)
    named = [x for name, x in arrays.items() if re.search("label|class|true|^y$", name.lower())]
    if len(named) != 1 and len(arrays) != 1:
        return events
    classes = (named or list(arrays.values()))[0].ravel().tolist()
    if len(classes) != len(hidden) or not set(classes) <= set(range(1, 13)):
        raise InputError(
            f"{file} has {len(classes)} values, but {path.name} needs a class from 1 for each of "
            f"its {len(hidden)} cues {_UNKNOWN_CUE}; put the right file there, or move it away"
        )
    events = list(events)
    for k, number in zip(hidden, classes, strict=True):
        label = Label(_FIRST_CUE + int(number) - 1)
        label.others = (_UNKNOWN_CUE,)
        events[k] = events[k]._replace(label=label)
    return events
