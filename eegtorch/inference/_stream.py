"""Classify EEG as it arrives."""

from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.core import check_signal
from eegtorch.core.checks import check_size
from eegtorch.data import LazyRecording, Windows
from eegtorch.data.internal import window_grid
from eegtorch.errors import InputError
from eegtorch.filters import Resample
from eegtorch.inference._prediction import Predictions, WindowClassifier
from eegtorch.models import Model

_NAME = "the stream"


class Stream:
    """Takes chunks of any length, and answers for each window as soon as it is whole.

    The answers are those of :func:`predict` on the whole recording, and memory stays bounded.

    Args:
        model: A causal one. A stage that looks ahead, such as a zero-phase filter, is refused: at
            a window's newest samples it works on padding, where it needs the future.
        channels: Names of the chunks' rows; the model's if None.
        sfreq: Their rate; the model's if None. Resampling delays each answer by about 50 samples
            of the lower rate.
        step: Seconds between windows; the model's if None.
        allow_lookahead: Take such a model all the same. The answers still equal the offline ones,
            since each window is classified on its own.
    """

    def __init__(
        self,
        model: Model,
        *,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        step: float | None = None,
        allow_lookahead: bool = False,
    ) -> None:
        for name, stage in model.pipeline.named_modules():
            if getattr(stage, "looks_ahead", False) and not allow_lookahead:
                raise InputError(
                    f"stage {name.replace('stages.', '')} ({type(stage).__name__}) looks ahead, so "
                    "the model is not causal; train it with causal stages, such as filters with "
                    "zero_phase=false, or pass allow_lookahead=True"
                )
        if model.alignment is not None:
            raise InputError(
                "the model aligns by a whole recording, which a stream has not; train it without "
                "align"
            )
        if model.windowing.cues is not None and step is None:
            raise InputError(
                "the model was trained on cues, which a stream has not; give step in seconds"
            )
        self._model, self._channels = model, list(model.channels if channels is None else channels)
        self._resampler = Resample(model.sfreq if sfreq is None else sfreq, model.sfreq)
        self._size, self._hop = window_grid(
            model.windowing.duration,
            model.windowing.step if step is None else step,
            self._resampler.new_sfreq,
        )
        self._buffer = torch.empty(len(self._channels), 0)
        self._n_dropped = self._n_answered = 0
        self._finished = False
        self._classifier = WindowClassifier(model, self._received())

    def push(self, chunk: Tensor) -> Predictions:
        """Add ``(channel, time)`` in volts. Returns the windows that it completes, perhaps none.

        Send NaN for samples that were lost: the windows that they touch get no label.
        """
        if self._finished:
            raise InputError("the stream is finished; make a new one")
        check_signal(chunk, axes=("channel", "time"), min_samples=0)
        check_size(chunk, 0, len(self._channels), "channels")
        self._buffer = torch.cat([self._buffer, chunk.detach().cpu()], 1)
        up, down, reach = self._resampler._up, self._resampler._down, self._resampler._reach
        return self._answer(0 if up == down else (reach + 1) * up // down + 1)

    def finish(self) -> Predictions:
        """End the stream. Returns any windows that resampling was still holding back."""
        self._finished = True
        return self._answer(0)

    def _received(self) -> LazyRecording:
        buffer, dropped = self._buffer, self._n_dropped
        return LazyRecording(
            _read=lambda rows, start, stop: buffer[rows, start - dropped : stop - dropped],
            sfreq=self._resampler.sfreq,
            channels=self._channels,
            n_samples=dropped + buffer.shape[1],
            name=_NAME,
        )

    def _answer(self, unsettled: int) -> Predictions:
        recording = self._received().pick(self._classifier.channels)._resampled(self._resampler)
        starts = []
        while (
            start := round(self._n_answered * self._hop)
        ) + self._size <= recording.n_samples - unsettled:
            starts.append(start)
            self._n_answered += 1
        windows = Windows(recording, torch.tensor(starts, dtype=torch.long), self._size, [], [])
        probabilities = self._classifier.probabilities(windows.read(allow_gaps=True))
        up, down, reach = self._resampler._up, self._resampler._down, self._resampler._reach
        spent = min(
            max(0, start * down // up - reach - down - self._n_dropped), self._buffer.shape[1]
        )
        self._buffer, self._n_dropped = self._buffer[:, spent:], self._n_dropped + spent
        onsets = [first / recording.sfreq for first in starts]
        return Predictions(
            onsets,
            [self._size / recording.sfreq] * len(starts),
            probabilities,
            list(self._model.classes),
        )
