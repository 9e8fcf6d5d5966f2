"""Classify EEG as it arrives."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegtorch.core import check_signal
from eegtorch.core.arrays import as_signal
from eegtorch.core.checks import check_size
from eegtorch.data import LazyRecording, Windows
from eegtorch.data.internal import window_grid
from eegtorch.errors import InputError
from eegtorch.filters import Resample
from eegtorch.inference._adapting import refuse_whole_sessions
from eegtorch.inference._classifier import WindowClassifier
from eegtorch.inference._framed import framed
from eegtorch.inference._frames import frame_answers, is_causal
from eegtorch.inference._prediction import Predictions, check_frame_options, of_frames
from eegtorch.models import Model

_NAME = "the stream"


class Stream:
    """Classify EEG as it arrives, in chunks of any length.

    Each window is answered as soon as it is whole. The answers equal those of :func:`predict` on
    the whole recording, and memory stays bounded. A model that aligns or re-centres adapts to each
    window and those before it, as :func:`predict` does with ``adaptation="running"``. A
    causal model that labels every frame answers for each frame as soon as that is whole.

    Args:
        model: A causal model. A stage that looks ahead, such as a zero-phase filter, is refused: at
            a window's newest samples it needs the future, and works on padding instead.
        channels: Names of the chunks' rows; the model's channels if None.
        sfreq: The chunks' sampling rate in hertz; the model's if None. Resampling delays each
            answer by about 50 samples of the lower of the two rates.
        step: Seconds between windows; the model's if None. A model that was trained on cues needs
            it, unless it has a step of its own.
        allow_lookahead: Accept a model that is not causal. The answers still equal the offline
            ones, since each window is classified on its own.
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
        refuse_whole_sessions(model, "stream")
        for name, stage in model.pipeline.named_modules():
            if getattr(stage, "looks_ahead", False) and not allow_lookahead:
                raise InputError(
                    f"stage {name.replace('stages.', '')} ({type(stage).__name__}) looks ahead, so "
                    "the model is not causal; train it with causal=true, which gives filters "
                    "zero_phase=false, or pass allow_lookahead=True"
                )
        if model.windowing.cues is not None and step is None and model.windowing.step is None:
            raise InputError(
                "the model was trained on cues, which a stream has not; give step in seconds"
            )
        self._is_causal = model.windowing.frame is not None and is_causal(model)
        if model.windowing.frame is not None:
            check_frame_options(None, None if step == model.windowing.step else step)
            # A detector's context is part of its design, and has no causal form.
            if not (self._is_causal or allow_lookahead or framed(model)):
                raise InputError(
                    "the model's answer for a frame depends on later samples; train it with "
                    "causal=true, or pass allow_lookahead=True to wait for each whole window"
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
        self._classifier = WindowClassifier(
            model, self._received(), "running" if model._adapts else None
        )

    def push(self, chunk: Tensor | np.ndarray) -> Predictions:
        """Add the next samples, and classify the windows that they complete.

        Args:
            chunk: Samples in volts, ``(channel, time)``. Send NaN for samples that were lost: the
                windows that they touch get no label.

        Returns:
            A row for each completed window, perhaps none. Onsets count from the stream's first
            sample.
        """
        if self._finished:
            raise InputError("the stream is finished; make a new one")
        x = as_signal("chunk", chunk)
        check_signal(x, axes=("channel", "time"), min_samples=0)
        check_size(x, 0, len(self._channels), "channels")
        self._buffer = torch.cat([self._buffer, x.detach().cpu()], 1)
        up, down, reach = self._resampler._up, self._resampler._down, self._resampler._reach
        return self._answer(0 if up == down else (reach + 1) * up // down + 1)

    def finish(self) -> Predictions:
        """End the stream.

        Returns:
            A row for each window that resampling was still holding back, perhaps none.
        """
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
        if self._model.windowing.frame is not None:
            return self._answer_frames(recording, max(0, recording.n_samples - unsettled))
        starts, start = self._due(recording.n_samples - unsettled - self._size)
        windows = Windows(recording, torch.tensor(starts, dtype=torch.long), self._size, [], [])
        x = windows.read(allow_gaps=True)
        self._classifier.check_unit(x, in_volts=True)
        onsets = [first / recording.sfreq for first in starts]
        probabilities = self._classifier.probabilities(x, onsets)
        self._drop_before(start)
        return Predictions(
            onsets,
            [self._size / recording.sfreq] * len(starts),
            probabilities,
            list(self._model.classes),
            self._model.regression,
        )

    def _answer_frames(self, recording: LazyRecording, n_settled: int) -> Predictions:
        framing = self._model.windowing._framing(self._model.sfreq)
        if not (self._is_causal or self._finished):
            n_settled = max(0, n_settled - framing.margin) // framing.hop * framing.hop
        frames = range(self._n_answered, max(self._n_answered, n_settled // framing.frame))
        answers = frame_answers(self._classifier, recording, framing, frames)
        self._n_answered = frames.stop
        self._drop_before(frames.stop * framing.frame // framing.hop * framing.hop - framing.margin)
        return of_frames(self._model, answers, frames.start)

    def _drop_before(self, start: int) -> None:
        up, down, reach = self._resampler._up, self._resampler._down, self._resampler._reach
        spent = min(
            max(0, start * down // up - reach - down - self._n_dropped), self._buffer.shape[1]
        )
        self._buffer, self._n_dropped = self._buffer[:, spent:], self._n_dropped + spent

    def _due(self, latest: int) -> tuple[list[int], int]:
        """The starts, up to ``latest``, of windows to answer for; and the first sample to keep."""
        starts = []
        while (start := round(self._n_answered * self._hop)) <= latest:
            starts.append(start)
            self._n_answered += 1
        return starts, start


class CuedStream(Stream):
    """Answers for the window at each cue, in place of sliding ones."""

    MEMORY = 10.0  # seconds by which a cue may come after the end of its window

    def __init__(self, model: Model, **options: Any) -> None:
        options["step"] = model.windowing.duration
        super().__init__(model, **options)
        self._waiting: list[int] = []
        self._kept = 0

    def cue(self, time: float) -> bool:
        """At so many seconds from the first sample. False if its window is no longer held."""
        sfreq = self._resampler.new_sfreq
        start = round(time * sfreq) + round(self._model.windowing.offset * sfreq)
        if start >= self._kept:
            bisect.insort(self._waiting, start)
        return start >= self._kept

    def _due(self, latest: int) -> tuple[list[int], int]:
        count = bisect.bisect_right(self._waiting, latest)
        starts, self._waiting = self._waiting[:count], self._waiting[count:]
        self._kept = max(0, latest - round(self.MEMORY * self._resampler.new_sfreq))
        return starts, self._kept
