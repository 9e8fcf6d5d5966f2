"""One recording, cut into a model's windows; and several short ones that share a batch."""

import warnings
from collections import defaultdict
from collections.abc import Sequence

import torch
from torch import Tensor
from tqdm import tqdm

from eegtorch.data import LazyRecording, Windows, cued_epochs, sliding_windows
from eegtorch.data.internal import filling_a_window
from eegtorch.errors import InputError
from eegtorch.inference._classifier import Batch, WindowClassifier
from eegtorch.inference._frames import (
    frame_answers,
    joined,
    read_frames,
    scan_framing,
    whole_frames,
)
from eegtorch.models import Model
from eegtorch.models.internal import keys_of, takes_whole_sessions

_SAMPLED, _LONGEST_SAMPLE = 16, 12.0  # windows that are checked, and seconds of each


class Cut:
    """A recording that is ready for a model. Making one warns of input that does not suit it.

    Attributes:
        classifier: The model, set up for the recording's channels.
        source: Those channels, at the model's rate.
        windows: Its windows; None for a model that labels frames.
    """

    def __init__(
        self,
        model: Model,
        recording: LazyRecording,
        cues: Sequence[str] | None = None,
        step: float | None = None,
        adaptation: str | None = None,
    ) -> None:
        self.classifier = WindowClassifier(model, recording, adaptation)
        self.source = source = self.classifier.source(recording)
        self.windows: Windows | None = None
        self._model = model
        self._batch: Batch | None = None
        self._answers: Tensor | None = None
        if model.windowing.frame is None:
            self.windows = sample = _windows(model, source, cues, step)
        else:
            self._frames, self._framing = whole_frames(model, source), scan_framing(self.classifier)
            size = min(source.n_samples, round(_LONGEST_SAMPLE * model.sfreq))
            sample = Windows(source, size * torch.arange(source.n_samples // size), size, [], [])
        x = sample.read(slice(None, None, 1 + len(sample) // _SAMPLED), allow_gaps=True)
        self.classifier.check_input(x, recording.sfreq)

    def __len__(self) -> int:
        """The number of windows."""
        if self.windows is not None:
            return len(self.windows)
        return -(-len(self._frames) * self._framing.frame // self._framing.hop)

    def answers(self, batch_size: int, progress: bool) -> Tensor:
        """Return a row for each window or frame."""
        if self._answers is not None:
            return self._answers
        if self.windows is None:
            return frame_answers(
                self.classifier, self.source, self._framing, self._frames, batch_size, progress
            )
        with tqdm(
            total=len(self), unit="window", leave=False, delay=1, disable=not progress
        ) as bar:
            return self.classifier(self.windows, batch_size, bar.update)

    def warn_of_unknown(self, answers: Tensor) -> None:
        """Say how many rows have no answer."""
        if n_unknown := int(answers[:, 0].isnan().sum()):
            warnings.warn(
                f"{self.source.name}: {n_unknown} of {len(answers)} "
                f"{'frames' if self.windows is None else 'windows'} touch a gap or NaN or are "
                "flat, and get no label",
                stacklevel=3,
            )

    def read_to_share(self) -> bool:
        """Read it for :func:`answer_together`, unless the model treats each recording apart."""
        model = self._model
        if model._adapts or keys_of(model.pipeline) or takes_whole_sessions(model):
            return False
        if self.windows is None:
            self._batch = read_frames(self.classifier, self.source, self._framing, range(len(self)))
        else:
            self._batch = self.classifier.read(self.windows, slice(None))
        return True

    def _take(self, logits: Tensor, unknown: Tensor) -> None:
        if self.windows is None:
            self._answers = joined(self._model, self._framing, logits, unknown)[: len(self._frames)]
        else:
            self._answers = self.classifier.answers([logits], [unknown], [])


def answer_together(cuts: Sequence[Cut]) -> None:
    """Run the model once for all these recordings that have the same number of channels."""
    alike = defaultdict[object, list[tuple[Cut, Batch]]](list)
    for cut in cuts:
        assert cut._batch is not None
        alike[cut._batch.x.shape[1:]].append((cut, cut._batch))
    for group in alike.values():
        places, first = [], 0
        for _, batch in group:
            places += [] if batch.of_window is None else [batch.of_window + first]
            first += len(batch.x)
        x, unknown = (torch.cat([getattr(b, key) for _, b in group]) for key in ("x", "unknown"))
        whole = Batch(x, torch.cat(places) if places else None, unknown)
        logits = group[0][0].classifier.logits(whole, []).cpu()
        for (cut, batch), own in zip(group, logits.split([len(c) for c, _ in group]), strict=True):
            cut._take(own, batch.unknown)


def _windows(
    model: Model, recording: LazyRecording, cues: Sequence[str] | None, step: float | None
) -> Windows:
    windowing = model.windowing
    cues = windowing.cues if cues is None else cues
    if cues is None or step is not None:
        filled = filling_a_window(recording, windowing)
        windows = sliding_windows(
            filled, windowing.duration, windowing.step if step is None else step
        )
        if filled is not recording:
            windows.events[0] = windows.events[0]._replace(duration=recording.duration)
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
            + (f", of at least {windowing.shortest:g} s" if windowing.shortest else "")
        )
    return windows
