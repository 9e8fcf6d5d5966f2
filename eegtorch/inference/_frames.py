"""A model that labels every frame: its answers along a recording, and the events in them."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from eegtorch._runtime.files import atomic, write_text
from eegtorch._runtime.tables import table
from eegtorch.data import Event, LazyRecording
from eegtorch.data.internal import read_windows
from eegtorch.epilepsy import EventRule, find_events
from eegtorch.errors import InputError
from eegtorch.inference._classifier import Batch, WindowClassifier
from eegtorch.models import Model
from eegtorch.models.internal import Framing, bridged, logits_of

_LONG = 80  # an encoder's frames that a window of a scan answers for
_AT_ONCE, _ROWS = 2**18, 2**14  # values that are read, and rows that are written


def scan_framing(classifier: WindowClassifier) -> Framing:
    """Return the model's windows, or longer ones if that changes no answer."""
    framing = classifier.model.windowing._framing(classifier.model.sfreq)
    if classifier.framed is None:
        return framing
    hop = _LONG * classifier.framed.encoder.frame_length
    return framing._replace(size=hop + 2 * framing.margin, hop=hop)


def frame_answers(
    classifier: WindowClassifier,
    source: LazyRecording,
    framing: Framing,
    frames: range,
    batch_size: int = 256,
    progress: bool = False,
) -> Tensor:
    """Return the answers for those frames, ``(frame, class)``, with NaN where there is none."""
    model, hop = classifier.model, framing.hop // framing.frame
    windows = range(frames.start // hop, -(-frames.stop // hop) if frames else 0)
    found = torch.empty(len(windows) * hop, len(model.classes))
    at_once = _AT_ONCE * (1 if classifier.framed is None else 8)  # an encoder works in parts
    size = min(batch_size, max(1, at_once // (framing.size * len(source.channels))))
    groups = [windows[k : k + size] for k in range(0, len(windows), size)]

    def onsets(group: range) -> list[float]:
        return [(n * framing.hop - framing.margin) / model.sfreq for n in group]

    parts = classifier.each(groups, partial(read_frames, classifier, source, framing), onsets)
    bar = tqdm(parts, total=len(groups), leave=False, delay=1, disable=not progress)
    for k, (logits, unknown) in enumerate(bar):
        found[k * size * hop :][: size * hop] = joined(model, framing, logits, unknown)
    return found[frames.start % hop :][: len(frames)]


def read_frames(
    classifier: WindowClassifier, source: LazyRecording, framing: Framing, windows: range
) -> Batch:
    """Read windows by their numbers. The batch's ``unknown`` is ``(window, frame)``."""
    if classifier.framed is not None:  # whose logits are NaN where it has no answer
        frames = classifier.framed.read_in_time(source, framing, windows)
        classifier.check_unit(frames.x)
        unknown = torch.zeros(len(windows), framing.n_frames, dtype=torch.bool)
        return classifier.prepared(*frames)._replace(unknown=unknown)
    x = read_windows(source, framing, windows.start, len(windows))
    classifier.check_unit(filled := bridged(x))
    return classifier.prepared(filled, None)._replace(unknown=framing.unusable(x))


def joined(model: Model, framing: Framing, logits: Tensor, unknown: Tensor) -> Tensor:
    """Return the answers for the middles of consecutive windows, ``(frame, class)``."""
    answers = model._answers(logits.cpu().double()).masked_fill(unknown[:, None], torch.nan)
    return answers[..., framing.middle].mT.flatten(0, 1).float()


def whole_frames(model: Model, source: LazyRecording) -> range:
    """Return the numbers of a recording's frames. Raise if it has none."""
    if not (count := source.n_samples // model.windowing._framing(model.sfreq).frame):
        raise InputError(
            f"{source.name} lasts {source.duration:g} s and holds no whole frame of "
            f"{model.windowing.frame:g} s; give a longer recording"
        )
    return range(count)


def runs_of(labels: np.ndarray) -> list[tuple[int, int, int]]:
    """Return the first frame, the end and the label of each run of a label from 0 up."""
    firsts = np.flatnonzero(np.diff(labels, prepend=labels[:1] - 1))
    runs = zip(
        firsts.tolist(), [*firsts[1:].tolist(), len(labels)], labels[firsts].tolist(), strict=False
    )
    return [run for run in runs if run[2] >= 0]


def frame_events(
    p: np.ndarray, frame: float, classes: Sequence[str], rule: EventRule | None
) -> list[Event]:
    """Find events in ``(frame, class)``: of each class but the first, or without a rule of all."""
    if rule is None:
        best = np.where(np.isnan(p[:, 0]), -1, p.argmax(1))
        return [Event(a * frame, (b - a) * frame, classes[k]) for a, b, k in runs_of(best)]
    onsets = np.arange(len(p)) * frame
    return sorted(
        Event(start, end - start, classes[k])
        for k in range(1, len(classes))
        for start, end in find_events(p[:, k], onsets, frame, rule)
    )


def count_matches(true: Sequence[Event], found: Sequence[Event], overlap: float) -> int:
    """Pair events of one label, those that share most of their union first, and count the pairs."""
    pairs = []
    for label in {event.label for event in true}:
        own = [(e.onset, e.onset + e.duration) for e in found if e.label == label]
        starts, ends = np.array(own).reshape(-1, 2).T
        for i, (onset, duration, _) in ((i, e) for i, e in enumerate(true) if e.label == label):
            for j in range(
                ends.searchsorted(onset, "right"), starts.searchsorted(onset + duration)
            ):
                shared = min(ends[j], onset + duration) - max(starts[j], onset)
                pairs.append((shared / (duration + ends[j] - starts[j] - shared), i, (label, j)))
    taken: set[object] = set()
    for share, *pair in sorted(pairs, reverse=True):
        if share > max(overlap - 1e-9, 1e-9) and taken.isdisjoint(pair):
            taken.update(pair)
    return len(taken) // 2


def write_events(path: Path, events: Sequence[tuple[float, float, str]]) -> None:
    """Write them as a table."""
    write_text(path, table(["onset", "duration", "eventType"], events))


def write_frames(path: Path, model: Model, answers: Tensor) -> None:
    """Write the table of predictions, a part at a time."""
    frame, names = float(model.windowing.frame or 0), [*model.classes, None]
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(
            table(["onset", "duration", *["label"] * (not model.regression), *model.classes], [])
        )
        for first in range(0, len(answers), _ROWS):
            part = answers[first : first + _ROWS].double()
            times = [f"{k * frame:.10g}" for k in range(first, first + len(part))]
            best = part.argmax(1).masked_fill(part[:, 0].isnan(), -1).tolist()
            labels = [] if model.regression else [[names[k] for k in best]]
            columns = times, [f"{frame:.10g}"] * len(part), *labels, *part.T.tolist()
            file.write(table(None, zip(*columns, strict=True), digits=7))


def is_causal(model: Model) -> bool:
    """Test on noise whether no frame's answer depends on a later sample."""
    framing, generator = model.windowing._framing(model.sfreq), torch.Generator().manual_seed(0)
    ends = [k for k in range(framing.n_frames // 2, framing.n_frames)[:2] if k]
    x = torch.randn(len(model.channels), framing.size, generator=generator).repeat(
        1 + len(ends), 1, 1
    )
    for row, end in enumerate(ends, 1):
        x[row, :, end * framing.frame :] *= -4
    like = next((t for t in model.state_dict().values() if t.is_floating_point()), x)
    y = logits_of(model, (model.amplitude or 1e-5) * x.to(like.dtype), like.device, len(x))
    errors = [(y[row] - y[0]).abs() for row in range(1, len(y))]
    return all(e[:, :end].max() <= 1e-3 * e.max() for e, end in zip(errors, ends, strict=True))
