"""The summary of the folds' scores."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from eegtorch import __version__
from eegtorch.training.tasks._task import FoldResult, Scorer


def summarize(results: Sequence[FoldResult], score: Scorer) -> dict[str, Any]:
    """The scores in ``metrics.json``: means over all folds, over each group's, and each fold."""
    folds = [
        {
            "subject": result.group,
            "fold": result.name,
            **score(result.test, result.probabilities),
            "before_tuning": score(result.test, result.untuned_probabilities),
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
