"""A class or some quantities for every frame."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch import plots
from eegtorch.core.checks import check_fraction
from eegtorch.core.numerics.safe import divide
from eegtorch.data import Event, Trials
from eegtorch.data.internal import Index
from eegtorch.epilepsy import EventRule
from eegtorch.errors import InputError
from eegtorch.inference.internal import count_matches, frame_events, runs_of
from eegtorch.models.internal import IGNORED
from eegtorch.training._compat import ALWAYS_SCORED
from eegtorch.training.tasks._classification import Classification
from eegtorch.training.tasks._regression import Regression
from eegtorch.training.tasks._stretches import (
    Stretch,
    event_figures,
    quantity_figures,
    stretches,
)
from eegtorch.training.tasks._task import Score, Scorer, Scores, Section, Task

CENTRING = {"_target_": "eegtorch.evoked.Baseline", "interval": None}


class Dense(Task):
    """What the tasks with a target for every frame share."""

    def _check(self, trials: Trials, what: str) -> None:
        if trials.windowing.frame is None or trials.regression != isinstance(self, DenseRegression):
            kind = "quantities" if isinstance(self, DenseRegression) else "events"
            raise InputError(f"the task labels every frame, so it needs data=series with {kind}")

    def _expected_output(self, trials: Trials) -> str:
        return (
            f"{len(trials.classes)} values for each of its {trials.y.shape[-1]} frames; use "
            "model=unet, or end a network that keeps time with eegtorch.networks.FrameHead"
        )

    def _examples(self, y: np.ndarray, count: int) -> Index:
        return np.unique(np.linspace(0, len(y) - 1, count).astype(int))

    def _permuted(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise InputError("neighbouring frames are alike, so their labels cannot be permuted")

    def _ranked(self, trials: Trials) -> np.ndarray:
        return np.zeros(len(trials), bool)

    def _stages(self, stages: Any) -> Any:
        """Leave out the centring of ``causal=true``: a window's mean holds its future."""
        if isinstance(stages, Mapping):
            return {name: stage for name, stage in stages.items() if stage != CENTRING}
        return [stage for stage in stages if stage != CENTRING]

    def _scorer(self, trials: Trials) -> Scorer:
        def scores(index: Any, answers: Any) -> Scores:
            parts = stretches(trials, np.asarray(index), np.asarray(answers))
            found = self.score(*_labelled(parts)) | self._by_event(trials, parts)
            found = dict.fromkeys(ALWAYS_SCORED) | found
            return {k: None if v is None or np.isnan(v) else float(v) for k, v in found.items()}

        return scores

    def _by_event(self, trials: Trials, parts: list[Stretch]) -> Scores:
        return {}


def _labelled(parts: list[Stretch]) -> tuple[np.ndarray, np.ndarray]:
    kept = [(part.y[part.known], part.answers[part.known]) for part in parts]
    return np.concatenate([y for y, _ in kept]), np.concatenate([p for _, p in kept])


