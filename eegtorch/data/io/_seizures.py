"""Find a recording's seizures in the files that corpora put beside it."""

import math
import os
import re
import warnings
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from eegtorch._runtime.listings import files_beside
from eegtorch._runtime.notices import ignoring_warnings
from eegtorch._runtime.text import number, numbered_lines, read_lines, read_table, since
from eegtorch.core.events import Span, merged
from eegtorch.data._labels import Finding, Labels, SeizureWords, warn_of_background
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event, Recording
from eegtorch.data.io._accepting import as_lazy
from eegtorch.data.io._beside import annotated_events, listed_events, own_tables, tables_beside
from eegtorch.data.io._events import table_events
from eegtorch.data.io._paths import annotation_files, exists, saved_by_mne
from eegtorch.data.io._reading import open_alone, open_recording
from eegtorch.errors import InputError

# Wrong times in Siena's lists, as SzCORE's converter corrects them. This end is an hour late.
_ERRATA = {("pn00-3", "19.29.29"): "18.29.29"}
_ENTRY = re.compile(
    r"\s*(file\s*name|number of seizures|.*?(?:start|end)\s*time)[^:]*:\s*(.*)", re.IGNORECASE
)


def read_seizures(
    path: str | Path | Recording | LazyRecording,
    recording: LazyRecording | None = None,
    *,
    labels: Labels | None = None,
) -> list[Span] | None:
    """Find a recording's seizures in its labels, and in the files that corpora put beside it.

    The first of these sources that has a seizure, or says that there is none, is used:

    1. a SzCORE, BIDS or plain table of events beside the recording;
    2. TUSZ's ``.csv_bi`` or ``.tse_bi``;
    3. a CHB-MIT ``-summary.txt`` or a Siena ``Seizures-list`` in its folder;
    4. a file of annotations beside it, in EDF+ or as MNE saves them;
    5. the recording's own annotations.

    A seizure is a span with a label such as ``sz``, ``seizure`` or ``GTCS``, or lies between marks
    such as ``sz onset`` and ``sz offset``. A label that only may mean one is an error, and a
    warning lists any others that were taken for background.

    A seizure that runs past the end of the recording is cut there, with a warning if it runs over
    by more than a second.

    Args:
        path: The recording's file. For a recording in memory or an MNE ``Raw``, pass that, and its
            own events are the only source.
        recording: That file, if it is open already.
        labels: What your own labels mean: each is mapped to ``"sz"``, ``"sz_onset"``,
            ``"sz_offset"`` or ``"bckg"``.

    Returns:
        The ``(start, end)`` of each seizure in seconds. The list is empty if the labels say that
        there is none. None means that they do not say; notes in a recording are no evidence.
    """
    words = SeizureWords(labels)
    if isinstance(path, str | os.PathLike):
        found = find_seizures(Path(path), recording or open_alone(Path(path), {}), words)
    else:
        found = find_seizures(None, as_lazy(path, "keep"), words)
    warn_of_background(words.background)
    return found


def find_seizures(
    path: Path | None,
    recording: LazyRecording,
    words: SeizureWords,
    *,
    is_labelled: bool = False,
) -> list[Span] | None:
    """As :func:`read_seizures`, for a recording that is open.

    With ``is_labelled``, a recording whose labels do not say counts as free of seizures.
    """
    others: set[str] = set()
    beside = () if path is None else _sources(path, recording, words)
    for source, found, is_evidence in chain(beside, _own(recording, words)):
        others, is_labelled = others | found.others, is_labelled or is_evidence
        if found.is_explicit:
            words.background |= others
            return merged(_within(span, recording, source) for span in found.seizures)
    words.background |= others if is_labelled else set()
    return [] if is_labelled else None


def read_events_table(file: Path) -> list[Span]:
    """The seizures in a table that a model has written."""
    return SeizureWords().read(table_events(file, None), file).seizures


def _sources(
    path: Path, recording: LazyRecording, words: SeizureWords
) -> Iterator[tuple[Path, Finding, bool]]:
    """Each with what it says, and whether its silence is evidence that there is no seizure."""
    for table in tables_beside(path):
        events = listed_events(table, recording)
        if blank := [event.onset for event in events if not event.label]:
            raise InputError(
                f"{table} has a row at {blank[0]:g} s with no eventType or trial_type; add it"
            )
        yield table, words.read(events, table), table in own_tables(path)
    for extension in (".csv_bi", ".tse_bi", ".csv", ".tse"):
        file = path.with_suffix(extension)
        if file != path and exists(file) and (rows := _from_tusz(file)) is not None:
            yield file, words.read(recording._past_joins(rows), file), True
    for file in files_beside(path, ending=".txt"):
        spans = None
        if file.stem.lower().endswith("-summary"):
            spans = _from_summary(file, path)
        elif file.stem.lower().startswith("seizures-list"):
            spans = _from_list(file, path, recording)
        yield file, Finding(spans or [], spans is not None, set()), False
    for file in annotation_files(path):
        yield file, words.read(annotated_events(file, recording), file), False
    if saved := saved_by_mne(path, "annot") or saved_by_mne(path, "eve"):
        with ignoring_warnings():  # only MNE's reader can place their times
            events = open_recording(path, allow_truncated=True, bad_channels="keep").events
        yield saved, words.read(events, saved), False


