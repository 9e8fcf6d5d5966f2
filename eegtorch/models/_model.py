"""A trained pipeline together with what it takes to apply it to a recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from torch import Tensor, nn

from eegtorch.core.channels import check_names
from eegtorch.core.checks import check_positive, check_signal, check_size
from eegtorch.core.events import EventRule
from eegtorch.errors import InputError
from eegtorch.models._alignment import Alignment


@dataclass(frozen=True)
class Windowing:
    """How a recording is cut into a model's input: at cues, or in sliding windows.

    Args:
        duration: Length of a window in seconds.
        cues: Labels of the events that each start a trial. None for sliding windows.
        offset: Seconds from a cue to the start of its window.
        step: Seconds between the starts of sliding windows; ``duration`` if None.
    """

    duration: float
    cues: Sequence[str] | None = None
    offset: float = 0.0
    step: float | None = None

    def __post_init__(self) -> None:
        """Check the values."""
        check_positive("duration", self.duration)
        if self.step is not None:
            check_positive("step", self.step)
        if not isinstance(self.offset, Real) or not math.isfinite(self.offset):
            raise InputError(f"offset={self.offset!r} must be a number of seconds")
        if self.cues is not None:
            object.__setattr__(self, "cues", tuple(check_names("cues", self.cues)))


class Model(nn.Module):
    """A classifier of raw EEG windows, as ``eegtorch train`` saves it.

    Args:
        pipeline: Maps ``(trial, channel, time)`` in volts to ``(trial, class)`` logits.
        channels: Names of the input's channels, in order.
        sfreq: The input's sampling rate in hertz.
        classes: Names of the classes, in the order of the logits.
        windowing: How a recording is cut into trials.
        derives_montage: ``channels`` are bipolar pairs, to be derived from whatever a recording
            has, with zeros for those that cannot be. The number of channels is then left to the
            pipeline to check, and one that pools them takes any.
        detection: Makes it a seizure detector: how the last class's probabilities become events.
        alignment: ``predict`` then aligns each recording first. ``forward`` takes aligned trials.
    """

    def __init__(
        self,
        pipeline: nn.Module,
        *,
        channels: Sequence[str],
        sfreq: float,
        classes: Sequence[str],
        windowing: Windowing,
        derives_montage: bool = False,
        detection: EventRule | None = None,
        alignment: Alignment | None = None,
    ) -> None:
        super().__init__()
        self.pipeline = pipeline
        self.channels = check_names("channels", channels)
        self.sfreq = check_positive("sfreq", sfreq)
        self.classes = check_names("classes", classes)
        self.windowing = windowing
        self.derives_montage, self.detection = derives_montage, detection
        self.alignment = alignment

    def forward(self, x: Tensor) -> Tensor:
        """``(..., channel, time)`` in volts to logits, ``(..., class)``."""
        check_signal(x, axes=("channel", "time"))
        if not self.derives_montage:
            check_size(x, -2, len(self.channels), "channels")
        logits: Tensor = self.pipeline(x.reshape(-1, *x.shape[-2:]))
        return logits.reshape(*x.shape[:-2], len(self.classes))
