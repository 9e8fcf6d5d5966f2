"""Continuous recordings with a label for every frame, or with none."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core.channels import channel_key, check_names
from eegtorch.core.checks import check_choice, check_non_negative, check_positive
from eegtorch.core.deferred import Deferred
from eegtorch.data._channel_map import mapped, shared_channels
from eegtorch.data._channels import listed
from eegtorch.data._frames import read_windows
from eegtorch.data._labels import Labels, check_labels, renamed, with_spans
from eegtorch.data._lazy import GAP, SKIP, LazyRecording
from eegtorch.data._recording import Event, match_label
from eegtorch.data._trials import Trials
from eegtorch.data.datasets._copies import CopyFinder
from eegtorch.data.datasets._corpora import Roots, check_subjects, find_folders
from eegtorch.data.datasets._frame_labels import bad_frames, frame_classes, frame_means
from eegtorch.data.datasets._subjects import as_list, find_session
from eegtorch.data.datasets._targets import Names, class_names
from eegtorch.data.io._accepting import as_lazy
from eegtorch.data.io._reading import open_at
from eegtorch.data.io._verdicts import Reviewed, read_verdicts
from eegtorch.errors import InputError, choices
from eegtorch.models import Windowing
from eegtorch.models.internal import IGNORED, MISSING_CHANNELS, Framing, bridged

_AT_ONCE = 2**22  # values that are searched for gaps


class _File(NamedTuple):
    path: Path
    recording: LazyRecording
    origin: tuple[str, str, str, str]  # subject, run, session, corpus


def load_series(
    root: Roots,
    events: Names | None = None,
    *,
    background: str | None = None,
    quantities: Sequence[str] | None = None,
    frame: float | None = None,
    window: float = 38.4,
    context: float = 6.4,
    labels: Labels | None = None,
    channels: Sequence[str] | None = None,
    missing_channels: str | None = None,
    sfreq: float | None = None,
    subjects: Sequence[str] | None = None,
    pattern: str | None = None,
    subject_pattern: str | None = None,
    session_pattern: str | None = None,
    unit: str | None = None,
    variable: str | None = None,
    allow_truncated: bool = False,
    bad_channels: str = "drop",
    allow_copies: bool = False,
    memory: float = 1.0,
    labelled: bool = True,
    verdicts: str | None = None,
) -> Trials:
    """Load continuous recordings with a target for every frame: a class, or some quantities.

    A frame has the class of the event in which its middle lies. It has no label if it is in a gap,
    in a flat stretch, in a span marked ``BAD``, or in events of two classes. Recordings are cut
    into overlapping windows, and tuning draws random crops from those.

    Args:
        root: A folder or several, as for :func:`load_folder`.
        events: The labels of the spans that are the classes, or a mapping from labels to classes.
        background: A name for the class of all other time, as when the events are spindles. If
            None that time has no label, as between the stages of a hypnogram.
        quantities: Names of channels to predict, such as a force, in place of ``events``. They are
            never part of the input. They keep the file's unit, but a stated voltage becomes volts.
        frame: Seconds for each label, such as 30 for sleep stages; one sample if None.
        window: Seconds that a model sees at once, rounded to whole frames.
        context: Seconds at each end of a window whose answers are left to its neighbours, rounded
            to whole frames. It should be at least as far as the model looks.
        labels: New names for the recordings' own labels, which ``events`` then refers to.
        channels: The channels to use; by default the EEG of the first recording.
        missing_channels: ``"interpolate"``, ``"zero"`` or None, as for :func:`load_folder`.
        sfreq: The rate to resample to in hertz; by default that of the first recording.
        subjects: Names of the subjects to load; all if None.
        pattern: Only files whose path matches this glob from the right.
        subject_pattern: A regular expression that finds the subject in a path.
        session_pattern: A regular expression that finds the session in a path.
        unit: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, for files that do not state their unit.
        variable: The signal's name in ``.npz`` and ``.mat`` files, or the stream's in XDF files.
        allow_truncated: Read what is there of files that hold less than their headers claim.
        bad_channels: ``"drop"``, ``"interpolate"`` or ``"keep"`` those that a file marks bad.
        allow_copies: Do not look for recordings that are copies of each other.
        memory: Gigabytes of samples to hold in memory. More stay in their files.
        labelled: If False no label is read, and every usable frame has the one class ``eeg``.
        verdicts: The table that a scan's ``review.html`` saved; by default any ``verdicts.tsv`` in
            ``root``. Accepted events are added, and events without a verdict get no label.

    Returns:
        The windows as trials. ``y`` is ``(window, frame)`` with -100 for no label, or
        ``(window, quantity, frame)`` with NaN for none.
    """
    check_choice("missing_channels", missing_channels, MISSING_CHANNELS)
    wanted = class_names(events)
    names = check_names("quantities", as_list(quantities)) if quantities else []
    if names and (wanted or background):
        raise InputError("quantities take the place of events and background; give one kind")
    options = {
        "unit": unit,
        "variable": variable,
        "allow_truncated": allow_truncated,
        "bad_channels": bad_channels,
    }
    picks = {"channels": None if missing_channels else channels}
    folders = find_folders(root, subjects, pattern, subject_pattern)
    check_subjects(folders, [], subject_pattern is None)
    files = []
    for folder in folders:
        reviews = read_verdicts(verdicts, folder.base, list(folder.owners)) if wanted else {}
        for path, owner in folder.owners.items():
            session = find_session(path.relative_to(folder.base), session_pattern)
            own = _without(open_at(path, sfreq, options | picks), names)
            found = with_spans(renamed(own.events, check_labels(labels)), wanted, own.name)
            found = sorted(found + _reviewed(reviews[path], wanted)) if path in reviews else found
            origin = folder.corpus.qualified(owner), folder.run(path), session, folder.corpus.name
            files.append(_File(path, replace(own, events=found), (*origin[:3], origin[3] or "")))
    classes = names or (_classes(files, wanted, background) if labelled else ["eeg"])
    files = _annotated(files) if wanted else files
    left_out = {k: why for file in files for k, why in file.recording.left_out.items()}
    channels, positions = shared_channels((f.recording for f in files), channels, missing_channels)
    rate = float(sfreq or files[0].recording.sfreq)
    windowing = _windowing(frame or 1 / rate, window, context)
    framing = windowing._framing(rate)
    files = [
        file._replace(recording=mapped(file.recording, channels, missing_channels).resample(rate))
        for file in files
    ]
    files = files if allow_copies else _without_copies(files)
    room = 1e9 * check_non_negative("memory", memory)
    if sum(4 * len(channels) * file.recording.n_samples for file in files) <= room:
        files = [file._replace(recording=as_lazy(file.recording.load())) for file in files]

    def targets(file: _File) -> Tensor:
        if not names:
            return frame_classes(
                file.recording, framing, wanted, classes, bool(background) or not labelled
            )
        own = open_at(file.path, sfreq, options | {"channels": names, "is_eeg": False})
        return frame_means(own.resample(rate), framing)

    trials = _Cutter(framing, list(wanted), targets).trials(files, windowing, classes, bool(names))
    if background:  # folds and samples are to keep rare events in proportion
        has_event = (trials.y[:, framing.middle] > 0).any(1).numpy()
        trials = replace(trials, strata=has_event.astype(int) if has_event.mean() < 0.25 else None)
    trials = replace(
        trials,
        missing_channels=missing_channels,
        positions=positions,
        left_out={k: why for k, why in left_out.items() if k not in channels},
        background=bool(background),
    )
    return trials.load() if trials.x.nbytes <= room else trials


def _reviewed(review: Reviewed, wanted: Mapping[str, str]) -> list[Event]:
    """Give each accepted event a label of its class."""
    labels = {name: label for label, name in reversed(list(wanted.items()))}
    accepted = [e._replace(label=labels.get(e.label, e.label)) for e in review.accepted]
    undecided = [Event(start, end - start, "BAD_undecided") for start, end in review.undecided]
    return [Event(0, 0, "reviewed"), *accepted, *undecided]


def _without(recording: LazyRecording, quantities: Sequence[str]) -> LazyRecording:
    keys = set(map(channel_key, quantities))
    if not (rest := [name for name in recording.channels if channel_key(name) not in keys]):
        raise InputError(f"{recording.name} has no channel but the quantities; name its channels")
    return recording.pick(rest)


def _classes(files: list[_File], wanted: Mapping[str, str], background: str | None) -> list[str]:
    labels = {event.label for file in files for event in file.recording.events}
    classes = list(dict.fromkeys([*filter(None, [background]), *wanted.values()]))
    if not 2 <= len(classes) <= 127:
        raise InputError(
            "name two classes or more, as in data.events=[W,N1,N2], or one with a background, as "
            "in data.events=[spindle] data.background=none; or name channels to predict, as in "
            f"data.quantities=[force]. The recordings have: {listed(sorted(labels)) or 'no events'}"
        )
    found = {label: any(match_label(own, [label]) for own in labels) for label in wanted}
    for label, name in wanted.items():  # a second scorer, or another spelling, may be absent
        if not any(found[other] for other in wanted if wanted[other] == name):
            remedy = choices(label, sorted(labels)) if labels else "they hold no events at all"
            raise InputError(f"no recording has the event {label}; {remedy}")
    if absent := [label for label in wanted if not found[label]]:
        warnings.warn(f"no recording has the event {listed(absent)}", stacklevel=3)
    return classes


def _annotated(files: list[_File]) -> list[_File]:
    """Leave out recordings without any event, which would otherwise pass for background."""
    is_bare = [all(e.label in (GAP, SKIP) for e in file.recording.events) for file in files]
    if bare := [file.origin[1] for file, no in zip(files, is_bare, strict=True) if no]:
        warnings.warn(f"left out, as they have no annotations at all: {listed(bare)}", stacklevel=3)
    return [file for file, no in zip(files, is_bare, strict=True) if not no]


def _windowing(frame: float, window: float, context: float) -> Windowing:
    n_frames = round(check_positive("window", window) / check_positive("frame", frame))
    margin = round(check_non_negative("context", context) / frame)
    if n_frames <= 2 * margin:
        raise InputError(
            f"window={window:g} s leaves no frame of {frame:g} s between context={context:g} s at "
            "each end; lengthen the window"
        )
    duration, step = (round(count * frame, 9) for count in (n_frames, n_frames - 2 * margin))
    return Windowing(duration, step=step, frame=frame)


def _without_copies(files: list[_File]) -> list[_File]:
    finder, count = CopyFinder(), len(files[0].recording.channels)
    for file in files:
        finder.add(file.recording, file.origin[0], tuple(dict.fromkeys([0, count // 2])))
    copies = finder.left_out()
    return [file for file in files if file.recording.name not in copies]


@dataclass
class _Cutter:
    """Cuts recordings into the windows that have a label in their middle."""

    framing: Framing
    wanted: list[str]
    targets: Callable[[_File], Tensor]

    def trials(
        self, files: list[_File], windowing: Windowing, classes: list[str], regression: bool
    ) -> Trials:
        parts = [(k, *part) for k, file in enumerate(files) for part in self._labelled(file)]
        owner = np.array([k for k, numbers, _ in parts for _ in numbers], int)
        if barren := [file.origin[1] for k, file in enumerate(files) if k not in owner]:
            if not len(owner):
                raise InputError("no frame has a label; check the events, or shorten frame")
            warnings.warn(f"left out, as no frame has a label: {listed(barren)}", stacklevel=4)
        number, first = np.concatenate([part[1] for part in parts]), files[0].recording
        subject, run, session, corpus = np.array([file.origin for file in files])[owner].T
        like = torch.empty(0, len(first.channels), self.framing.size, dtype=torch.float32)
        fetch = partial(_read, [f.recording for f in files], self.framing, owner, number, like)
        return Trials(
            x=Deferred(fetch, len(owner), like),
            y=torch.cat([part[2] for part in parts]),
            subject=subject,
            run=run,
            onset=(number * self.framing.hop - self.framing.margin) / self.framing.sfreq,
            event=number,
            channels=first.channels,
            sfreq=self.framing.sfreq,
            classes=classes,
            windowing=windowing,
            session=session if any(session) else None,
            corpus=corpus if any(corpus) else None,
            regression=regression,
        )

    def _labelled(self, file: _File) -> Iterator[tuple[np.ndarray, Tensor]]:
        """Yield the numbers and the targets of its windows, a few at a time."""
        framing, recording, series = self.framing, file.recording, self.targets(file)
        none: Any = math.nan if series.is_floating_point() else IGNORED
        series = series.masked_fill(bad_frames(recording, framing, self.wanted), none)
        hop, margin = framing.hop // framing.frame, framing.middle.start
        if not (count := -(-series.shape[-1] // hop)):
            return
        padding = margin, count * hop + margin - series.shape[-1]
        y = F.pad(series, padding, value=none).unfold(-1, framing.n_frames, hop).movedim(-2, 0)
        size = max(1, _AT_ONCE // (framing.size * len(recording.channels)))
        for first in range(0, count, size):
            own = y[first : first + size]
            unusable = framing.unusable(read_windows(recording, framing, first, len(own)))
            own = own.masked_fill(unusable if own.ndim == 2 else unusable[:, None], none)
            middle = own[..., framing.middle].flatten(1)
            kept = (middle.isfinite() if own.is_floating_point() else middle != none).any(1)
            yield first + np.flatnonzero(kept), own[kept]


def _read(
    recordings: Sequence[LazyRecording],
    framing: Framing,
    owner: np.ndarray,
    number: np.ndarray,
    like: Tensor,
    rows: Tensor,
) -> Tensor:
    x = like.new_empty(len(rows), *like.shape[1:])
    for place, k in enumerate(rows.tolist()):
        x[place] = bridged(read_windows(recordings[owner[k]], framing, int(number[k]), 1))[0]
    return x
