"""A class for each trial."""

from collections.abc import Mapping

import numpy as np
import torch
import torch.nn.functional as F
from scipy.stats import rankdata
from torch import Tensor

from eegtorch import plots
from eegtorch.core.numerics.classes import class_weights
from eegtorch.data import Trials
from eegtorch.data.internal import Index
from eegtorch.errors import InputError
from eegtorch.training.tasks._task import Score, Section, Task


class Classification(Task):
    """The :class:`Task` of giving each trial a class. It is the default for trials with classes."""

    scores: Mapping[str, Score] = {
        "roc_auc": Score("ROC AUC"),
        "accuracy": Score("accuracy"),
        "balanced_accuracy": Score(None),
        "kappa": Score("kappa", -1.0),
    }
    _loss_name = "cross-entropy"

    def loss(self, output: Tensor, y: Tensor, weights: Tensor | None) -> Tensor:
        # It is averaged over trials and not over weights, so that batches add up.
        logits = output.to(torch.promote_types(output.dtype, torch.float32))
        weights = None if weights is None else weights.to(logits)
        return F.cross_entropy(logits, y, weights, reduction="sum") / len(y)

    def score(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float | None]:
        present, chosen = np.unique(y), answers.argmax(-1)
        areas = [_area(y == k, answers[:, k]) for k in present if len(present) > 1]
        hits, chance = chosen == y, sum(np.mean(y == k) * np.mean(chosen == k) for k in present)
        return {
            "roc_auc": float(np.mean(areas)) if areas else None,
            "accuracy": float(hits.mean()),
            "balanced_accuracy": float(np.mean([hits[y == k].mean() for k in present])),
            "kappa": float((hits.mean() - chance) / (1 - chance)) if areas else None,
        }

    def report(self, trials: Trials, index: Index, answers: np.ndarray) -> list[Section]:
        y, ranked = trials.y.numpy()[index], self._ranked(trials)[index]
        counts = plots.confusion_matrix(y, answers.argmax(-1), trials.classes)
        curves = plots.roc_curves(y[ranked], answers[ranked], trials.classes)
        pooled = "All folds pooled, so the area differs from the mean over folds above."
        figures = [(counts, "Held-out trials of all folds."), (curves, pooled)]
        note = "Chance is a ROC AUC of 0.5 and a kappa of 0. A fold of one class has neither."
        return [Section("Held-out trials", note, figures=figures)]

    def _check(self, trials: Trials, what: str) -> None:
        self._refuse_frames(trials)
        if trials.regression:
            raise InputError("the task is for classes, but the data has a quantity; use Regression")
        present = set(trials.y.tolist())
        if missing := [name for k, name in enumerate(trials.classes) if k not in present]:
            raise InputError(
                f"{what} has no trial of {', '.join(missing)}; each class must occur in at least "
                "two of the parts that are held out, so add recordings or choose another split"
            )

    def _expected_output(self, trials: Trials) -> str:
        return (
            f"one logit for each of the {len(trials.classes)} classes; end it with a classifier "
            "such as eegtorch.classifiers.LDA"
        )

    def _examples(self, y: np.ndarray, count: int) -> Index:
        return np.concatenate([np.flatnonzero(y == k)[:count] for k in np.unique(y)])

    def _weights(self, trials: Trials, class_weight: str | None) -> Tensor:
        return class_weights(trials.y, len(trials.classes), class_weight).float()

    def _permuted(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return y, 1 / np.bincount(y)[y]

    def _ranked(self, trials: Trials) -> np.ndarray:
        """A corpus that holds one class does not count, as a model could know its amplifier."""
        if trials.corpus is None:
            return super()._ranked(trials)
        y = trials.y.numpy()
        mixed = [name for name in set(trials.corpus) if len(set(y[trials.corpus == name])) > 1]
        return np.isin(trials.corpus, mixed or trials.corpus)


def _area(is_positive: np.ndarray, evidence: np.ndarray) -> float:
    """The ROC AUC. scikit-learn's takes ten times as long, and an interval needs hundreds."""
    count = int(is_positive.sum())
    excess = rankdata(evidence)[is_positive].sum() - count * (count + 1) / 2
    return float(excess / (count * (len(evidence) - count)))
