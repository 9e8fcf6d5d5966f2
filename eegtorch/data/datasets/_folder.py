"""A user's own folder of recordings as a data set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegtorch.core.checks import check_choice
from eegtorch.data._channel_map import mapped, shared_channels
from eegtorch.data._labels import Labels, check_labels, renamed, with_spans
from eegtorch.data._lazy import LazyRecording, long_gaps
from eegtorch.data._recording import Event, Recording
from eegtorch.data._trials import Trials
from eegtorch.data._windows import cued_or_sliding
from eegtorch.data.datasets._collecting import Source, collect
from eegtorch.data.datasets._corpora import Roots, check_subjects, find_folders
from eegtorch.data.datasets._subjects import (
    find_session,
)
from eegtorch.data.datasets._targets import FOLDER, Names, Target, class_names
from eegtorch.data.io._reading import open_at
from eegtorch.errors import InputError
from eegtorch.models.internal import MISSING_CHANNELS

Events = Names
_WHOLE = "the whole recording"


def load_folder(
    root: Roots,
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
    memory: float | None = None,
    session_pattern: str | None = None,
    target: str | None = None,
    classes: Names | None = None,
    regression: bool = False,
    labels: Labels | None = None,
    grid: str = "event",
    missing_channels: str | None = None,
) -> Trials:
    """Load labelled trials from every recording below a folder. Each file is one run.

    The labels come from the recordings' events, or with ``target`` from a folder name or a column
    of a table.

    Args:
        root: The folder, which is searched as by :func:`find_recordings`. Several folders are
            corpora of different people, whose names then begin with their folder's.
        events: The event labels that are the classes, or a mapping from labels to class names. With
            ``target`` the events only say where to cut, and None takes windows of the whole
            recording.
        tmin: Start of a trial, in seconds after its event.
        tmax: End of a trial, in seconds after its event.
        window: Length of sliding windows in seconds. If given, the sliding windows that lie within
            an event's span take the place of one trial for each event.
        step: Seconds between sliding windows; ``window`` if None.
        channels: The channels to use, of any kind; by default the EEG of the first recording.
        sfreq: The rate to resample to in hertz, which is also taken for the rate of files that
            state none. By default the rate of the first recording.
        subjects: Names of the subjects to load; all if None.
        pattern: Only files whose path matches this glob from the right, such as ``*_run-0?.edf``.
        subject_pattern: A regular expression whose first group, found in the path below ``root``,
            names the subject. By default it is BIDS's ``sub-<label>``, else the person in the
            name of a well-known corpus's file, else the top folder. Files directly in ``root`` then
            belong to one subject, named after ``root``. A doubtful guess draws a warning.
        unit: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, for files that do not state their unit. By
            default volts or microvolts, whichever gives a plausible amplitude.
        variable: The signal's name in ``.npz`` and ``.mat`` files, or the stream's in XDF files.
        allow_truncated: Read what is there of files that hold less than their headers claim.
        bad_channels: What becomes of channels that a file marks bad: ``"drop"``, ``"interpolate"``
            by spherical splines, or ``"keep"``. A channel that is dropped from any recording is
            dropped from all.
        allow_copies: Do not look for recordings that are filtered, resampled or cropped copies of
            each other, which are otherwise left out with a warning.
        memory: Gigabytes of trials to hold in memory. Beyond that they go to a temporary file, and
            :meth:`Trials.read` gives their samples. None sets no limit.
        session_pattern: A regular expression whose first group, found in the path below ``root``,
            names the session. By default the session is BIDS's ``ses-<label>``, or a name such as
            ``session2``, ``day3`` or ``visit1``.
        target: What labels the trials, in place of ``events``. ``"folder"`` is the top folder, as
            in ``patients/`` and ``controls/``. Any other name is a column of ``participants.tsv``
            in ``root``, or else of each recording's events table.
        classes: The target's values to use, or a mapping from them to class names; by default all,
            sorted.
        regression: Treat the target as a quantity, such as an age or a reaction time.
        labels: New names for the recordings' own labels, which ``events`` then refers to. Marks
            named like ``rest start`` and ``rest end`` make a span with the label ``rest``.
        grid: Where sliding windows count from: the start of each ``"event"``, or that of the
            ``"recording"``.
        missing_channels: For recordings with different montages. ``"interpolate"`` makes a channel
            that one lacks from its others, as ``spatial.MapChannels`` does. ``"zero"`` leaves it
            flat, for a ``networks.Encoder``; ``channels`` are then by default all that any
            recording has. If None, such a recording is refused.

    Returns:
        The trials, whose ``x`` is ``(trial, channel, time)`` in volts. Trials that run past their
        recording, or touch a gap or a span marked ``BAD``, are left out with a warning.
    """
    if target is None and (classes is not None or regression):
        raise InputError("classes and regression describe a target; name one, as in target=age")
    check_choice("missing_channels", missing_channels, MISSING_CHANNELS)
    folders = find_folders(root, subjects, pattern, subject_pattern, target == FOLDER)
    homes = {file: folder for folder in folders for file in folder.owners}
    files, names, values = list(homes), check_labels(labels), None
    if target is not None:
        values = Target(target, folders, classes, regression)
        files = values.wanted(files)
    sessions = {f: find_session(f.relative_to(homes[f].base), session_pattern) for f in files}
    check_subjects(folders, files, subject_pattern is None, target == FOLDER)
    options = {
        "unit": unit,
        "channels": None if missing_channels else channels,
        "variable": variable,
        "allow_truncated": allow_truncated,
        "bad_channels": bad_channels,
    }

    positions: Mapping[str, Sequence[float]] = {}
    if missing_channels:
        opened = (open_at(file, sfreq, options) for file in files)
        channels, positions = shared_channels(opened, channels, missing_channels)

    def read(file: Path) -> Recording | LazyRecording:
        recording = open_at(file, sfreq, options)
        if missing_channels and channels:
            recording = mapped(recording, channels, missing_channels)
        own = with_spans(renamed(recording.events, names), class_names(events), recording.name)
        recording = replace(recording, events=own)
        if values is not None:
            values.note(file, recording)
            if not events:
                whole = Event(0.0, recording.duration, _WHOLE)
                recording = replace(recording, events=[whole, *recording.events])
        return recording if long_gaps(recording) else recording.load()

    if values is None:
        cues = _classes(events, lambda: read(files[0]))
    else:
        cues = _places_to_cut(events, window, values)
    windowing = cued_or_sliding(list(cues), tmin, tmax, window, step)

    def source(file: Path) -> Source:
        corpus, owners, _ = home = homes[file]
        subject, run = corpus.qualified(owners[file]), home.run(file)
        return Source(subject, run, read(file), cues, sessions[file], corpus.name or "")

    sources = map(source, files)
    trials = collect(
        sources, windowing, channels, sfreq, find_copies=not allow_copies, memory=memory, grid=grid
    )
    trials = replace(trials, missing_channels=missing_channels, positions=positions)
    return trials if values is None else values.labelled(trials)


def _places_to_cut(events: Events | None, window: float | None, target: Target) -> dict[str, str]:
    if target.by_event and (not events or window is not None):
        raise InputError(
            "a column of the events tables labels one trial for each event; name the events to cut "
            "at, as in data.events=[stimulus], and pass data.window=null"
        )
    if not events and window is None:
        raise InputError(
            "with target, say how to cut the recordings: into windows, as in data.window=4, or at "
            "cues, as in data.events=[stimulus]"
        )
    return dict.fromkeys(class_names(events) or [_WHOLE], "the target")


def _classes(
    events: Events | None, example: Callable[[], Recording | LazyRecording]
) -> dict[str, str]:
    classes = class_names(events)
    if len(set(classes.values())) < 2:
        recording = example()
        labels = sorted({event.label for event in recording.events})
        listed = ", ".join(labels[:24]) or "none"
        raise InputError(
            f"events={events} names fewer than two classes; list the event labels to tell apart, "
            f"as in data.events=[left,right]. {Path(recording.name).name} has: {listed}"
        )
    return classes
