"""A user's own folder of recordings as a data set."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from eegtorch.data._lazy import LazyRecording, long_gaps
from eegtorch.data._recording import Recording
from eegtorch.data._trials import Trials
from eegtorch.data._windows import cued_or_sliding
from eegtorch.data.datasets._collecting import Source, collect
from eegtorch.data.datasets._subjects import (
    announce_long_reading,
    as_list,
    find_subjects,
    warn_of_doubtful_subjects,
)
from eegtorch.data.io._paths import is_one_recording
from eegtorch.data.io._reading import open_at
from eegtorch.errors import InputError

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
    bad_channels: str = "drop",
    allow_copies: bool = False,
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
            CHB-MIT, Siena or TUSZ file's name, else the top folder. Files directly in ``root``
            then belong to one subject, named after ``root``. A doubtful guess draws a warning.
        unit: As for :func:`read_recording`, like the next two.
        variable: The signal's name in ``.npz`` and ``.mat`` files.
        allow_truncated: Read files that hold less than they claim.
        bad_channels: As for :func:`read_recording`. One that is dropped from any recording is
            dropped from all.
        allow_copies: Do not look for recordings that are filtered, resampled or cropped copies of
            each other, which are otherwise left out with a warning.
    """
    root = Path(root)
    owners = find_subjects(root, subjects, pattern, subject_pattern)
    files, base = list(owners), root.parent if is_one_recording(root) else root
    if subject_pattern is None:
        warn_of_doubtful_subjects(owners, root)
    announce_long_reading(owners)
    options = {
        "unit": unit,
        "channels": channels,
        "variable": variable,
        "allow_truncated": allow_truncated,
        "bad_channels": bad_channels,
    }

    def read(file: Path) -> Recording | LazyRecording:
        recording = open_at(file, sfreq, options)
        return recording if long_gaps(recording) else recording.load()

    classes = _classes(events, lambda: read(files[0]))
    windowing = cued_or_sliding(list(classes), tmin, tmax, window, step)
    sources = (
        Source(owners[file], file.relative_to(base).as_posix(), read(file), classes)
        for file in files
    )
    return collect(sources, windowing, channels, sfreq, find_copies=not allow_copies)


def _classes(
    events: Events | None, example: Callable[[], Recording | LazyRecording]
) -> dict[str, str]:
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
