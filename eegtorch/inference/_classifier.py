"""Classify the windows of one recording, a batch at a time."""

import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import torch
from torch import Tensor

from eegtorch._runtime.threads import threads
from eegtorch.core.numerics.precision import giving_answers
from eegtorch.data import LazyRecording, Windows
from eegtorch.data.internal import (
    Derivation,
)
from eegtorch.filters.internal import BlockResample
from eegtorch.inference._adapting import Adapter
from eegtorch.inference._framed import Framed, Frames, framed
from eegtorch.models import Model
from eegtorch.models.internal import check_amplitude, logits_of

_MOST_THREADS = 16  # each holds a batch


class WindowClassifier:
    """A model, set up for the channels of one recording.

    Attributes:
        channels: Those to pick from the recording.
    """

    def __init__(
        self, model: Model, recording: LazyRecording, adaptation: str | None = None
    ) -> None:
        self._model, self._derivation, self.channels = model, None, model.channels
        if model.derives_montage:
            self._derivation = Derivation(model.channels, recording.channels)
            self._derivation.warn_if_unknown(recording.name)
            self.channels = self._derivation.channels
        recording.pick(self.channels)
        tensors = itertools.chain(model.parameters(), model.buffers(), [torch.empty(0)])
        self._adapter = Adapter(model, adaptation)
        self._name, self._unit_is_known = recording.name, model.alignment is not None
        self._like = next(tensor for tensor in tensors if tensor.is_floating_point())
        self._framed = framed(model)

    def source(self, recording: LazyRecording) -> LazyRecording:
        """Its needed channels, at the model's rate."""
        picked, sfreq = recording.pick(self.channels), self._model.sfreq
        usual = picked.resample(sfreq)
        return picked._resampled(BlockResample(picked.sfreq, sfreq)) if self._framed else usual

    def __call__(
        self,
        windows: Windows,
        batch_size: int,
        done: Callable[[int], object],
        onsets: list[float] | None = None,
    ) -> Tensor:
        """``(window, class)``. ``onsets`` are the windows' true times, if they were cut elsewhere.

        Batches go to a pool of threads, so reading overlaps computing. Each computes on one core,
        which also makes the rounding the same on any share of a machine.
        """
        onsets = onsets or (windows.starts.double() / self._model.sfreq).tolist()
        self._adapter.begin(windows, self._like)
        batches = [slice(first, first + batch_size) for first in range(0, len(windows), batch_size)]
        self.check_unit(windows.read(slice(None, None, 1 + len(windows) // 16), allow_gaps=True))
        found = torch.empty(len(windows), len(self._model.classes), dtype=torch.float64)
        n_threads = min(max(2, torch.get_num_threads()), _MOST_THREADS)
        pool = ThreadPoolExecutor(1 if self._adapter.is_running else n_threads)
        with threads(1):
            try:
                parts = pool.map(partial(self._of_batch, windows, onsets), batches)
                for batch, part in zip(batches, parts, strict=True):
                    found[batch] = part
                    done(len(part))
            finally:
                pool.shutdown(cancel_futures=True)
        return self._adapter.answers(found, onsets)

    def _of_batch(self, windows: Windows, onsets: list[float], batch: slice) -> Tensor:
        if self._framed is None:
            return self._logits(windows.read(batch, allow_gaps=True), onsets[batch])
        return self._of_frames(self._framed, self._framed.read(windows, batch))[0]

    def channel_weights(self, windows: Windows) -> dict[str, float]:
        """The model's attention, summed over windows by the last class's probability; if any."""
        if self._framed is None:
            return {}
        frames = self._framed.read(windows, slice(None))
        logits, weights = self._of_frames(self._framed, frames, attention=True)
        p = logits.softmax(-1)
        derives = self._derivation is not None and self._derivation.derives
        names = self._model.channels if derives else self.channels
        if weights is None:
            return {}
        return dict(zip(names, (p[:, -1].nan_to_num() @ weights).tolist(), strict=True))

    def _of_frames(
        self, model: Framed, frames: Frames, *, attention: bool = False
    ) -> tuple[Tensor, Tensor | None]:
        x, has_gap, is_flat = self._prepared(frames.x)
        self._model.eval()
        with giving_answers():
            logits, weights = model.run(Frames(x, frames.of_window), attention=attention)
        unknown = has_gap[frames.of_window].any(1) | is_flat[frames.of_window].all(1)
        return logits.masked_fill(unknown.unsqueeze(1), torch.nan), weights

    def _prepared(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """In the model's montage, with which of them touch a gap and which are flat."""
        x = x.to(self._like)
        has_gap = ~x.sum((1, 2)).isfinite()
        if has_gap.any():
            x = x.masked_fill(has_gap[:, None, None], 0)
        if self._derivation is not None:
            x = self._derivation(x)
        return x, has_gap.cpu(), (x.amax(2) == x.amin(2)).all(1).cpu()

    def check_unit(self, x: Tensor, *, in_volts: bool = False) -> None:
        """Warn, once, if these windows are far from the amplitude that the model was fitted on."""
        if not self._unit_is_known and len(x):
            x = x if self._derivation is None else self._derivation(x)
            fitted = self._model.amplitude
            self._unit_is_known = check_amplitude(fitted, x, self._name, in_volts=in_volts)

    def probabilities(self, x: Tensor, onsets: Sequence[float]) -> Tensor:
        """Of a stream's next windows."""
        return self._adapter.answers(self._logits(x, onsets), onsets)

    def _logits(self, x: Tensor, onsets: Sequence[float]) -> Tensor:
        if len(x) == 0:
            return torch.empty(0, len(self._model.classes), dtype=torch.float64)
        if self._framed is not None:
            return self._of_frames(self._framed, self._framed.cut(x))[0]
        x, has_gap, is_flat = self._prepared(x)
        x = self._model.windowing._corrected(x, self._model.sfreq)
        x = self._adapter.aligned(x, ~(has_gap | is_flat), onsets)
        found = logits_of(self._model, x, x.device, len(x))
        return found.masked_fill((has_gap | is_flat).unsqueeze(1), torch.nan)
