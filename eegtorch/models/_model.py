"""A trained pipeline together with what it takes to apply it to a recording."""

import contextlib
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core.channels import check_names
from eegtorch.core.checks import (
    check_choice,
    check_non_negative,
    check_positive,
    check_signal,
    check_size,
)
from eegtorch.core.events import EventRule
from eegtorch.core.numerics.precision import giving_answers
from eegtorch.errors import InputError
from eegtorch.models._adaptation import FEWEST_WINDOWS, Adaptation
from eegtorch.models._alignment import Alignment
from eegtorch.models._batch_keys import asked_by
from eegtorch.models._evaluation import takes_whole_sessions
from eegtorch.models._framing import Framing

MISSING_CHANNELS = (None, "interpolate", "zero")


@dataclass(frozen=True)
class Windowing:
    """How a recording is cut into a model's input: at cues, or in sliding windows.

    ``baseline``, ``detrend`` and ``average_reference`` repeat what MNE did to the ``Epochs`` that a
    model was fitted on.

    Args:
        duration: Length of a window in seconds.
        cues: Labels of the events that each start a trial. None for sliding windows.
        offset: Seconds from a cue to the start of its window.
        step: Seconds between the starts of sliding windows; ``duration`` if None.
        baseline: A ``(start, end)`` in seconds from the window's start. Each channel's mean over
            that span is subtracted.
        detrend: 0 subtracts each channel's mean, 1 its best straight line, and None nothing.
        average_reference: Subtract the mean over the channels from every sample.
        shortest: A recording that is shorter than a sliding window, but lasts at least this many
            seconds, is mirrored at its end to fill one. If None, such a recording has no window.
        frame: For a model that labels every frame of its window, a frame's length in seconds. Only
            the answers for the middle ``step`` seconds of each window are kept.
    """

    duration: float
    cues: Sequence[str] | None = None
    offset: float = 0.0
    step: float | None = None
    # A prediction folder's receipts hold a digest of the repr, so that leaves these out.
    baseline: Sequence[float] | None = field(default=None, repr=False)
    detrend: int | None = field(default=None, repr=False)
    average_reference: bool = field(default=False, repr=False)
    shortest: float | None = field(default=None, repr=False)
    frame: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        """Check the values."""
        check_positive("duration", self.duration)
        if self.step is not None:
            check_positive("step", self.step)
        if not isinstance(self.offset, Real) or not math.isfinite(self.offset):
            raise InputError(f"offset={self.offset!r} must be a number of seconds")
        if self.cues is not None:
            object.__setattr__(self, "cues", tuple(check_names("cues", self.cues)))
        if self.shortest is not None:
            check_positive("shortest", self.shortest)
        if self.frame is not None:
            check_positive("frame", self.frame)
            if self.cues is not None:
                raise InputError("frames are labelled in sliding windows; leave out cues")
        check_choice("detrend", self.detrend, (None, 0, 1))
        if self.baseline is not None:
            object.__setattr__(self, "baseline", span := tuple(self.baseline))
            if len(span) != 2 or not 0 <= span[0] < span[1] <= self.duration + 1e-9:
                raise InputError(f"baseline={span} must be a start and an end within the window")

    def _framing(self, sfreq: float) -> Framing:
        assert self.frame is not None
        return Framing.of(self.duration, self.step or self.duration, self.frame, sfreq)

    def _extras(self) -> dict[str, Any]:
        """Those outside the repr that are set."""
        given = {one.name: getattr(self, one.name) for one in fields(self) if not one.repr}
        return {
            key: value for key, value in given.items() if value is not None and value is not False
        }

    def _corrected(self, x: Tensor, sfreq: float) -> Tensor:
        if self.detrend is not None:
            x = x - x.mean(-1, keepdim=True)
        if self.detrend == 1:
            ramp = torch.linspace(-1, 1, x.shape[-1], dtype=x.dtype, device=x.device)
            x = x - (x * ramp).sum(-1, keepdim=True) * ramp / ramp.square().sum()
        if self.baseline is not None:
            start, end = (round(time * sfreq) for time in self.baseline)
            x = x - x[..., start : max(end, start + 1)].mean(-1, keepdim=True)
        return x - x.mean(-2, keepdim=True) if self.average_reference else x