class DenseClassification(Dense):
    """The :class:`Task` of giving every frame a class. It is the default for ``data=series``.

    :meth:`loss` takes ``(trial, class, frame)`` and ``(trial, frame)``. :meth:`score` takes the
    labelled frames as if they were trials.

    Args:
        rule: For data with a background, how the other classes' probabilities become events,
            which are then scored too.
        overlap: A found event matches a true one of its class if they share at least this part of
            their union. Each is matched once.
    """

    _loss_name = "cross-entropy"

    def __init__(self, rule: EventRule | None = None, overlap: float = 0.2) -> None:
        self._rule, self._overlap = rule, check_fraction("overlap", overlap)
        of_events = {
            f"event_{k.lower()}": Score(f"event {k}") for k in ("F1", "precision", "recall")
        }
        self.scores = {
            **(
                of_events | {"sample_f1": Score("sample F1")}
                if rule
                else {"macro_f1": Score("macro-F1")}
            ),
            "kappa": Score("kappa", -1.0),
            "accuracy": Score(None if rule else "accuracy"),
            **dict.fromkeys(("roc_auc", "balanced_accuracy"), Score(None)),
        }

    def loss(self, output: Tensor, y: Tensor, weights: Tensor | None) -> Tensor:
        logits = output.to(torch.promote_types(output.dtype, torch.float32))
        weights = None if weights is None else weights.to(logits)
        total = F.cross_entropy(logits, y.long(), weights, reduction="sum", ignore_index=IGNORED)
        return total / (y != IGNORED).sum().clamp(min=1)

    def score(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float | None]:
        chosen, counted = answers.argmax(-1), range(bool(self._rule), answers.shape[-1])
        sizes = {k: np.sum(y == k) + np.sum(chosen == k) for k in counted}
        each = [2 * np.sum((y == k) & (chosen == k)) / size for k, size in sizes.items() if size]
        name = "sample_f1" if self._rule else "macro_f1"
        return Classification().score(y, answers) | {name: float(np.mean(each)) if each else None}

    def report(self, trials: Trials, index: Index, answers: np.ndarray) -> list[Section]:
        parts = stretches(trials, index, answers)
        y, p = _labelled(parts)
        counts = plots.confusion_matrix(y, p.argmax(-1), trials.classes)
        note = "Chance is a kappa of 0. Frames without a label are left out of every score."
        if self._rule:
            note += f" Events match if they share {self._overlap:.0%} of their union."
        figures = event_figures(trials, parts, list(self._events(trials, parts)))
        return [
            Section("Held-out frames", note, figures=[(counts, "Frames of all folds."), *figures])
        ]

    def _events(
        self, trials: Trials, parts: list[Stretch]
    ) -> Iterator[tuple[list[Event], list[Event]]]:
        """Yield each stretch's true and found events, in seconds from its start."""
        frame, names = float(trials.windowing.frame or 0), trials.classes
        for part in parts:
            runs = (run for run in runs_of(part.y) if run[2] or not self._rule)
            true = [Event(a * frame, (b - a) * frame, names[k]) for a, b, k in runs]
            p = np.where(part.known[:, None], part.answers, np.nan)
            yield true, frame_events(p, frame, names, self._rule)

    def _by_event(self, trials: Trials, parts: list[Stretch]) -> Scores:
        if not self._rule:
            return {}
        counts = [
            (count_matches(true, found, self._overlap), len(true), len(found))
            for true, found in self._events(trials, parts)
        ]
        hits, n_true, n_found = np.sum(counts, 0)
        return {
            "event_f1": 2 * hits / (n_true + n_found) if n_true + n_found else None,
            "event_precision": hits / n_found if n_found else None,
            "event_recall": hits / n_true if n_true else None,
        }

    def _check(self, trials: Trials, what: str) -> None:
        super()._check(trials, what)
        if int((self._counts(trials) > 0).sum()) < 2:
            raise InputError(
                f"{what} has frames of one class only; add recordings, or split otherwise"
            )

    def _counts(self, trials: Trials) -> Tensor:
        return torch.stack([(trials.y == k).sum() for k in range(len(trials.classes))]).float()

    def _weights(self, trials: Trials, class_weight: str | None) -> Tensor:
        counts = self._counts(trials)
        if class_weight is None:
            return torch.ones_like(counts)
        return counts.sum() / (counts > 0).sum() / counts.masked_fill(counts == 0, counts.max())

    def _model_arguments(self) -> dict[str, Any]:
        return {"detection": self._rule}


class DenseRegression(Dense):
    """The :class:`Task` of predicting quantities for every frame, such as forces.

    :meth:`loss` takes two ``(trial, quantity, frame)``, and :meth:`score` two
    ``(frame, quantity)``. Each score is the mean over the quantities.
    """

    scores: Mapping[str, Score] = Regression.scores
    _loss_name = Regression._loss_name

    def loss(self, output: Tensor, y: Tensor, weights: Tensor | None) -> Tensor:
        found, known = output.to(torch.promote_types(output.dtype, torch.float32)), y.isfinite()
        errors = (found - y.to(found).nan_to_num(0, 0, 0)).square() * known
        errors = errors if weights is None else errors * weights.to(found)[:, None]
        return errors.sum() / known.sum().clamp(min=1)

    def score(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float | None]:
        each = [one for one in self._each(y, answers) if one]
        known = {k: [one[k] for one in each if one[k] is not None] for k in Regression.scores}
        return {
            k: float(np.mean(np.array(values))) if values else None for k, values in known.items()
        }

    def _each(self, y: np.ndarray, answers: np.ndarray) -> list[Scores]:
        return [
            Regression().score(y[own, k], answers[own, k, None]) if own.any() else {}
            for k, own in enumerate(np.isfinite(y).T)
        ]

    def report(self, trials: Trials, index: Index, answers: np.ndarray) -> list[Section]:
        parts, scores = stretches(trials, index, answers), Regression.scores
        rows = [
            [name, *("n/a" if (value := one.get(k)) is None else f"{value:.3g}" for k in scores)]
            for name, one in zip(trials.classes, self._each(*_labelled(parts)), strict=True)
        ]
        rows.insert(0, ["quantity", *(str(score.title) for score in scores.values())])
        return [
            Section("Held-out frames", "All folds pooled.", rows, quantity_figures(trials, parts))
        ]

    def _check(self, trials: Trials, what: str) -> None:
        super()._check(trials, what)
        for name, weight in zip(trials.classes, self._weights(trials, None), strict=True):
            if not weight > 0:
                raise InputError(
                    f"{what} has only one value of {name}; leave it out, or add recordings"
                )

    def _weights(self, trials: Trials, class_weight: str | None) -> Tensor:
        y = trials.y.transpose(0, 1).flatten(1).double()
        variance = (y - y.nanmean(1, keepdim=True)).square().nanmean(1).nan_to_num()
        return divide(torch.ones_like(variance), variance).float()

    def _model_arguments(self) -> dict[str, Any]:
        return {"regression": True}