def _own(recording: LazyRecording, words: SeizureWords) -> Iterator[tuple[Path, Finding, bool]]:
    instant = 1.01 / recording.sfreq
    yield Path(recording.name), words.read(recording.events, recording.name, instant), False


def _from_tusz(file: Path) -> list[Event] | None:
    """The labels of all channels. None for a ``.csv`` file that is something else."""
    lines = (line for _, line in islice(numbered_lines(file), 32))
    if file.suffix == ".csv" and not any("stop_time" in line.lower() for line in lines):
        return None
    if file.suffix.startswith(".tse"):
        rows = [line.split()[:3] for line in read_lines(file) if not re.match(r"version|#", line)]
    else:
        table = read_table(file, "start_time")
        rows = [[row.get(key, "") for key in ("start_time", "stop_time", "label")] for row in table]
    events = []
    for row in rows:
        start, end = map(number, [*row, ""][:2])
        if len(row) < 3 or not row[2] or not math.isfinite(start + end):
            raise InputError(
                f"{file} has a row without a start, a stop and a label: {row}; mend it"
            )
        if end < start:
            raise InputError(f"{file} has a row that stops before it starts: {row}; mend it")
        events.append(Event(start, end - start, row[2]))
    return events


def _entries(file: Path) -> dict[str, list[tuple[str, str]]]:
    """The ``key: value`` lines under each file's name."""
    entries: dict[str, list[tuple[str, str]]] = {}
    current: list[tuple[str, str]] = []
    for match in filter(None, map(_ENTRY.fullmatch, read_lines(file))):
        key, value = match[1].lower(), match[2].strip()
        if key.endswith("name"):
            current = entries.setdefault(_file_key(value), [])
        elif not key.startswith("file"):
            current.append((key, value))
    if not entries:
        raise InputError(f"{file} has no line 'File Name: ...'; download it again")
    return entries


def _file_key(name: str) -> str:
    """Siena's lists write PNO6 for PN06, and PN01 or PN11- for a patient's only file."""
    key = re.sub(r"^pno", "pn0", name.lower().removesuffix(".edf"))
    return re.sub(r"^(pn\d+)-?$", r"\1-1", key)


def _times(entries: list[tuple[str, str]], file: Path, path: Path) -> list[tuple[str, str]]:
    own = [(key, value) for key, value in entries if not key.startswith("registration")]
    starts, ends = ([value for key, value in own if word in key] for word in ("start", "end"))
    counts = {number(value) for key, value in own if key.startswith("number")}
    if len({len(starts), len(ends), *counts}) > 1:
        raise InputError(
            f"{file} has {len(starts)} starts and {len(ends)} ends for {path.name}, which do not "
            "match each other or its count; mend it"
        )
    return list(zip(starts, ends, strict=True))


def _from_summary(file: Path, path: Path) -> list[Span] | None:
    entries = _entries(file)
    if _file_key(path.name) not in entries:
        # chb24's summary lists only the files with seizures, each of which has a .seizures file.
        same_case = path.name.lower().startswith(file.stem.lower().removesuffix("-summary"))
        return [] if same_case and not Path(f"{path}.seizures").exists() else None
    times = _times(entries[_file_key(path.name)], file, path)
    return [(number(a.partition("s")[0]), number(b.partition("s")[0])) for a, b in times]


def _from_list(file: Path, path: Path, recording: LazyRecording) -> list[Span] | None:
    name = _file_key(path.name)
    entries = [(key, _ERRATA.get((name, text), text)) for key, text in _entries(file).get(name, [])]
    if not (times := [(_clock(a, file), _clock(b, file)) for a, b in _times(entries, file, path)]):
        return None
    # The header comes first: the list's own start is three hours out for PN14-3.
    origins = [_clock(f"{recording.start:%H.%M.%S}", file)] if recording.start else []
    origins += [_clock(v, file) for key, v in entries if re.match(r"registration\s*start", key)]
    fitting = [o for o in origins if all(since(o, a) < recording.duration for a, _ in times)]
    origin = next(iter(fitting + origins), 0)
    return [(since(origin, a), since(origin, a) + since(a, b)) for a, b in times]


def _clock(text: str, file: Path) -> int:
    """Seconds since midnight. Of a clinical and an electrical onset, the latter."""
    found = re.findall(r"(\d{1,2})[.:](\d\d)[.:](\d\d)(\D*)", text.replace(" ", ""))
    if not found:
        raise InputError(f"{file} has {text!r} for a time; write it like 19.58.36")
    hours, minutes, seconds, _ = next((t for t in found if "electr" in t[3].lower()), found[0])
    return 3600 * int(hours) + 60 * int(minutes) + int(seconds)


def _within(span: Span, recording: LazyRecording, source: Path) -> Span:
    (start, end), length = span, recording.duration
    what = f"{source} has a seizure from {start:g} to {end:g} s"
    what += f", but {recording.name} lasts {length:g} s"
    if not (start <= end and end >= 0 and start < length):
        raise InputError(f"{what}; mend the times, or download the recording again")
    if end > length + 1:
        warnings.warn(f"{what}; it is cut at the end, so check its time", stacklevel=5)
    return max(0.0, start), min(end, length)
