"""Gather labelled trials from many recordings."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch

from eegtorch.core.channels import check_names
from eegtorch.data._gaps import GAP
from eegtorch.data._recording import Recording, match_label
from eegtorch.data._trials import Trials
from eegtorch.data._windows import Windows, cued_epochs, sliding_windows
from eegtorch.errors import InputError, choices
from eegtorch.models import Windowing


class Source(NamedTuple):
    """One recording of a data set, and the class that each of its event labels stands for."""

    subject: str
    run: str
    recording: Recording
    events: Mapping[str, str]


class _Part(NamedTuple):
    x: torch.Tensor
    rows: list[tuple[str, str, str, float, int]]  # class, subject, run, onset, event


def collect(
    sources: Iterable[Source],
    windowing: Windowing,
    channels: Sequence[str] | None,
    sfreq: float | None,
) -> Trials:
    """Cut every source into trials, with the channels and the rate of the first unless given.

    ``sources`` may read lazily: only one recording is held at a time.
    """
    parts: list[_Part] = []
    wanted: dict[str, str] = {}
    classes: dict[str, None] = {}
    labels: set[str] = set()
    digests: dict[bytes, str] = {}
    left_out: Counter[str] = Counter()
    for source in sources:
        channels = check_names("channels", channels or source.recording.channels)
        sfreq = source.recording.sfreq if sfreq is None else sfreq
        recording = source.recording.pick(channels)
        refuse_copy(recording.name, recording.signal, digests)
        wanted.update(source.events)
        classes.update(dict.fromkeys(source.events.values()))
        labels.update(event.label for event in recording.events)
        parts.append(
            _cut(source._replace(recording=recording.resample(sfreq)), windowing, left_out)
        )

    for name in wanted:
        if not any(match_label(label, [name]) for label in labels):
            remedy = choices(name, sorted(labels)) if labels else "they hold no events at all"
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
    assert channels is not None and sfreq is not None
    names, subject, run, onset, event = zip(*rows, strict=True)
    return Trials(
        x=torch.cat([part.x for part in parts]),
        y=torch.tensor([list(classes).index(name) for name in names]),
        subject=np.array(subject),
        run=np.array(run),
        onset=np.array(onset),
        event=np.array(event),
        channels=channels,
        sfreq=float(sfreq),
        classes=list(classes),
        windowing=windowing,
    )


def refuse_copy(name: str, signal: torch.Tensor, digests: dict[bytes, str]) -> None:
    """Note the signal in ``digests``, and raise if it is there already."""
    digest = hashlib.sha256(signal.contiguous().numpy().data).digest()
    if digest in digests:
        raise InputError(
            f"{name} holds the same signal as {digests[digest]}, so one could be tested after "
            "training on the other; remove one of them"
        )
    digests[digest] = name


def _cut(source: Source, windowing: Windowing, left_out: Counter[str]) -> _Part:
    recording = source.recording
    if windowing.cues:
        end = windowing.offset + windowing.duration
        windows = cued_epochs(recording, list(source.events), windowing.offset, end)
        labelled = {i: (i, source.events[cue.label]) for i, cue in enumerate(windows.events)}
        left_out.update("trials that run past their recording" for _ in windows.outside)
    else:
        windows = sliding_windows(recording, windowing.duration, windowing.step)
        labelled = _label_by_span(windows, source.events)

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
    rows = [(labelled[i][1], source.subject, source.run, starts[i], labelled[i][0]) for i in kept]
    return _Part(windows.read(kept), rows)


def _label_by_span(windows: Windows, events: Mapping[str, str]) -> dict[int, tuple[int, str]]:
    """The event and class of each window that lies within events of exactly one class."""
    sfreq, starts = windows.recording.sfreq, windows.starts.numpy()
    labelled: dict[int, tuple[int, str]] = {}
    disputed = set()
    for number, event in enumerate(windows.recording.events):
        if (label := match_label(event.label, list(events))) is None:
            continue
        first, end = round(event.onset * sfreq), round((event.onset + event.duration) * sfreq)
        for i in np.flatnonzero((starts >= first) & (starts + windows.n_samples <= end)).tolist():
            if labelled.setdefault(i, (number, events[label]))[1] != events[label]:
                disputed.add(i)
    return {i: found for i, found in labelled.items() if i not in disputed}
