"""Gather labelled trials from many recordings."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import torch

from eegtorch.core.channels import channel_key, check_names
from eegtorch.core.checks import check_choice
from eegtorch.data._bad_channels import MARKED_BAD
from eegtorch.data._channels import BY_VALUES, by_reason
from eegtorch.data._lazy import GAP, LazyRecording
from eegtorch.data._recording import Event, Recording, columns_of, match_label
from eegtorch.data._spilled import TrialStore
from eegtorch.data._trials import Trials
from eegtorch.data._windows import Windows, cued_epochs, grids, window_grid
from eegtorch.data.datasets._copies import CopyFinder, refuse_copy
from eegtorch.data.io._accepting import as_lazy
from eegtorch.errors import InputError, choices
from eegtorch.models import Windowing

# Reasons for leaving a channel out that may hold in one recording and not in the next.
_OF_ONE_FILE = (MARKED_BAD, *BY_VALUES)


class Source(NamedTuple):
    """One recording of a data set, for :func:`collect_trials`.

    Attributes:
        subject: Who was recorded. Splits keep people apart by this name.
        run: A name for the recording that no other of this subject has, such as its file's.
        recording: A :class:`Recording`, a :class:`LazyRecording` or an MNE ``Raw``, with events.
        events: The class that each of its event labels stands for, if they differ from the data
            set's. The labels must be among the data set's.
        session: The day or visit, for :func:`split_by_session`.
        corpus: The lab or hospital, for :func:`split_by_corpus`.
    """

    subject: str
    run: str
    recording: Recording | LazyRecording
    events: Mapping[str, str] = MappingProxyType({})
    session: str = ""
    corpus: str = ""


class _Part(NamedTuple):
    name: str
    block: int
    channels: list[str]
    rows: list[tuple[Any, ...]]  # class, onset, event, subject, run, session, corpus, cue


def collect(
    sources: Iterable[Source],
    windowing: Windowing,
    channels: Sequence[str] | None,
    sfreq: float | None,
    *,
    find_copies: bool = False,
    memory: float | None = None,
    grid: str = "event",
) -> Trials:
    """Cut every source into trials, with the channels and the rate of the first unless given.

    ``sources`` may read lazily: only one recording is held at a time. Unless ``channels`` are
    given, one that any source has dropped as bad is dropped from all. ``find_copies`` leaves out
    copies that are not exact; exact ones are an error. Trials beyond ``memory`` gigabytes go to a
    temporary file. Sliding windows count from the start of the ``grid``: event or recording.
    """
    check_choice("grid", grid, ("event", "recording"))
    parts: list[_Part] = []
    store = TrialStore(memory)
    wanted: dict[str, str] = {}
    classes: dict[str, None] = {}
    labels: list[str] = []
    digests: dict[bytes, str] = {}
    left_out: Counter[str] = Counter()
    unused: dict[str, str] = {}
    barren: dict[str, str] = {}
    finder, is_chosen, probes = CopyFinder(), bool(channels), list[str]()
    for source in sources:
        channels = check_names("channels", channels or source.recording.channels)
        if not is_chosen:
            channels = _without_bad(channels, source.recording)
        used = set(map(channel_key, channels))
        others = dict.fromkeys(
            source.recording.channels, "not in the first recording, or marked bad in another"
        )
        others |= source.recording.left_out
        unused |= {
            k: v
            for k, v in others.items()
            if channel_key(k) not in used and (k not in unused or v in _OF_ONE_FILE)
        }
        sfreq = source.recording.sfreq if sfreq is None else sfreq
        recording = source.recording.pick(channels)
        if isinstance(recording, Recording):
            refuse_copy(recording.name, recording.signal, digests)
        recording = recording.resample(sfreq)
        if find_copies:
            probes = [name for name in probes if name in channels] or _far_apart(channels)
            finder.add(as_lazy(recording), source.subject, tuple(map(channels.index, probes)))
        wanted.update(source.events)
        classes.update(dict.fromkeys(source.events.values()))
        labels += [event.label for event in recording.events]
        source, own = source._replace(recording=recording), Counter[str]()
        parts.append(_cut(source, windowing, grid, own, store))
        left_out += own
        if not parts[-1].rows:
            barren[source.run] = _why_no_trial(source, windowing, own)
    if not parts:
        raise InputError("the data set has no recording; check the folder and the files' names")
    copies = finder.left_out()
    parts = [part for part in parts if part.name not in copies]

    for name in wanted:
        if not any(match_label(label, [name]) for label in labels):
            remedy = choices(name, sorted(set(labels))) if labels else "they hold no events at all"
            raise InputError(f"no recording has the event {name}; {remedy}")
    rows = [row for part in parts for row in part.rows]
    if empty := [name for name in classes if name not in {row[0] for row in rows}]:
        causes = "".join(f", {count} {cause}" for cause, count in left_out.items())
        raise InputError(
            f"no {windowing.duration:g} s window is left for {', '.join(empty)}{causes}; "
            "shorten the window" + ("" if windowing.cues else " so that it fits within the events")
        )
    for cause, count in left_out.items():
        warnings.warn(f"left out {count} {cause}", stacklevel=3)
    if barren:
        warnings.warn(f"{len(barren)} recordings give no trial:{by_reason(barren)}", stacklevel=3)
    assert channels is not None and sfreq is not None
    names, onset, event, subject, run, session, corpus, cues = zip(*rows, strict=True)
    columns = columns_of(cues)
    kinds = [(name, np.array(cells).dtype) for name, cells in columns.items()]
    return Trials(
        x=store.joined(
            [
                (p.block, None if p.channels == channels else list(map(p.channels.index, channels)))
                for p in parts
            ]
        ),
        y=torch.tensor([list(classes).index(name) for name in names]),
        subject=np.array(subject),
        run=np.array(run),
        onset=np.array(onset),
        event=np.array(event),
        channels=channels,
        sfreq=float(sfreq),
        classes=list(classes),
        windowing=windowing,
        left_out=unused,
        session=np.array(session) if any(session) else None,
        corpus=np.array(corpus) if any(corpus) else None,
        columns=np.array([*zip(*columns.values(), strict=True)], kinds) if columns else None,
    )


def _without_bad(channels: list[str], recording: Recording | LazyRecording) -> list[str]:
    bad = {channel_key(name) for name, why in recording.left_out.items() if why in _OF_ONE_FILE}
    if not (good := [name for name in channels if channel_key(name) not in bad]):
        raise InputError(
            f"with {recording.name}, every channel is marked bad in some recording; pass "
            "bad_channels=interpolate"
        )
    return good


def _far_apart(channels: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([channels[0], channels[len(channels) // 2]]))


def _why_no_trial(source: Source, windowing: Windowing, left_out: Counter[str]) -> str:
    labels = sorted({str(event.label) for event in source.recording.events})
    if left_out:
        return f"it has only {' and '.join(left_out)}"
    if any(match_label(event.label, list(source.events)) for event in source.recording.events):
        return f"no {windowing.duration:g} s window fits within it and its events"
    return f"it has none of the events, but {', '.join(labels[:12]) or 'no other either'}"


def _cut(
    source: Source, windowing: Windowing, grid: str, left_out: Counter[str], store: TrialStore
) -> _Part:
    recording = source.recording
    if windowing.cues:
        end = windowing.offset + windowing.duration
        windows = cued_epochs(recording, list(source.events), windowing.offset, end)
        labelled = {i: (i, source.events[cue.label]) for i, cue in enumerate(windows.events)}
        left_out.update("trials that run past their recording" for _ in windows.outside)
    else:
        windows, labelled = _within_events(source, windowing, grid)

    starts = windows.starts.numpy() / recording.sfreq
    gaps, bad = windows.touch_gaps().numpy(), np.zeros(len(windows), dtype=bool)
    for event in recording.events:
        if (
            event.label != GAP
            and event.label.lower().startswith("bad")
            and not match_label(event.label, list(source.events))
        ):
            bad |= (starts < event.onset + event.duration) & (
                starts + windowing.duration > event.onset
            )
    left_out.update(
        "trials that touch a span marked BAD" for i in labelled if bad[i] and not gaps[i]
    )
    left_out.update("trials that touch a gap or NaN" for i in labelled if gaps[i])
    kept = [i for i in sorted(labelled) if not bad[i] and not gaps[i]]
    cues = windows.events or [Event(0.0, 0.0, "")] * len(windows)
    origin = source.subject, source.run, source.session, source.corpus
    rows = [(labelled[i][1], starts[i], labelled[i][0], *origin, cues[i]) for i in kept]
    return _Part(recording.name, store.add(windows.read(kept)), recording.channels, rows)


def _within_events(
    source: Source, windowing: Windowing, grid: str
) -> tuple[Windows, dict[int, tuple[int, str]]]:
    """Windows, and the event and class of each that lies within events of exactly one class."""
    recording, sfreq = source.recording, source.recording.sfreq
    size, hop = window_grid(windowing.duration, windowing.step, sfreq)
    spans = {
        (number, source.events[label]): (
            round(e.onset * sfreq),
            round((e.onset + e.duration) * sfreq),
        )
        for number, e in enumerate(recording.events)
        if (label := match_label(e.label, list(source.events))) is not None
    }
    origins = list(spans.values()) if grid == "event" else [(0, recording.n_samples)]
    own = [part.numpy() for part in grids(recording, size, hop, origins)]
    starts = np.unique(np.concatenate([np.empty(0, np.int64), *own]))
    labelled: dict[int, tuple[int, str]] = {}
    disputed = set()
    for found, (first, end) in spans.items():
        for i in np.flatnonzero((starts >= first) & (starts + size <= end)).tolist():
            if labelled.setdefault(i, found)[1] != found[1]:
                disputed.add(i)
    windows = Windows(recording, torch.from_numpy(starts), size, [], [])
    return windows, {i: found for i, found in labelled.items() if i not in disputed}
