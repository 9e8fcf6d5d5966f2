"""Events in continuous recordings, found from the classes of sliding windows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegtorch.core.checks import check_count, check_non_negative
from eegtorch.data import Trials
from eegtorch.data.internal import Index
from eegtorch.epilepsy import EventRule, find_events, score_events
from eegtorch.errors import InputError
from eegtorch.training.tasks._alarms import (
    adapted_table,
    alarm_sections,
    score_alarms,
    score_detections,
    tested,
)
from eegtorch.training.tasks._classification import Classification
from eegtorch.training.tasks._operating_point import OperatingPoint, choose, courses, inner_folds
from eegtorch.training.tasks._task import FoldResult, HeldOut, Scorer, Scores, Section


class Detection(Classification):
    """The :class:`Task` of finding seizures. It is the default for trials with ``timelines``.

    Windows are classified, and the last class's probabilities become events, which are scored too.

    Args:
        rule: How probabilities become events; by default ``epilepsy.EventRule()``.
        alarms_per_hour: If given, inner folds choose a calibration, and the rule's smoothing and
            threshold, for at most so many false alarms.
        inner_folds: The number of those folds.
        same_people: The model is for the people that it is trained on, so those folds hold out
            recordings and not people.
    """

    def __init__(
        self,
        rule: EventRule | None = None,
        alarms_per_hour: float | None = None,
        inner_folds: int = 5,
        same_people: bool = False,
    ) -> None:
        check_non_negative("alarms_per_hour", alarms_per_hour or 0)
        self._rule, self._rate = rule or EventRule(), alarms_per_hour
        self._inner = check_count("inner_folds", inner_folds, 2), same_people

    def _check(self, trials: Trials, what: str) -> None:
        if trials.timelines is None:
            raise InputError("the task finds seizures, so it needs data=seizures without preictal")
        super()._check(trials, what)

    def _model_arguments(self) -> dict[str, Any]:
        return {"detection": self._rule}

    def _search_scores(self) -> list[str]:
        return [*super()._search_scores(), "event_f1"]

    def _search_scorer(self, trials: Trials) -> Scorer:
        """The event F1 is by SzCORE's rules, over the recordings of any length together."""
        by_window = self._scorer(trials)

        def scores(index: Any, answers: Any) -> Scores:
            each = [
                score_events(
                    c.seizures, find_events(c.p, c.onset, c.window, self._rule), c.duration
                )
                for _, c in courses(trials, np.asarray(index), np.asarray(answers)[:, -1])
            ]
            f1 = sum(each[1:], each[0]).f1
            return by_window(index, answers) | {"event_f1": None if np.isnan(f1) else f1}

        return scores

    def _inner_folds(self, trials: Trials, members: Index, train: Index) -> list[Index]:
        return [] if self._rate is None else inner_folds(trials, members, train, *self._inner)

    def _operating_point(self, trials: Trials, index: Index, answers: np.ndarray) -> OperatingPoint:
        return choose(trials, index, answers, self._rule, self._rate or 0.0)

    def _summary(
        self, trials: Trials, results: Sequence[FoldResult]
    ) -> tuple[dict[str, Any], list[Section]]:
        recordings = list(tested(results, trials, self._rule))
        alarms = score_alarms(recordings, HeldOut.of(results, trials), trials, self._scorer(trials))
        alarms["rules"] = {f"{result.group}/{result.name}": result.rule for result in results}
        metrics: dict[str, Any] = {
            "detection": score_detections(recordings),
            "alarms": {"asked_per_hour": self._rate} | alarms,
        }
        sections = super()._summary(trials, results)[1] + alarm_sections(recordings, **metrics)
        if all(result.untuned_rule for result in results):
            before = [
                replace(one, probabilities=one.untuned_probabilities, rule=one.untuned_rule)
                for one in results
            ]
            recordings, held = list(tested(before, trials, self._rule)), HeldOut.of(before, trials)
            metrics["unadapted"] = {
                "detection": score_detections(recordings),
                "alarms": score_alarms(recordings, held, trials, self._scorer(trials)),
            }
            note = "Both on the same held-out recordings, each by its own rule for events."
            sections.insert(0, Section("Before and after adapting", note, adapted_table(metrics)))
        return metrics, sections
