"""Logistic regression with a ridge penalty."""

import warnings
from functools import partial
from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.classifiers._linear import LinearClassifier
from eegtorch.core import Fitted, full_precision
from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.classes import class_weights
from eegtorch.core.numerics.solving import conjugate_gradients

_MOST_STEPS = 200
_MOST_FACTORISED = 1000  # trials or features; beyond both, that costs more than it saves


class LogisticRegression(LinearClassifier):
    """Multinomial logistic regression with a ridge penalty.

    ``fit`` minimises the summed cross-entropy plus ``|w|^2 / (2 C)`` by Newton's method, on the
    data's device. It works in the span of the trials, so the cost hardly grows with the number of
    features. Gradient tuning keeps the same penalty, and so starts from a stationary point of its
    own loss.

    Args:
        C: Inverse strength of the penalty. Its effect depends on the features' scale, so
            standardise features that are in physical units.
        class_weight: ``"balanced"`` gives every class the same total weight; None gives every trial
            the same weight.
        learnable: Let gradients move the weights.

    Example:
        A stronger penalty, which is a smaller ``C``, gives less confident probabilities.

        >>> import torch
        >>> from eegtorch import classifiers
        >>> x, y = torch.tensor([[-2.0], [-1.0], [1.0], [2.0]]), torch.tensor([0, 0, 1, 1])
        >>> for C in (1.0, 0.1):
        ...     model = classifiers.LogisticRegression(C=C).fit(x, y)
        ...     print(C, f"{model(torch.tensor([1.5])).softmax(-1)[1]:.2f}")
        1.0 0.82
        0.1 0.59
    """

    def __init__(
        self, *, C: float = 1.0, class_weight: str | None = None, learnable: bool = True
    ) -> None:
        super().__init__(class_weight, learnable)
        self.C = check_positive("C", C)
        self._strength = Fitted("LogisticRegression")

    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the weights with the least penalised cross-entropy.

        Args:
            x: Training features, ``(trial, feature)``.
            y: Class numbers from 0, ``(trial,)``.
        """
        return self._fit_weighted(x, y, None)

    @torch.no_grad()
    @full_precision
    def _fit_weighted(self, x: Tensor, y: Tensor | None, weights: Tensor | None) -> Self:
        """``weights`` of the trials take the place of ``class_weight``."""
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
        if weights is None:
            weights = class_weights(y, n_classes, self.class_weight)[y]
        solve = _by_scikit_learn if x.is_cpu else _by_newton
        weight, bias = solve(reduced, y, weights.to(reduced), self.C * size**2)
        weight = weight / size
        if not is_large:
            weight = F.pad(weight, (0, x.shape[1] - reduced.shape[1]))
            weight = torch.ormqr(reflections[:, : len(scales)], scales, weight.T).T
        if n_classes == 2:  # one log-odds, shared between two logits
            weight, bias = torch.cat([-weight, weight]) / 2, torch.cat([-bias, bias]) / 2
        self._set(x, weight, bias)
        self._strength.set(x.new_tensor([(1 if n_classes == 2 else 0.5) / (self.C * len(x))]))
        return self

    def penalty(self) -> Tensor:
        """The ridge penalty, per training trial."""
        return (self._strength() * self.weight().square().sum()).squeeze(0)


def _by_scikit_learn(x: Tensor, y: Tensor, weights: Tensor, C: float) -> tuple[Tensor, Tensor]:
    """``C`` multiplies the trials' weights, since its own name depends on the version."""
    from sklearn.linear_model import LogisticRegression as Solver

    solver = Solver(solver="newton-cg", tol=1e-9, max_iter=200)
    solver.fit(x.numpy(), y.numpy(), C * weights.numpy())
    return torch.as_tensor(solver.coef_), torch.as_tensor(solver.intercept_)


def _by_newton(x: Tensor, y: Tensor, weights: Tensor, C: float) -> tuple[Tensor, Tensor]:
    """Truncated Newton steps, on a GPU. As in scikit-learn, two classes get one row of log-odds."""
    truth, design = F.one_hot(y).to(x), F.pad(x, (0, 1), value=1.0)
    shares, is_binary = (weights / weights.sum())[:, None], truth.shape[1] == 2
    ridge = F.pad(x.new_ones(x.shape[1]), (0, 1)) * (1 + is_binary) / (C * weights.sum())

    def loss(w: Tensor) -> Tensor:
        return (ridge * w.square()).sum() / 2 - (
            shares * truth * (design @ w.T).log_softmax(-1)
        ).sum()

    def curvature(p: Tensor, step: Tensor) -> Tensor:
        change = p * (design @ step.mT)
        return (shares * (change - p * change.sum(-1, keepdim=True))).mT @ design + ridge * step

    w = x.new_zeros(truth.shape[1], design.shape[1])
    for _ in range(_MOST_STEPS):
        p = (design @ w.T).softmax(-1)
        slope = (shares * (p - truth)).T @ design + ridge * w
        step = conjugate_gradients(partial(curvature, p), torch.clone, -slope[None], 100, True)[0]
        step = step - step.mean(0)  # what all logits share changes nothing
        gain, now = float(-(slope * step).sum()), loss(w)
        if gain <= 1e-13 * float(now):
            break
        length = 1.0
        while length > 1e-6 and loss(w + length * step) > now - 1e-4 * length * gain:
            length /= 2
        w = w + length * step
    else:
        warnings.warn(
            f"logistic regression did not converge in {_MOST_STEPS} steps; lower C",
            RuntimeWarning,
            stacklevel=2,
        )
    w = w.diff(dim=0) if is_binary else w
    return w[:, :-1], w[:, -1]
