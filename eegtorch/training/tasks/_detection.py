"""Events in continuous recordings, found from the classes of sliding windows or of frames."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core.checks import check_count, check_non_negative
from eegtorch.data import Trials
from eegtorch.data.internal import Index
from eegtorch.epilepsy import EventRule, find_events, score_events
from eegtorch.errors import InputError
from eegtorch.models.internal import IGNORED
from eegtorch.training.tasks._alarms import (
    adapted_table,
    alarm_sections,
    score_alarms,
    score_detections,
    tested,
)
from eegtorch.training.tasks._classification import Classification
from eegtorch.training.tasks._dense import DenseClassification
from eegtorch.training.tasks._operating_point import (
    OperatingPoint,
    choose,
    courses,
    inner_folds,
    labels_of,
)
from eegtorch.training.tasks._task import FoldResult, HeldOut, Scorer, Scores, Section, Task


class FindsSeizures(Task):
    """What the tasks share whose last class's probabilities become seizures."""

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
        super()._check(trials, what)  # type: ignore[safe-super]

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


class Detection(FindsSeizures, Classification):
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


class DenseDetection(FindsSeizures, DenseClassification):
    """:class:`Detection` for a model that labels every frame, as with ``data.frame``.

    Its loss mines the hard background: a frame of background weighs 1 plus half the probability
    of a seizure that it gets.

    Args:
        rule: How probabilities become events; by default ``epilepsy.EventRule()``.
        alarms_per_hour: If given, inner folds choose a calibration and the rule's threshold, for at
            most so many false alarms.
        inner_folds: The number of those folds.
        same_people: Whether those folds hold out recordings and not people.
    """

    scores = Classification.scores
    _rule: EventRule

    def loss(self, output: Tensor, y: Tensor, weights: Tensor | None) -> Tensor:
        logits = output.to(torch.promote_types(output.dtype, torch.float32))
        own = None if weights is None else weights.to(logits)
        losses = F.cross_entropy(logits, y.long(), own, reduction="none", ignore_index=IGNORED)
        shares = (y != IGNORED) + (y == 0) * logits.detach().softmax(1)[:, -1] / 2
        return (losses * shares).sum() / shares.sum().clamp(min=1)

    def score(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float | None]:
        return Classification().score(y, answers)

    def report(self, trials: Trials, index: Index, answers: np.ndarray) -> list[Section]:
        return []

    def _scorer(self, trials: Trials) -> Scorer:
        """A corpus without seizures is left out of the ROC AUC, as its amplifier gives it away."""
        corpora = np.zeros(len(trials)) if trials.corpus is None else trials.corpus
        is_ranked = np.isin(corpora, corpora[trials._strata.numpy() > 0])

        def scores(index: Any, answers: Any) -> Scores:
            y, p = labels_of(trials, np.asarray(index)), np.moveaxis(np.asarray(answers), 1, -1)
            found, ranked = self.score(y[y >= 0], p[y >= 0]), (y >= 0) & is_ranked[index, None]
            found["roc_auc"] = self.score(y[ranked], p[ranked])["roc_auc"] if ranked.any() else None
            return {k: None if v is None or np.isnan(v) else float(v) for k, v in found.items()}

        return scores
