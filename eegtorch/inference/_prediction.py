"""One model on one recording."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegtorch.core.channels import check_names
from eegtorch.core.checks import check_count, check_positive
from eegtorch.core.events import EventRule
from eegtorch.data import (
    Event,
    LazyRecording,
    Recording,
    Trials,
    Windows,
)
from eegtorch.data.internal import (
    as_lazy,
    as_trials,
    columns_of,
    is_epochs,
    with_channels,
)
from eegtorch.errors import InputError
from eegtorch.evoked import spell_word
from eegtorch.filters import resample
from eegtorch.inference._classifier import WindowClassifier
from eegtorch.inference._cutting import Cut
from eegtorch.inference._frames import frame_events
from eegtorch.models import Model
from eegtorch.models.internal import keys_of


@dataclass(frozen=True, eq=False)
class Predictions:
    """A model's answers, with a row for each cue, window or frame.

    The rows of a recording are in order of time. Those of trials keep the trials' order.

    Attributes:
        onset: For each row, the time of the cue or the start of the window, in seconds.
        duration: For each row, the length of the cue as annotated or of the window, in seconds.
        probabilities: Class probabilities, ``(row, class)``. They are NaN for a window that runs
            past the recording, touches a gap or a NaN, or is flat in every channel.
        classes: The names of the columns of ``probabilities``.
        regression: Whether the model predicts a quantity. The one column of ``probabilities`` then
            holds that quantity, and no row has a label.
        columns: The further columns of the cues' table of events, as text for each row.
    """

    onset: list[float]
    duration: list[float]
    probabilities: Tensor
    classes: list[str]
    regression: bool = False
    columns: dict[str, list[str]] = field(default_factory=dict)

    @property
    def control(self) -> Tensor:
        """A signal from -1 to 1 to steer by, ``(row,)``.

        It is the last class's probability minus the first's. For regression it is the quantity.
        """
        if self.regression:
            return self.probabilities[:, 0]
        return self.probabilities[:, -1] - self.probabilities[:, 0]

    def events(self, rule: EventRule | None = None) -> list[Event]:
        """Join the frames of a model that labels every frame into events.

        Args:
            rule: The model's ``detection``, by which each class but the first makes events. If
                None, every run of frames with one label is an event, as in a hypnogram.

        Returns:
            The events, in order of onset.
        """
        if not self.onset:
            return []
        frame, first = self.duration[0], self.onset[0]
        if self.regression or not np.allclose(np.diff(self.onset), frame):
            raise InputError("events need classes, in rows that adjoin; see epilepsy.find_events")
        found = frame_events(self.probabilities.numpy(), frame, self.classes, rule)
        return [event._replace(onset=first + event.onset) for event in found]

    @property
    def spelt(self) -> str | None:
        """The word of a six by six speller, by ``evoked.spell_word``, with the target class last.

        It is None unless there are two classes, and the columns ``flash`` and ``character``.
        """
        if len(self.classes) != 2 or not {"flash", "character"} <= self.columns.keys():
            return None
        logs = self.probabilities.clamp(min=1e-300).log()
        return spell_word(logs[:, 1] - logs[:, 0], self.columns["flash"], self.columns["character"])

    @property
    def labels(self) -> list[str | None]:
        """The most probable class of each row; None where there are no probabilities."""
        best, known = self.probabilities.argmax(-1), self.probabilities.isfinite().all(-1)
        pairs = zip(best.tolist(), (known & (not self.regression)).tolist(), strict=True)
        return [self.classes[index] if is_known else None for index, is_known in pairs]


def predict(
    model: Model,
    recording: Any,
    *,
    cues: Sequence[str] | None = None,
    step: float | None = None,
    batch_size: int = 256,
    progress: bool = False,
    adaptation: str | None = None,
) -> Predictions:
    """Classify each cue or window of a recording.

    The recording is matched to the model's channels and sampling rate, and is cut into windows as
    the training data was. A model that labels every frame gives a row for each frame.

    Args:
        model: The fitted model. It runs in eval mode, on the device where it is.
        recording: A ``data.Recording`` or an MNE ``Raw``. A recording from ``data.open_recording``
            is read a batch at a time, so it may be of any length. It may also be ``data.Trials`` or
            MNE ``Epochs``, which get a row for each trial, or a ``(channel, time)`` array or tensor
            in volts that has the model's channels and rate.
        cues: Labels of the events at which to classify, in place of the model's own cues.
        step: Seconds between sliding windows. If given, the model's window slides along the
            recording even if the model was trained on cues.
        batch_size: How many windows are read and classified at once. It changes the result only by
            rounding.
        progress: Show a progress bar if the work takes over a second.
        adaptation: For a model that aligns or re-centres: ``"recording"`` adapts to all windows of
            the recording, and ``"running"`` to each window and those before it. If None, the
            model's own mode; see ``models.Adaptation``.

    Returns:
        The onset, duration and class probabilities of each cue or window.

    Example:
        Fit a model on simulated runs, and classify the cues of a run that it has not seen.

        >>> from eegtorch import classifiers, data, filters, inference, models, spatial
        >>> trials = data.load_simulated(n_subjects=1, n_runs=2, effect=0.7)
        >>> band = filters.Butterworth(8, 30, trials.sfreq)
        >>> stages = [band, spatial.CSP(), spatial.LogVariance(), classifiers.LDA()]
        >>> model = models.Model(
        ...     models.Pipeline(stages).fit(trials.x, trials.y),
        ...     channels=trials.channels,
        ...     sfreq=trials.sfreq,
        ...     classes=trials.classes,
        ...     windowing=trials.windowing,
        ... )
        >>> unseen = data.simulate_motor_imagery(n_trials=4, effect=0.7, seed=9)
        >>> found = inference.predict(model, unseen)
        >>> found.onset, found.probabilities.shape
        ([3.0, 9.0, 15.0, 21.0], torch.Size([4, 2]))
        >>> found.labels == [cue.label for cue in unseen.events]
        True
    """
    check_options(cues, step, batch_size)
    if model.windowing.frame is not None:
        check_frame_options(cues, step)
        if isinstance(recording, Trials) or is_epochs(recording):
            raise InputError("the model labels the frames of a whole recording; give one")
    if isinstance(recording, Trials) or is_epochs(recording):
        if cues is not None or step is not None:
            raise InputError("trials are cut already; leave out cues and step")
        return _predict_trials(model, as_trials(recording), batch_size, adaptation)
    cut = Cut(model, _opened(model, recording), cues, step, adaptation)
    cut.warn_of_unknown(answers := cut.answers(batch_size, progress))
    return (
        of_frames(model, answers)
        if cut.windows is None
        else of_windows(model, cut.windows, answers)
    )


def of_windows(model: Model, windows: Windows, probabilities: Tensor) -> Predictions:
    """Give the answers for windows their times, and add the cues that have no window."""
    if windows.outside:
        warnings.warn(
            f"{windows.recording.name}: {len(windows.outside)} of "
            f"{len(windows) + len(windows.outside)} cues have a window that runs past the "
            "recording, and get no label",
            stacklevel=3,
        )
    unknown = torch.full((len(windows.outside), len(model.classes)), torch.nan)
    events = windows.events + windows.outside
    order = sorted(range(len(events)), key=lambda row: events[row].onset)
    return Predictions(
        [events[row].onset for row in order],
        [events[row].duration for row in order],
        torch.cat([probabilities, unknown])[order],
        list(model.classes),
        model.regression,
        columns_of([events[row] for row in order]),
    )


def _opened(model: Model, recording: Any) -> LazyRecording:
    if isinstance(recording, np.ndarray | Tensor):
        recording = Recording(recording, model.sfreq, model.channels)  # type: ignore[arg-type]
    if model.derives_montage or model.missing_channels:
        return as_lazy(recording)
    return with_channels(as_lazy(recording), model.channels)  # one of them may be no EEG


def of_frames(model: Model, answers: Tensor, first: int = 0) -> Predictions:
    """Give the answers for frames their times. ``first`` is the number of the first."""
    frame, count = float(model.windowing.frame or 0), len(answers)
    onsets = [k * frame for k in range(first, first + count)]
    return Predictions(
        onsets, [frame] * count, answers.double(), list(model.classes), model.regression
    )


def check_frame_options(cues: Sequence[str] | None, step: float | None) -> None:
    """Refuse the options that a model of frames has no use for."""
    if cues is not None or step is not None:
        raise InputError("the model labels every frame; leave out cues and step")


def _predict_trials(model: Model, trials: Trials, batch_size: int, mode: str | None) -> Predictions:
    """Each recording adapts on its own, but for a model that only has an alignment."""
    by_recording = model.adaptation is not None or mode is not None or keys_of(model.pipeline)
    found = torch.empty(len(trials), len(model.classes), dtype=torch.float64)
    for rows in trials._recordings() if by_recording else [np.arange(len(trials))]:
        found[rows] = _of_trials(model, trials[rows], batch_size, mode)
    onsets = trials.onset - (trials.windowing.offset if trials.windowing.cues else 0)
    durations = [model.windowing.duration] * len(trials)
    table = trials.columns
    columns = {} if table is None else {k: table[k].tolist() for k in table.dtype.names or ()}
    rest = list(model.classes), model.regression, columns
    return Predictions(onsets.tolist(), durations, found, *rest)


def _of_trials(model: Model, trials: Trials, batch_size: int, mode: str | None) -> Tensor:
    """They are laid end to end, as a recording from which each one's window is cut."""
    wanted, given = model.windowing, trials.windowing
    late = wanted.offset - given.offset if wanted.cues and given.cues else 0.0
    x = resample(trials.read(), trials.sfreq, model.sfreq)
    first, size = round(late * model.sfreq), round(wanted.duration * model.sfreq)
    if first < 0 or first + size > x.shape[-1]:
        raise InputError(
            f"the trials last {given.duration:g} s from {given.offset:g} s, but the model takes "
            f"{wanted.duration:g} s from {wanted.offset:g} s; cut them to hold that"
        )
    joined = Recording(
        x.transpose(0, 1).flatten(1),
        model.sfreq,
        list(trials.channels),
        name="the trials",
        positions=dict(trials.positions),
    )
    classifier = WindowClassifier(model, lazy := as_lazy(joined), mode)
    classifier.origin = {key: str(names[0]) for key, names in trials._origins().items()}
    starts = first + x.shape[-1] * torch.arange(len(x))
    windows = Windows(lazy.pick(classifier.channels), starts, size, [], [])
    classifier.check_unit(windows.read(slice(None, None, 1 + len(x) // 16), allow_gaps=True))
    return classifier(windows, batch_size, id, trials.onset.tolist())


def check_options(cues: Sequence[str] | None, step: float | None, batch_size: int) -> None:
    """Check what does not depend on the recording."""
    check_count("batch_size", batch_size)
    if cues is not None:
        check_names("cues", cues)
    if step is not None:
        check_positive("step", step)
    if cues is not None and step is not None:
        raise InputError("cues and step contradict each other; pass only one of them")
