"""A seizure recording as the overlapping windows of a model that labels every frame."""

from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core.events import touching
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._windows import Windows
from eegtorch.data.datasets._seizure_files import SeizureFile
from eegtorch.data.datasets._seizure_labels import ictal_labels
from eegtorch.models.internal import IGNORED, Framing, bridged


def framed_windows(recording: LazyRecording, framing: Framing) -> Windows:
    """Return windows whose middles cover it. Beyond its ends, and in gaps, the signal is held."""
    count = -(-(recording.n_samples // framing.frame * framing.frame) // framing.hop)

    def read(rows: list[int], start: int, stop: int) -> Tensor:
        start, stop = start - framing.margin, stop - framing.margin
        first, last = max(0, start), min(stop, recording.n_samples)
        x = bridged(recording._read(rows, first, last))
        return F.pad(x[None], (first - start, stop - last), "replicate")[0]

    padded = replace(recording, _read=read, n_samples=count * framing.hop + 2 * framing.margin)
    return Windows(padded, framing.hop * torch.arange(count), framing.size, [], [])


def frame_labels(file: SeizureFile, recording: LazyRecording, framing: Framing) -> np.ndarray:
    """Return the labels of those windows, ``(window, frame)``."""
    starts = framing.frame * np.arange(recording.n_samples // framing.frame)
    times, frame = starts / framing.sfreq, framing.frame / framing.sfreq
    y = ictal_labels(times, frame, file.seizures).astype(np.int8)
    y[touching(times, frame, file.undecided)] = IGNORED
    if file.may_have_gaps and len(y):
        frames = Windows(recording, torch.from_numpy(starts), framing.frame, [], [])
        y[frames.touch_gaps().numpy()] = IGNORED
    hop, margin = framing.hop // framing.frame, framing.margin // framing.frame
    padded = np.pad(y, (margin, margin + -len(y) % hop), constant_values=IGNORED)
    return padded[hop * np.arange(-(-len(y) // hop))[:, None] + np.arange(framing.n_frames)]
