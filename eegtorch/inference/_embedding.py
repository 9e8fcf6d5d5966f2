"""A model's features for each cue or window, of one recording or of a folder."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from eegtorch._runtime.files import atomic
from eegtorch._runtime.tables import table
from eegtorch._runtime.text import is_missing, read_table
from eegtorch.data import Event, LazyRecording
from eegtorch.data.internal import (
    GAP,
    Labels,
    ReadOptions,
    check_labels,
    find_subjects,
    match_label,
    result_names,
    write_each,
)
from eegtorch.inference._opening import channels_used, open_for
from eegtorch.inference._outputs import model_key
from eegtorch.inference._prediction import check_options, predict
from eegtorch.models import Model, Pipeline
from eegtorch.models.internal import input_dtype
from eegtorch.networks.internal import without_head

PICTURE = "embeddings.png"
_MOST_DRAWN = 5000


class Embeddings(NamedTuple):
    """A model's features, with a row for each cue, window or trial.

    Attributes:
        onset: For each row, the time of the cue or the start of the window, in seconds.
        duration: For each row, the length of the cue as annotated or of the window, in seconds.
        features: ``(row, feature)``. They are NaN for a window that runs past the recording,
            touches a gap, or is flat.
    """

    onset: list[float]
    duration: list[float]
    features: Tensor


@torch.no_grad()
def _embedder(model: Model) -> Model:
    """Return a model whose answers are the features, so that ``predict`` prepares its input."""
    pipeline = Pipeline([without_head(model.pipeline, has_head=bool(model.classes))]).eval()
    device = next(iter([*model.state_dict().values(), torch.empty(0)])).device
    shape = 2, len(model.channels), round(model.windowing.duration * model.sfreq)
    noise = torch.randn(shape, generator=torch.Generator().manual_seed(0), dtype=input_dtype(model))
    count = pipeline((model.amplitude or 1e-5) * noise.to(device)).shape[1]
    kept = ("channels", "sfreq", "derives_montage", "alignment", "amplitude", "missing_channels")
    found = Model(
        pipeline,
        classes=list(map(str, range(count))),
        windowing=dataclasses.replace(model.windowing, frame=None),
        adaptation=model.adaptation and dataclasses.replace(model.adaptation, centre=None),
        **{name: getattr(model, name) for name in kept},
    )
    found.regression = True  # its outputs are to be left as they are
    return found


def embed(
    model: Model,
    recording: Any,
    *,
    cues: Sequence[str] | None = None,
    step: float | None = None,
    batch_size: int = 256,
    adaptation: str | None = None,
) -> Embeddings:
    """Compute the features of each cue or window: what reaches the model's last layer.

    The recording is matched, cut and aligned just as by :func:`predict`. An encoder's features,
    and those of a model that labels frames, are averaged over the window.

    Args:
        model: A fitted model or an encoder. It runs in eval mode, on the device where it is.
        recording: Anything that :func:`predict` takes, trials included.
        cues: Labels of the events at which to cut, in place of the model's own cues.
        step: Seconds between sliding windows, which then take the place of any cues.
        batch_size: How many windows are read and computed at once.
        adaptation: For a model that aligns: ``"recording"`` or ``"running"``; its own if None.

    Returns:
        The onset, duration and features of each cue or window.
    """
    options: dict[str, Any] = {"cues": cues, "step": step, "adaptation": adaptation}
    found = predict(_embedder(model), recording, batch_size=batch_size, **options)
    return Embeddings(found.onset, found.duration, found.probabilities.float())


def embed_files(
    model: Model,
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    cues: Sequence[str] | None = None,
    step: float | None = None,
    batch_size: int = 256,
    adaptation: str | None = None,
    reading: Mapping[str, Any] | None = None,
    labels: Labels | None = None,
    subject_pattern: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Path]:
    """Run :func:`embed` on a file or a folder, and draw the features by class and by person.

    Each recording gets ``<stem>_embeddings.npy``, ``(window, feature)``, and ``<stem>_windows.tsv``
    with each window's ``onset``, ``duration``, ``subject`` and ``label``. The label is the cue, or
    else that of the shortest event that holds the whole window. Finished recordings are kept, and
    one that cannot be used does not stop the others. The picture is ``embeddings.png``.

    Args:
        model: A fitted model or an encoder. It runs on the device where it is.
        source: A recording, or a folder that is searched for them.
        output: The folder to write to.
        cues: Labels of the events at which to cut, in place of the model's own cues.
        step: Seconds between sliding windows, which then take the place of any cues.
        batch_size: How many windows are read and computed at once.
        adaptation: For a model that aligns: ``"recording"`` or ``"running"``; its own if None.
        reading: Keyword arguments of ``data.read_recording``, such as ``{"sfreq": 250}``.
        labels: New names for the recordings' own labels.
        subject_pattern: A regular expression whose first group finds the person in a path.
        overwrite: Replace results that exist.
        progress: Show a progress bar.

    Returns:
        The path of each recording's array.
    """
    check_options(cues, step, batch_size)
    reading = {name: value for name, value in (reading or {}).items() if value}
    ReadOptions(**reading)
    source, output, renames = Path(source), Path(output), check_labels(labels)
    embedder, people = _embedder(model), find_subjects(source, subject_pattern=subject_pattern)
    wanted = [] if step is not None else list(cues or model.windowing.cues or ())
    key = model_key(
        model, (wanted, step, adaptation, sorted(reading.items()), renames, subject_pattern)
    )

    def write(file: Path, recording: LazyRecording, array: Path, windows: Path) -> list[str]:
        found = predict(
            embedder, recording, cues=cues, step=step, batch_size=batch_size, adaptation=adaptation
        )
        with array.open("wb") as stream:
            np.save(stream, found.probabilities.float().numpy())
        own = _labels(found.onset, found.duration, recording.events, wanted)
        rows = zip(found.onset, found.duration, [people[file]] * len(own), own, strict=True)
        text = table(["onset", "duration", "subject", "label"], rows)
        windows.write_text(text, encoding="utf-8", newline="\n")
        return channels_used(embedder, recording)

    names = result_names(people, source)
    endings = "_embeddings.npy", "_windows.tsv", "_embeddings.json"
    opener = partial(open_for, embedder, reading=reading, cues=wanted, labels=renames)
    write_each(names, output, endings, {"model": key}, opener, write, overwrite, progress)
    results = [(output / f"{n}{endings[0]}", output / f"{n}{endings[1]}") for n in names.values()]
    _draw(results, output / PICTURE)
    return [array for array, _ in results]


def _labels(
    onsets: Sequence[float], durations: Sequence[float], events: Sequence[Event], cues: list[str]
) -> list[str | None]:
    if cues:
        return [
            label
            for e in sorted(events, key=lambda e: e.onset)
            if (label := match_label(e.label, cues))
        ]
    starts, found = np.array(onsets), np.full(len(onsets), None)
    for event in sorted((e for e in events if e.label != GAP), key=lambda e: -e.duration):
        latest = event.onset + event.duration - durations[0] + 1e-6
        found[starts.searchsorted(event.onset - 1e-6) : starts.searchsorted(latest)] = event.label
    return list(found)


def _draw(results: Sequence[tuple[Path, Path]], path: Path) -> None:
    from eegtorch.plots import embeddings

    features, rows, each = [], [], max(1, _MOST_DRAWN // len(results))
    for array, windows in results:
        own = np.load(array, "r")
        features.append(np.array(own[:: 1 + len(own) // each]))
        rows += read_table(windows, "onset")[:: 1 + len(own) // each]
    groups = {"class": [row["label"] for row in rows], "person": [row["subject"] for row in rows]}
    if all(map(is_missing, groups["class"])):
        del groups["class"]
    if np.isfinite(joined := np.concatenate(features)).all(1).any():
        with atomic(path) as scratch:
            embeddings(joined, groups).savefig(scratch, format="png", dpi=130)
