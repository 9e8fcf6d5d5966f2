"""Logistic regression with a ridge penalty."""

from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.classifiers._linear import LinearClassifier
from eegtorch.core import Fitted, full_precision
from eegtorch.core.checks import check_positive

_MOST_FACTORISED = 1000  # trials or features; beyond both, that costs more than it saves


class LogisticRegression(LinearClassifier):
    """Multinomial logistic regression. scikit-learn's Newton solver finds the optimum.

    It minimises the summed cross-entropy plus ``|w|^2 / (2 C)``, in the span of the trials, so
    that the cost hardly grows with the number of features. Tuning keeps the same penalty, and so
    starts from a stationary point of its own loss.

    Args:
        C: Inverse strength of the penalty. It depends on the features' scale, so standardise
            features that are in physical units.
        class_weight: ``"balanced"`` makes every class weigh the same in all; None every trial.
        learnable: Let gradients move the weights.
    """

    def __init__(
        self, *, C: float = 1.0, class_weight: str | None = None, learnable: bool = True
    ) -> None:
        super().__init__(class_weight, learnable)
        self.C = check_positive("C", C)
        self._strength = Fitted("LogisticRegression")

    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Fit on ``(trial, feature)``."""
        return self._fit_weighted(x, y, None)

    @torch.no_grad()
    @full_precision
    def _fit_weighted(self, x: Tensor, y: Tensor | None, weights: Tensor | None) -> Self:
        """``weights`` of the trials take the place of ``class_weight``."""
        from sklearn.linear_model import LogisticRegression as Solver

        y, n_classes = self._check_fit(x, y)
        exact = x.to(torch.float64, copy=True)
        exact -= exact.mean(0)
        is_large = min(x.shape) > _MOST_FACTORISED
        if is_large:
            reduced, largest = exact, float(torch.linalg.matrix_norm(exact))
        else:  # a QR factorisation, whose Q is only ever applied to the weights
            reflections, scales = torch.geqrf(exact.T)
            reduced = reflections[: len(scales)].triu().T
            largest = float(torch.linalg.matrix_norm(reduced.T, 2))
        # Scaling the features by 1 / size and C by size^2 leaves the optimum, and makes the
        # solver's tolerance mean the same in any unit.
        size = max(largest / len(x) ** 0.5, 1e-4 / self.C**0.5)
        reduced /= size
        solver = Solver(
            C=self.C * size**2,
            class_weight=self.class_weight if weights is None else None,
            solver="newton-cg",
            tol=1e-9,
            max_iter=200,
        ).fit(
            reduced.cpu().numpy(),
            y.cpu().numpy(),
            None if weights is None else weights.cpu().numpy(),
        )
        weight = torch.as_tensor(solver.coef_).to(reduced) / size
        if not is_large:
            weight = F.pad(weight, (0, x.shape[1] - reduced.shape[1]))
            weight = torch.ormqr(reflections[:, : len(scales)], scales, weight.T).T
        bias = torch.as_tensor(solver.intercept_)
        if n_classes == 2:  # one log-odds, shared between two logits
            weight, bias = torch.cat([-weight, weight]) / 2, torch.cat([-bias, bias]) / 2
        self._set(x, weight, bias)
        self._strength.set(x.new_tensor([(1 if n_classes == 2 else 0.5) / (self.C * len(x))]))
        return self

    def penalty(self) -> Tensor:
        """The ridge penalty, per training trial."""
        return (self._strength() * self.weight().square().sum()).squeeze(0)
