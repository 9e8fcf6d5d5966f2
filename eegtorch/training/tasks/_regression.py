"""A quantity for each trial."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from scipy.stats import rankdata
from torch import Tensor, nn

from eegtorch.classifiers import Ridge, TargetScale
from eegtorch.core.numerics.safe import divide
from eegtorch.data import Trials
from eegtorch.data.internal import Index
from eegtorch.errors import InputError
from eegtorch.models import Pipeline
from eegtorch.plots.internal import predicted_against_true
from eegtorch.training.tasks._task import Score, Section, Task

_RIDGE, _SCALE = ({"_target_": f"eegtorch.classifiers.{name}"} for name in ("Ridge", "TargetScale"))
_CLASSIFIERS = ("LDA", "LogisticRegression", "SVM", "KernelFisher", "MLP")
_COUNTERPARTS: dict[str, Any] = {
    **{f"eegtorch.classifiers.{name}": _RIDGE for name in _CLASSIFIERS},
    "eegtorch.spatial.ClassContrast": None,
}


class Regression(Task):
    """The :class:`Task` of predicting a quantity. It is the default for trials that have one.

    A model for classes is converted: its classifier becomes ``classifiers.Ridge``, ``spatial.CSP``
    becomes ``spatial.SPoC``, and a network gains ``classifiers.TargetScale``.
    """

    scores: Mapping[str, Score] = {
        "r": Score("correlation", -1.0),
        "r2": Score("R²", -np.inf),
        "mae": Score("mean absolute error", 0.0, np.inf, is_error=True),
    }
    _loss_name = "squared error over variance"

    def loss(self, output: Tensor, y: Tensor, weights: Tensor | None) -> Tensor:
        found = output[:, 0].to(torch.promote_types(output.dtype, torch.float32))
        return F.mse_loss(found, y.to(found)) * (1 if weights is None else weights[0].to(found))

    def score(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float | None]:
        y, found, varies = y.astype(float), answers[:, 0], np.ptp(y) > 0
        return {
            "r": (float(np.corrcoef(y, found)[0, 1]) if np.ptp(found) else 0.0) if varies else None,
            "r2": float(1 - np.mean((y - found) ** 2) / y.var()) if varies else None,
            "mae": float(np.abs(y - found).mean()),
        }

    def report(self, trials: Trials, index: Index, answers: np.ndarray) -> list[Section]:
        figure = predicted_against_true(trials.y.numpy()[index], answers[:, 0], trials.classes[0])
        note = "The correlation and R² are not defined for a fold that holds one value."
        return [Section("Held-out trials", note, figures=[(figure, "Those of all folds.")])]

    def _check(self, trials: Trials, what: str) -> None:
        self._refuse_frames(trials)
        if not trials.regression:
            raise InputError(
                "the task is for a quantity, but the data has classes; pass data.regression=true"
            )
        if trials.y.min() == trials.y.max():
            raise InputError(
                f"{what} has only one value of {trials.classes[0]}; add recordings or choose "
                "another split"
            )

    def _expected_output(self, trials: Trials) -> str:
        return "one number; end it with eegtorch.classifiers.Ridge"

    def _examples(self, y: np.ndarray, count: int) -> Index:
        return np.unique(y.argsort()[np.r_[:count, -count:0] % len(y)])

    def _weights(self, trials: Trials, class_weight: str | None) -> Tensor:
        return divide(trials.y.new_ones(1), trials.y.var(correction=0))

    def _permuted(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(y), int), rankdata(y)

    def _model_arguments(self) -> dict[str, Any]:
        return {"regression": True}

    def _stages(self, stages: Any) -> Any:
        if _is_scaled(stages := _converted(stages)):
            return stages
        return {**stages, "target": _SCALE} if isinstance(stages, Mapping) else [*stages, _SCALE]


def _converted(item: Any) -> Any:
    if isinstance(item, list | tuple):
        return list(map(_converted, item))
    if not isinstance(item, Mapping):
        return item
    if (name := item.get("_target_")) in _COUNTERPARTS:
        return _COUNTERPARTS[name]
    found = {key: _converted(value) for key, value in item.items()}
    return (
        found | {"_target_": "eegtorch.spatial.SPoC"} if name == "eegtorch.spatial.CSP" else found
    )


def _is_scaled(item: Any) -> bool:
    """Whether it ends in a stage that gives the target's own unit."""
    if isinstance(item, nn.Module):
        if isinstance(item, Pipeline | nn.Sequential):
            return _is_scaled(item[-1])
        recipe = getattr(item, "recipe", None)  # of a pipeline's stage that is not built yet
        return issubclass(getattr(recipe, "cls", type(item)), Ridge | TargetScale)
    if isinstance(item, Mapping) and "_target_" in item:
        inner = item.get("stages") or item.get("members")
        return (
            _is_scaled(inner)
            if inner
            else item["_target_"] in (_RIDGE["_target_"], _SCALE["_target_"])
        )
    parts = [
        part for part in (item.values() if isinstance(item, Mapping) else item) if part is not None
    ]
    return bool(parts) and _is_scaled(parts[-1])
