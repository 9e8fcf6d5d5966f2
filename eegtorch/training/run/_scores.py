"""Scores of held-out predictions, and their summary."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy.stats import rankdata

from eegtorch import __version__
from eegtorch.data import Trials

SCORE_NAMES = ("roc_auc", "accuracy", "balanced_accuracy")
REGRESSION_NAMES = ("r", "r2", "mae")


def score_names(trials: Trials) -> tuple[str, ...]:
    """Those that these trials have. The first three are in every run's metrics, if only as None."""
    return REGRESSION_NAMES if trials.regression else (*SCORE_NAMES, "kappa")


@dataclass
class FoldResult:
    """What is kept of one fold, as plain data. ``test`` indexes the whole data set."""

    group: str
    name: str
    n_train: int
    test: list[int]
    probabilities: list[list[float]]
    untuned_probabilities: list[list[float]]
    epochs: int
    curve: list[dict[str, float]]
    rule: dict[str, float] | None = None  # a seizure model's
    calibration: list[dict[str, Any]] | None = None  # scores by subject and by labelled trials


def score(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float | None]:
    """ROC AUC is the mean of each present class against the rest; None with one class only."""
    if y.dtype.kind == "f":
        return dict.fromkeys(SCORE_NAMES) | _regression(y.astype(float), probabilities[:, 0])
    present, chosen = np.unique(y), probabilities.argmax(-1)
    areas = [_area(y == k, probabilities[:, k]) for k in present if len(present) > 1]
    hits, chance = chosen == y, sum(np.mean(y == k) * np.mean(chosen == k) for k in present)
    return {
        "roc_auc": float(np.mean(areas)) if areas else None,
        "accuracy": float(hits.mean()),
        "balanced_accuracy": float(np.mean([hits[y == k].mean() for k in present])),
        "kappa": float((hits.mean() - chance) / (1 - chance)) if areas else None,
    }


def _area(is_positive: np.ndarray, evidence: np.ndarray) -> float:
    """From the rank sum. scikit-learn's takes ten times as long, and an interval needs hundreds."""
    count = int(is_positive.sum())
    excess = rankdata(evidence)[is_positive].sum() - count * (count + 1) / 2
    return float(excess / (count * (len(evidence) - count)))


def _regression(y: np.ndarray, found: np.ndarray) -> dict[str, float | None]:
    varies = np.ptp(y) > 0
    return {
        "r": (float(np.corrcoef(y, found)[0, 1]) if np.ptp(found) else 0.0) if varies else None,
        "r2": float(1 - np.mean((y - found) ** 2) / y.var()) if varies else None,
        "mae": float(np.abs(y - found).mean()),
    }


def is_ranked(trials: Trials, index: Any) -> np.ndarray:
    """Which of them count in a ROC AUC.

    A corpus that holds one class does not, as a model could know it by its amplifier.
    """
    if trials.corpus is None:
        return np.ones(len(index), bool)
    y = trials.y.numpy()
    mixed = [name for name in set(trials.corpus) if len(set(y[trials.corpus == name])) > 1]
    return np.isin(trials.corpus[index], mixed or trials.corpus)


def score_trials(trials: Trials, index: Any, probabilities: Any) -> dict[str, float | None]:
    """:func:`score` of those trials, with the ROC AUC of those that count in it."""
    return score_ranked(
        trials.y.numpy()[index], np.asarray(probabilities), is_ranked(trials, index)
    )


def score_ranked(y: np.ndarray, p: np.ndarray, ranked: np.ndarray) -> dict[str, float | None]:
    """:func:`score`, with the ROC AUC of the ``ranked`` trials alone."""
    if ranked.all():
        return score(y, p)
    area = score(y[ranked], p[ranked])["roc_auc"] if ranked.any() else None
    return score(y, p) | {"roc_auc": area}


def summarize(results: Sequence[FoldResult], trials: Trials) -> dict[str, Any]:
    """The scores in ``metrics.json``: means over all folds, over each group's, and each fold."""
    folds = [
        {
            "subject": result.group,
            "fold": result.name,
            **score_trials(trials, result.test, result.probabilities),
            "before_tuning": score_trials(trials, result.test, result.untuned_probabilities),
            "epochs": result.epochs,
            "n_train": result.n_train,
            "n_test": len(result.test),
        }
        for result in results
    ]
    names = dict.fromkeys(result.group for result in results)
    subjects = {name: _means([f for f in folds if f["subject"] == name]) for name in names}
    return {**_means(folds), "subjects": subjects, "folds": folds}


def _means(folds: list[dict[str, Any]]) -> dict[str, Any]:
    def over(rows: list[dict[str, Any]], name: str, statistic: Any) -> float | None:
        values = [row[name] for row in rows if row[name] is not None]
        return float(statistic(values)) if values else None

    untuned = [fold["before_tuning"] for fold in folds]
    names = list(untuned[0])
    return {
        **{name: over(folds, name, np.mean) for name in names},
        "std": {name: over(folds, name, np.std) for name in names},
        "before_tuning": {name: over(untuned, name, np.mean) for name in names},
        "n_folds": len(folds),
    }


def versions() -> dict[str, str]:
    """Of the packages that a result depends on."""
    packages = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "mne")
    found = {name: version(name) for name in packages}
    return {"eegtorch": __version__, "python": platform.python_version(), **found}
