"""The base class of tasks, and what they are given and give back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from eegtorch.data import Trials
from eegtorch.data.internal import Index
from eegtorch.errors import InputError
from eegtorch.training._compat import ALWAYS_SCORED

Scores = dict[str, float | None]
Scorer = Callable[[Any, Any], Scores]  # of some trials, by their indices and their answers


class Score(NamedTuple):
    """How one of a task's scores is shown and compared.

    Attributes:
        title: Its name in tables; None leaves it to ``metrics.json``.
        low: The least that it can be, which bounds its interval.
        high: The most that it can be.
        is_error: Whether less is better. A sweep cannot go by such a score.
    """

    title: str | None
    low: float = 0.0
    high: float = 1.0
    is_error: bool = False


class Section(NamedTuple):
    """A part of ``report.html``.

    Attributes:
        title: Its heading.
        note: A few sentences, shown under the table.
        rows: A table of text, whose first row is the header.
        figures: Pairs of a Matplotlib figure and its caption.
    """

    title: str
    note: str = ""
    rows: Sequence[Sequence[str]] = ()
    figures: Sequence[tuple[Any, str]] = ()


@dataclass
class FoldResult:
    """What is kept of one fold, as plain data. ``test`` indexes the whole data set."""

    group: str
    name: str
    n_train: int
    test: list[int]
    probabilities: Any  # nested lists; with frames an array, (trial, class, frame)
    untuned_probabilities: Any
    epochs: int
    curve: list[dict[str, float]]
    rule: dict[str, float] | None = None  # a seizure model's
    calibration: list[dict[str, Any]] | None = None  # scores by subject and by labelled trials
    untuned_rule: dict[str, float] | None = None  # that of a detector which was adapted


class HeldOut(NamedTuple):
    """All folds' tested trials: their indices, folds, labels and probabilities."""

    trial: np.ndarray
    fold: np.ndarray
    y: np.ndarray
    p: np.ndarray

    @classmethod
    def of(cls, results: Sequence[FoldResult], trials: Trials) -> "HeldOut":
        """Join the folds' results, in their order."""
        index = np.concatenate([result.test for result in results])
        fold = np.repeat(np.arange(len(results)), [len(result.test) for result in results])
        p = np.concatenate([result.probabilities for result in results])
        return cls(index, fold, trials.y.numpy()[index], p)


class Task(ABC):
    """What is learnt from trials: the targets, the loss, the scores and the report's sections.

    To write your own, derive from :class:`Classification`, :class:`Regression`,
    :class:`Detection`, :class:`DenseClassification` or :class:`DenseRegression`, which say what the
    saved model's output means, and replace any public method. Name it in ``task._target_``.

    Attributes:
        scores: A :class:`Score` for each key of :meth:`score`, the main one first.
    """

    scores: Mapping[str, Score]
    _loss_name = "loss"

    def prepare(self, trials: Trials) -> Trials:
        """Choose the trials, and set their ``y`` and ``strata``. By default nothing changes.

        It runs before the split, so it must not fit anything to the labels or the signals.

        Args:
            trials: The whole data set.
        """
        return trials

    @abstractmethod
    def loss(self, output: Tensor, y: Tensor, weights: Tensor | None) -> Tensor:
        """The mean loss of a batch, which tuning lowers and early stopping follows.

        Args:
            output: The model's output, ``(trial, class)``; for a quantity ``(trial, 1)``.
            y: The targets, ``(trial,)``.
            weights: Each class's weight; for a quantity, one over its variance. None is 1.
        """

    @abstractmethod
    def score(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float | None]:
        """Score some held-out trials, with None for a score that they do not define.

        Args:
            y: Their targets, ``(trial,)``.
            answers: The probabilities, ``(trial, class)``, or the quantity, ``(trial, 1)``.
        """

    @abstractmethod
    def report(self, trials: Trials, index: Index, answers: np.ndarray) -> list[Section]:
        """The task's sections of the report.

        Args:
            trials: The whole data set.
            index: The held-out trials of all folds.
            answers: The answers for those, as in :meth:`score`.
        """

    @abstractmethod
    def _check(self, trials: Trials, what: str) -> None:
        """Raise unless a model can be trained on these trials, which messages call ``what``."""

    @abstractmethod
    def _expected_output(self, trials: Trials) -> str:
        """Say what a model must give for a trial, and how to make it do so."""

    @abstractmethod
    def _examples(self, y: np.ndarray, count: int) -> Index:
        """Pick a few trials that span the targets, for a trial fit."""

    @abstractmethod
    def _weights(self, trials: Trials, class_weight: str | None) -> Tensor:
        """Return the ``weights`` of :meth:`loss` for a training set."""

    @abstractmethod
    def _permuted(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the permutation test, return each ``y``'s column of the answers, and its weight."""

    def _refuse_frames(self, trials: Trials) -> None:
        if trials.windowing.frame is not None:
            raise InputError(
                "the task is for whole trials, but the data labels every frame; use "
                "DenseClassification or DenseRegression"
            )

    def _stages(self, stages: Any) -> Any:
        """Return the form of a model's stages that serves this task."""
        return stages

    def _model_arguments(self) -> dict[str, Any]:
        """Return what ``models.Model`` must know of the task."""
        return {}

    def _ranked(self, trials: Trials) -> np.ndarray:
        """Return a mask of the trials that count in a score of ranks."""
        return np.ones(len(trials), bool)

    def _scorer(self, trials: Trials) -> Scorer:
        """Return a function that scores some of the trials."""
        y, ranked = trials.y.numpy(), self._ranked(trials)

        def scores(index: Any, answers: Any) -> Scores:
            own, p, counts = y[index], np.asarray(answers), ranked[index]
            found = dict.fromkeys(ALWAYS_SCORED) | self.score(own, p)
            if not counts.all():
                some = self.score(own[counts], p[counts]) if counts.any() else {}
                found["roc_auc"] = some.get("roc_auc")
            return {k: None if v is None or np.isnan(v) else float(v) for k, v in found.items()}

        return scores

    def _search_scores(self) -> list[str]:
        """Return the names of the scores that a sweep can go by."""
        return [name for name, score in self.scores.items() if not score.is_error]

    def _search_scorer(self, trials: Trials) -> Scorer:
        """As :meth:`_scorer`, with all of those."""
        return self._scorer(trials)

    def _inner_folds(self, trials: Trials, members: Index, train: Index) -> list[Index]:
        """Return the parts of ``train`` on which an operating point is chosen, if one is."""
        return []

    def _operating_point(self, trials: Trials, index: Index, answers: np.ndarray) -> Any:
        """Choose how to use a model, from its answers for the inner folds."""
        return None

    def _summary(
        self, trials: Trials, results: Sequence[FoldResult]
    ) -> tuple[dict[str, Any], list[Section]]:
        """Return the task's own entries of ``metrics.json``, and its sections of the report."""
        held = HeldOut.of(results, trials)
        return {}, self.report(trials, held.trial, held.p)
