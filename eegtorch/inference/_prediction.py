"""One model on one recording."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from eegtorch.core._channels import check_names
from eegtorch.core._checks import check_count, check_positive
from eegtorch.data import Recording, Windows, cued_epochs, sliding_windows
from eegtorch.errors import InputError
from eegtorch.models import Model
from eegtorch.models._evaluation import logits_of


@dataclass(frozen=True, eq=False)
class Predictions:
    """A row for each cue or window, in order of time.

    Attributes:
        onset: Of the cue, or the start of the window, in seconds.
        duration: Of the cue as annotated, or of the window.
        probabilities: ``(row, class)``. NaN for a cue whose window runs past the recording.
        classes: The names of the columns.
    """

    onset: list[float]
    duration: list[float]
    probabilities: Tensor
    classes: list[str]

    @property
    def labels(self) -> list[str | None]:
        """The most probable class of each row; None where there are no probabilities."""
        best, known = self.probabilities.argmax(-1), self.probabilities.isfinite().all(-1)
        pairs = zip(best.tolist(), known.tolist(), strict=True)
        return [self.classes[index] if is_known else None for index, is_known in pairs]


def predict(
    model: Model,
    recording: Recording,
    *,
    cues: Sequence[str] | None = None,
    step: float | None = None,
    batch_size: int = 256,
) -> Predictions:
    """Match the recording to the model's channels and rate, cut it as in training, and classify.

    Args:
        model: It runs on the device where it is, in eval mode.
        recording: Raw EEG.
        cues: Event labels to classify, in place of the model's.
        step: Seconds. Slide the model's window along the recording, whatever its cues.
        batch_size: Windows classified at once.
    """
    check_options(cues, step, batch_size)
    recording = recording.pick(model.channels)
    recording.check_finite()
    windows = _cut(model, recording.resample(model.sfreq), cues, step)
    tensors = itertools.chain(model.parameters(), model.buffers(), [recording.signal])
    like = next(tensor for tensor in tensors if tensor.is_floating_point())
    logits = [
        logits_of(model, windows.read(index).to(like.dtype), like.device, batch_size)
        for index in torch.arange(len(windows)).split(batch_size)
    ]
    if windows.outside:
        warnings.warn(
            f"{recording.name}: {len(windows.outside)} of {len(windows) + len(windows.outside)} "
            "cues have a window that runs past the recording, and get no label",
            stacklevel=2,
        )
    unknown = torch.full((len(windows.outside), len(model.classes)), torch.nan)
    events = windows.events + windows.outside
    order = sorted(range(len(events)), key=lambda row: events[row].onset)
    return Predictions(
        [events[row].onset for row in order],
        [events[row].duration for row in order],
        torch.cat([*logits, unknown]).softmax(-1)[order],
        list(model.classes),
    )


def check_options(cues: Sequence[str] | None, step: float | None, batch_size: int) -> None:
    """Check what does not depend on the recording."""
    check_count("batch_size", batch_size)
    if cues is not None:
        check_names("cues", cues)
    if step is not None:
        check_positive("step", step)
    if cues is not None and step is not None:
        raise InputError("cues and step contradict each other; pass only one of them")


def _cut(
    model: Model, recording: Recording, cues: Sequence[str] | None, step: float | None
) -> Windows:
    windowing = model.windowing
    cues = windowing.cues if cues is None else cues
    if cues is None or step is not None:
        windows = sliding_windows(
            recording, windowing.duration, windowing.step if step is None else step
        )
    else:
        windows = cued_epochs(
            recording, cues, windowing.offset, windowing.offset + windowing.duration
        )
        if not windows.events and not windows.outside:
            labels = ", ".join(sorted({event.label for event in recording.events})[:24]) or "none"
            raise InputError(
                f"{recording.name} has none of the cues {', '.join(cues)} (its events: {labels}); "
                "name its own with cues=[...], or slide a window along it with step=1"
            )
    if len(windows) == 0:
        raise InputError(
            f"{recording.name} lasts {recording.duration:g} s and holds no whole window of "
            f"{windowing.duration:g} s; give a longer recording"
        )
    return windows
