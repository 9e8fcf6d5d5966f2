"""A user's own folder of recordings as a data set."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from eegtorch.data._recording import Recording
from eegtorch.data._trials import Trials
from eegtorch.data._windows import cued_or_sliding
from eegtorch.data.datasets._collecting import Source, collect
from eegtorch.data.io._paths import find_recordings
from eegtorch.data.io._reading import open_at
from eegtorch.errors import InputError, choices

Events = Sequence[str | int] | Mapping[str | int, str | int]


def load_folder(
    root: str | os.PathLike[str],
    events: Events | None,
    *,
    tmin: float = 0.5,
    tmax: float = 3.5,
    window: float | None = None,
    step: float | None = None,
    channels: Sequence[str] | None = None,
    sfreq: float | None = None,
    subjects: Sequence[str] | None = None,
    pattern: str | None = None,
    subject_pattern: str | None = None,
    unit: str | None = None,
    variable: str | None = None,
    allow_truncated: bool = False,
) -> Trials:
    """Labelled trials from every recording below ``root``. Each file is one run.

    Args:
        root: The folder.
        events: The event labels that are the classes, or a mapping from labels to class names.
        tmin: Start of a trial, in seconds after its event.
        tmax: End of a trial.
        window: Seconds. If given, sliding windows that lie within an event's span take the place
            of one trial for each event.
        step: Seconds between sliding windows; ``window`` if None.
        channels: The channels to use, of any kind; by default the EEG of the first recording.
        sfreq: The rate to resample to, and that of files which state none; by default that of
            the first recording.
        subjects: Only these subjects.
        pattern: Only files whose path matches this glob from the right, such as ``*_run-0?.edf``.
        subject_pattern: A regular expression whose first group, found in the path below ``root``,
            names the subject. By default it is BIDS's ``sub-<label>``, else the patient in a
            CHB-MIT or Siena file's name, else the top folder. Files directly in ``root`` then
            belong to one subject, named after ``root``.
        unit: As for :func:`read_recording`, like the next two.
        variable: The signal's name in ``.npz`` and ``.mat`` files.
        allow_truncated: Read files that hold less than they claim.
    """
    root = Path(root)
    owners = find_subjects(root, subjects, pattern, subject_pattern)
    files, base = list(owners), root.parent if root.is_file() else root
    options = {
        "unit": unit,
        "channels": channels,
        "variable": variable,
        "allow_truncated": allow_truncated,
    }

    def read(file: Path) -> Recording:
        return open_at(file, sfreq, options).load()

    classes = _classes(events, lambda: read(files[0]))
    windowing = cued_or_sliding(list(classes), tmin, tmax, window, step)
    sources = (
        Source(owners[file], file.relative_to(base).as_posix(), read(file), classes)
        for file in files
    )
    return collect(sources, windowing, channels, sfreq)


def find_subjects(
    root: Path,
    subjects: Sequence[str | int] | None = None,
    pattern: str | None = None,
    subject_pattern: str | None = None,
) -> dict[Path, str]:
    """The recordings that :func:`load_folder` would take, each with its subject."""
    files = [f for f in find_recordings(root) if pattern is None or f.match(str(pattern))]
    if not files:
        raise InputError(f"no recording in {root} matches pattern={pattern}; widen it")
    base = root.parent if root.is_file() else root
    owners = {file: _subject(file.relative_to(base), base, subject_pattern) for file in files}
    if subjects is None:
        return owners
    chosen = choose_subjects(as_list(subjects), sorted(set(owners.values())), root)
    return {file: owner for file, owner in owners.items() if owner in chosen}


def as_list(value: object) -> list[object]:
    """A list as it is, or a single value as a list of one."""
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def choose_subjects(wanted: Sequence[object], found: Sequence[str], root: Path) -> list[str]:
    """The wanted subjects, which must all have been found. ``1`` stands for ``01`` or ``S001``."""
    chosen = []
    for subject in wanted:
        numbered = [
            name for name in found if re.fullmatch(rf"\D*0*{re.escape(str(subject))}", name)
        ]
        if str(subject) in found:
            chosen.append(str(subject))
        elif isinstance(subject, int) and len(numbered) == 1:
            chosen += numbered
        else:
            raise InputError(f"{root} holds no subject {subject}; {choices(subject, found)}")
    if not chosen:
        raise InputError("subjects is empty; name at least one, or pass null for all")
    return chosen


def _subject(relative: Path, root: Path, pattern: str | None) -> str:
    if pattern is None:
        bids = re.search(r"(?:^|/)(sub-[A-Za-z0-9]+)", relative.as_posix())
        case = re.match(r"chb\d\d|PN\d\d(?=-)", relative.name)
        top = relative.parts[0] if len(relative.parts) > 1 else root.resolve().name
        return bids[1] if bids else case[0] if case else top or "subject"
    try:
        match = re.search(str(pattern), relative.as_posix())
    except re.error as error:
        raise InputError(f"subject_pattern={pattern!r} is malformed ({error}); mend it") from error
    name = match and match[min(1, len(match.groups()))]
    if not name:
        raise InputError(
            f"subject_pattern={pattern!r} finds no subject in {relative}; change it, or leave the "
            "file out with pattern"
        )
    return name


def _classes(events: Events | None, example: Callable[[], Recording]) -> dict[str, str]:
    if isinstance(events, Mapping):
        classes = {str(label): str(name) for label, name in events.items()}
    else:
        classes = {str(label): str(label) for label in as_list(events or [])}
    if len(set(classes.values())) < 2:
        recording = example()
        labels = sorted({event.label for event in recording.events})
        listed = ", ".join(labels[:24]) or "none"
        raise InputError(
            f"events={events} names fewer than two classes; list the event labels to tell apart, "
            f"as in data.events=[left,right]. {Path(recording.name).name} has: {listed}"
        )
    return classes
