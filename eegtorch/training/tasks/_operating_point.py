"""Choose a detector's calibration and event rule on inner folds, for a rate of false alarms."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from eegtorch.classifiers import Calibration
from eegtorch.core.events import EventRule
from eegtorch.data import Trials
from eegtorch.data.internal import Index
from eegtorch.epilepsy.internal import THRESHOLDS, Counts, Course, count_alarms, total
from eegtorch.errors import InputError
from eegtorch.models import Model, Pipeline

_STAGE = "calibration"
_SMOOTHED = (0, 2, 4)  # steps: one, three or five windows


class OperatingPoint(NamedTuple):
    """What held-out windows say of how to use a detector."""

    calibration: Calibration
    rule: EventRule
    alarm_rates: list[tuple[float, float]]

    def calibrated(self, probabilities: list[list[float]] | np.ndarray) -> np.ndarray:
        """What the model would have given with its calibration."""
        return _calibrated(self.calibration, np.asarray(probabilities))

    def apply(self, model: Model) -> None:
        """Change the model in place. A calibration that it has already is folded in."""
        own, new = model.pipeline, self.calibration
        stages = dict(own.stages.items()) if isinstance(own, Pipeline) else {"model": own}
        if isinstance(old := stages[name := list(stages)[-1]], Calibration):
            new = Calibration(new.scale * old.scale, new.scale * old.shift + new.shift, old.frames)
        else:
            name = _STAGE + "_" * (_STAGE in stages)
        whole = Pipeline(stages | {name: new}, sfreq=model.sfreq, channels=model.channels)
        model.pipeline, model.detection = whole.eval(), self.rule
        model.alarm_rates = self.alarm_rates


def inner_folds(
    trials: Trials, members: Index, train: Index, count: int, same_people: bool
) -> list[Index]:
    """The parts of ``train`` to hold out: whole subjects; or recordings, for the same people.

    All ``members`` are dealt, in the way of ``split_by_subject``. Training sets then recur from one
    outer fold to the next, and each is fitted once.
    """
    y, by_recording = trials._strata.numpy(), same_people or len(set(trials.subject[train])) == 1
    units = trials.run if by_recording else trials.subject
    order = members[np.argsort(-y[members], kind="stable")] if by_recording else members
    for dealt in (order, order[np.isin(order, train)]):
        distinct = list(dict.fromkeys(units[dealt].tolist()))
        parts = [train[np.isin(units[train], distinct[k::count])] for k in range(count)]
        parts = [part for part in parts if len(part)]
        if all(len(set(y[np.setdiff1d(train, part)])) == len(trials.classes) for part in parts):
            return parts
    unit = "recordings" if by_recording else "subjects"
    raise InputError(
        f"alarms_per_hour needs inner folds, but a training set has too few {unit} to hold some "
        f"out and keep both classes; add {unit}, or pass alarms_per_hour=null and set "
        "detection.threshold"
    )


def courses(trials: Trials, index: Index, p: np.ndarray) -> Iterator[tuple[int, Course]]:
    """For each recording among these trials: one of its trials, and its probabilities.

    ``p`` has one for each trial, or a row with one for each frame in its middle.
    """
    assert trials.timelines is not None
    order = np.lexsort((trials.onset[index], trials.run[index]))
    runs, frame = trials.run[index[order]], trials.windowing.frame
    for here in np.split(order, np.flatnonzero(runs[1:] != runs[:-1]) + 1):
        duration, seizures = trials.timelines[str(trials.run[index[here[0]]])]
        own, onset = p[here], trials.onset[index[here]]
        if frame is not None:
            middle = trials.windowing._framing(trials.sfreq).middle
            is_known = labels_of(trials, index[here]) >= 0
            own, onset = own[is_known], (onset[:, None] + frame * np.r_[middle])[is_known]
        window = frame or min(trials.windowing.duration, duration)
        yield int(index[here[0]]), Course(own, onset, window, duration, seizures)


def labels_of(trials: Trials, index: Index) -> np.ndarray:
    """Return those trials' labels; with frames, those in each one's middle."""
    y = trials.y.numpy()[index]
    return y[:, trials.windowing._framing(trials.sfreq).middle] if y.ndim > 1 else y


def choose(
    trials: Trials, index: Index, probabilities: np.ndarray, rule: EventRule, per_hour: float
) -> OperatingPoint:
    """From held-out probabilities: the smoothing and threshold that find most seizures."""
    calibration = _platt(probabilities, labels_of(trials, index))
    held = [c for _, c in courses(trials, index, _calibrated(calibration, probabilities)[:, -1])]
    step, options = trials.windowing.step or trials.windowing.duration, []
    # A frame is short, and how far to smooth frames is part of a model's design.
    for seconds in [rule.smoothing] if trials.windowing.frame else np.array(_SMOOTHED) * step:
        smooth = dataclasses.replace(rule, smoothing=float(seconds))
        counts = total([count_alarms(course, smooth, THRESHOLDS.tolist()) for course in held])
        rates = _alarm_rates(counts)
        threshold = min(threshold for rate, threshold in rates if rate <= per_hour)
        found = counts.found[threshold <= THRESHOLDS][:1].sum()
        options.append((found, seconds, OperatingPoint(calibration, smooth._at(threshold), rates)))
    return max(options, key=lambda option: option[:2])[2]


def _alarm_rates(counts: Counts) -> list[tuple[float, float]]:
    """A low threshold joins alarms, so each is charged the most that any above it gives."""
    false = np.maximum.accumulate(np.r_[0, counts.false[::-1]])
    thresholds, hours = np.r_[1.0, THRESHOLDS[::-1]], max(counts.hours, 1e-6)
    lowest = np.flatnonzero(np.r_[np.diff(false) > 0, True])
    return [(round(float(false[k]) / hours, 6), float(thresholds[k])) for k in lowest]


def _logits(probabilities: np.ndarray) -> np.ndarray:
    return np.log(probabilities.astype(float).clip(min=1e-300))


def _calibrated(calibration: Calibration, probabilities: np.ndarray) -> np.ndarray:
    return calibration(torch.from_numpy(_logits(probabilities))).softmax(1).numpy()


def _platt(probabilities: np.ndarray, y: np.ndarray) -> Calibration:
    """For classes that are equally common. The scale stays positive, so the order is kept."""
    from sklearn.linear_model import LogisticRegression

    odds = np.diff(_logits(probabilities), axis=1)[:, 0][y >= 0]
    link = LogisticRegression(class_weight="balanced").fit(odds[:, None], y[y >= 0])
    return Calibration(max(0.01, float(link.coef_[0, 0])), float(link.intercept_[0]), y.ndim > 1)
