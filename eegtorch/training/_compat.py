"""All that exists only so that what earlier releases stored still opens and goes on."""

from typing import Any

import torch

MONITOR_KEY = "_Monitor"  # under which a checkpoint holds the learning curve
ALWAYS_SCORED = ("roc_auc", "accuracy", "balanced_accuracy")  # in every run's metrics, if as None
OF_INPUT = "input-"  # a digest without this mark may be of trials that were simulated or aligned
# A best.yaml without ``model.tuning`` has one of these, unless its sweep asked for tuning.
SUGGESTED_TUNING: list[dict[str, Any]] = [
    {"lr": 0.005, "patience": 2},
    {"lr": 0.001, "patience": 2},
    {"lr": 0.01, "patience": 2, "batch_size": 128},
]
_WITH_A_GRID = tuple(f"eegtorch.data.load_{name}" for name in ("folder", "eegmmidb", "tapping"))


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Complete a stored config. Without ``data.grid``, windows counted from a recording's start."""
    data = stored["data"]
    slides = data.get("_target_") in _WITH_A_GRID and data.get("window") is not None
    return stored | {"data": {"grid": "recording"} | data} if slides else stored


def score_titles(metrics: dict[str, Any]) -> dict[str, str]:
    """Return the titles of a run's scores, also from metrics that do not hold them."""
    classes = {"roc_auc": "ROC AUC", "accuracy": "accuracy", "kappa": "kappa"}
    quantity = {"r": "correlation", "r2": "R²", "mae": "mean absolute error"}
    return metrics.get("score_titles") or (quantity if metrics.get("regression") else classes)


def skip_loader_draw(epoch: int) -> None:
    """Draw the number that the data loader once took, so that a seed keeps its weights."""
    if epoch > 0:
        torch.empty((), dtype=torch.int64).random_()