class Model(nn.Module):
    """A fitted pipeline, with what it takes to apply it to a raw recording.

    ``eegtorch train`` saves one, :func:`load` reads it, and ``inference.predict`` applies it.

    Args:
        pipeline: A module that maps ``(trial, channel, time)`` in volts to logits,
            ``(trial, class)``; or to ``(trial, class, frame)``, if ``windowing`` has a ``frame``.
        channels: Names of the input's channels, in order.
        sfreq: The input's sampling rate in hertz.
        classes: Names of the classes, in the order of the logits. An encoder has none, and gives
            features.
        windowing: How a recording is cut into trials.
        derives_montage: If True, ``channels`` are bipolar pairs, which are derived from whatever
            channels a recording has. A pair that cannot be derived is all zeros. Checking the
            number of channels is then left to the pipeline, and one that pools over channels takes
            any number.
        detection: The rule that turns the last class's probabilities into events. Giving it makes
            the model a seizure detector. With frames, it applies to each class but the first.
        alignment: If given, ``inference.predict`` aligns each recording first. :meth:`forward` does
            not align, and expects trials that are aligned already.
        amplitude: The usual standard deviation of a channel in the training trials, in volts; by
            default what the pipeline's ``fit`` saw. Input that is far from it gets a warning about
            its unit.
        alarm_rates: Pairs of a rate of false alarms per hour in held-out background EEG and the
            threshold that gave it, with the rates rising from 0; see :meth:`rule_for`.
        adaptation: Whether ``inference.predict`` adapts to a whole recording or only to the windows
            so far, and whether it re-centres the logits. If None, any alignment uses the whole
            recording.
        regression: If True, the one output is a quantity and not a logit, and ``classes`` holds its
            name. With frames there may be several.
        missing_channels: What ``inference.predict`` puts in the place of a channel that a
            recording lacks: ``"interpolate"`` as ``spatial.MapChannels`` does, or ``"zero"``. If
            None, such a recording is refused. A pipeline that starts with a ``networks.Encoder``
            takes the recording's own channels instead.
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
        amplitude: float | None = None,
        alarm_rates: Sequence[Sequence[float]] | None = None,
        adaptation: Adaptation | None = None,
        regression: bool = False,
        missing_channels: str | None = None,
    ) -> None:
        super().__init__()
        self.pipeline, self._takes_whole_sessions = pipeline, takes_whole_sessions(pipeline)
        self.channels = check_names("channels", channels)
        self.sfreq = check_positive("sfreq", sfreq)
        self.classes = check_names("classes", classes) if classes else []
        self.windowing = windowing
        self.derives_montage, self.detection = derives_montage, detection
        self.alignment = alignment
        self.amplitude = amplitude or getattr(pipeline, "_amplitude", None)
        self.alarm_rates = alarm_rates and [(float(a), float(b)) for a, b in alarm_rates]
        self.adaptation, self.regression = adaptation, regression
        check_choice("missing_channels", missing_channels, MISSING_CHANNELS)
        self.missing_channels = missing_channels
        if windowing.frame is not None:
            windowing._framing(sfreq)
            if self._adapts:
                raise InputError("a model that labels frames neither aligns nor re-centres")
        if adaptation and adaptation.centre and len(adaptation.centre) != len(self.classes):
            raise InputError(
                f"adaptation.centre has {len(adaptation.centre)} values for {len(self.classes)} "
                "classes; give one for each"
            )
        if regression and (
            detection is not None or (len(self.classes) != 1 and not windowing.frame)
        ):
            raise InputError("regression has one output and no events; give one name as classes")

    @property
    def _recentres(self) -> bool:
        return self.adaptation is not None and self.adaptation.centre is not None

    @property
    def _adapts(self) -> bool:
        """Whether its answer for a window depends on the recording's other windows."""
        return self.alignment is not None or self._recentres

    def _answers(self, logits: Tensor) -> Tensor:
        """Probabilities, or the quantity as it is."""
        return logits if self.regression else logits.softmax(-2 if self.windowing.frame else -1)

    @property
    def _takes_any_channels(self) -> bool:
        return self.alignment is None and getattr(self.pipeline, "_takes_any_channels", False)

    def rule_for(self, alarms_per_hour: float) -> EventRule:
        """The detector's rule, with the threshold that allows at most so many false alarms.

        The rate was measured in the background EEG of people whom the model was not trained on. The
        rate in your recordings may differ.

        Args:
            alarms_per_hour: The highest acceptable number of false alarms per hour.

        Returns:
            The model's ``detection`` rule with that threshold, for ``epilepsy.find_events``.
        """
        check_non_negative("alarms_per_hour", alarms_per_hour)
        if self.detection is None or not self.alarm_rates:
            raise InputError(
                "the model does not know its rates of false alarms; train it with alarms_per_hour, "
                "or set detection.threshold"
            )
        allowed = [threshold for rate, threshold in self.alarm_rates if rate <= alarms_per_hour]
        if alarms_per_hour > 0 and len(allowed) == 1 < len(self.alarm_rates):
            warnings.warn(
                f"alarms_per_hour={alarms_per_hour:g} is below the {self.alarm_rates[1][0]:.2g} "
                "that the model's background could measure, so the threshold is one that gave no "
                "alarm there; to be sure of the rate, train on more hours",
                stacklevel=2,
            )
        return self.detection._at(min(allowed, default=self.alarm_rates[0][1]))

    def forward(self, x: Tensor, *, adapted: bool = False, **keyed: Any) -> Tensor:
        """Run the pipeline on windows that are cut already.

        Args:
            x: Volts, ``(..., channel, time)``, at the model's channels and sampling rate.
            adapted: Says that you align ``x`` and re-centre the logits yourself, if the model needs
                either. Without it, such a model warns.
            **keyed: What the pipeline's ``batch_keys`` ask for, as ``data.Trials.keyed`` gives it.

        Returns:
            Logits, ``(..., class)``; for regression the quantity, ``(..., 1)``. A model that labels
            frames adds a last axis for them.
        """
        check_signal(x, axes=("channel", "time"))
        if not (self.derives_montage or (keyed and self._takes_any_channels)):
            check_size(x, -2, len(self.channels), "channels")
        if self._adapts and not (adapted or torch.compiler.is_compiling()):
            warnings.warn(
                "this model aligns or re-centres each recording, which a plain call does not, so "
                "its answers may be far off; call inference.predict(model, trials), or if you "
                "adapt them yourself, pass adapted=True",
                stacklevel=4,  # past the two frames of Module.__call__
            )
        is_one_session = self._takes_whole_sessions and "session" not in keyed
        if is_one_session and x.shape[:-2].numel() < FEWEST_WINDOWS:
            raise InputError("the model normalises by the session; pass all of its trials at once")
        keyed = dict(asked_by(self.pipeline, keyed))
        is_plain = self.pipeline.training or torch.compiler.is_dynamo_compiling()
        with contextlib.nullcontext() if is_plain else giving_answers():
            logits: Tensor = self.pipeline(x.reshape(-1, *x.shape[-2:]), **keyed)
        is_flat = self.classes and self.windowing.frame is None
        return logits.reshape(
            *x.shape[:-2], *([len(self.classes)] if is_flat else logits.shape[1:])
        )
