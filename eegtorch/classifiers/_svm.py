"""Support vector machines: scikit-learn solves, and the result runs in torch."""

from itertools import combinations
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from eegtorch.classifiers._classifier import Classifier
from eegtorch.core import Fitted, check_signal, full_precision
from eegtorch.core.checks import check_choice, check_positive, check_size
from eegtorch.errors import InputError


class SVM(Classifier):
    """A soft-margin support vector machine, equal to scikit-learn's ``SVC``.

    For two classes, the difference of the two logits is its decision function. For more classes,
    each pair of classes has a machine. A class's logit is then its number of votes plus a
    tie-breaking term below 1/3, and only that term has a gradient. The softmax of the logits ranks
    trials, but it is a probability only if ``calibrated``.

    Args:
        kernel: ``"rbf"`` for the Gaussian kernel ``exp(-gamma |x - y|^2)``, or ``"linear"``.
        C: Cost of a margin violation. With the linear kernel its effect depends on the features'
            scale.
        gamma: The sharpness of the RBF kernel. None is scikit-learn's ``"scale"``, which suits
            features in any unit.
        class_weight: ``"balanced"`` gives every class the same total weight; None gives every trial
            the same weight.
        calibrated: For two classes, scale the logits by Platt's method. The scale is
            cross-validated on five consecutive parts of the training set, so that neighbouring
            windows mostly stay together.
        learnable: Let gradients move the coefficients of the support vectors, and the biases.

    Example:
        The RBF kernel separates a disc from its surroundings, which no straight line can.

        >>> import torch
        >>> from eegtorch import classifiers
        >>> x = torch.randn(200, 2, generator=torch.Generator().manual_seed(0))
        >>> svm = classifiers.SVM().fit(x, (x.norm(dim=-1) > 1).long())
        >>> svm(torch.tensor([[-2.0, 0.0], [0.0, 0.0], [2.0, 0.0]])).argmax(-1)
        tensor([1, 0, 1])
    """

    def __init__(
        self,
        *,
        kernel: str = "rbf",
        C: float = 1.0,
        gamma: float | None = None,
        class_weight: str | None = None,
        calibrated: bool = False,
        learnable: bool = False,
    ) -> None:
        super().__init__(class_weight)
        check_choice("kernel", kernel, ("rbf", "linear"))
        self.kernel, self.C = kernel, check_positive("C", C)
        self.calibrated = calibrated
        self.gamma = None if gamma is None else check_positive("gamma", gamma)
        self.mean, self.gain, self.vectors, self.pairs = (Fitted("SVM") for _ in range(4))
        self.weight = Fitted("SVM", learnable=learnable)
        self.bias = Fitted("SVM", learnable=learnable)

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Solve with scikit-learn, and keep the support vectors as tensors.

        Args:
            x: Training features, ``(trial, feature)``.
            y: Class numbers from 0, ``(trial,)``.
        """
        from sklearn.svm import SVC

        y, n_classes = self._check_fit(x, y)
        features = x.double().cpu().numpy()
        gamma = self.gamma or 1 / (x.shape[1] * float(features.var()) or 1.0)
        # Centred and with gamma taken into the features, distances do not cancel in float32.
        mean, gain = features.mean(0), gamma**0.5 if self.kernel == "rbf" else 1.0
        solver = SVC(
            C=self.C, kernel=self.kernel, gamma=1.0, tol=1e-6, class_weight=self.class_weight
        )
        problem = (features - mean) * gain, y.cpu().numpy()
        slope = _platt_slope(solver, *problem) if self.calibrated else 1.0
        solver.fit(*problem)
        weight, pairs = _by_pair(solver, n_classes)
        vectors = solver.support_vectors_
        if self.kernel == "linear":  # each machine's support vectors sum to one normal
            vectors, weight = weight @ vectors, np.eye(len(weight))
        fitted = (self.mean, self.gain, self.vectors, self.pairs, self.weight, self.bias)
        values = (mean, [gain], vectors, pairs, slope * weight, slope * solver.intercept_)
        for part, value in zip(fitted, values, strict=True):
            part.set(torch.from_numpy(np.array(value)).to(x))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Score each class.

        Args:
            x: Features, ``(..., feature)``.

        Returns:
            Logits, ``(..., class)``.
        """
        check_signal(x, axes=("feature",))
        vectors, pairs = self.vectors(x), self.pairs(x)
        check_size(x, -1, vectors.shape[-1], "features")
        x = (x - self.mean(x)) * self.gain(x)
        similarity = x @ vectors.T
        if self.kernel == "rbf":
            squares = x.square().sum(-1, keepdim=True) + vectors.square().sum(-1)
            similarity = torch.exp(2 * similarity - squares)
        decisions = similarity @ self.weight(x).T + self.bias(x)
        margins = decisions @ pairs
        if len(pairs) == 1:
            return margins / 2
        votes = (torch.where(decisions < 0, -1, 1).to(x) @ pairs + pairs.shape[1] - 1) / 2
        return votes + margins / (3 * (margins.abs() + 1))


def _platt_slope(solver: Any, x: np.ndarray, y: np.ndarray) -> float:
    """Log-odds for each unit of the decision function. It is positive, so no decision changes."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import cross_val_predict

    counts = np.bincount(y)
    if len(counts) != 2:
        raise InputError(f"calibrated=True is for two classes, not {len(counts)}; pass False")
    if counts.min() < 2:
        return 1.0
    held_out = cross_val_predict(solver, x, y, cv=min(5, counts.min()), method="decision_function")
    link = LogisticRegression(fit_intercept=False, class_weight=solver.class_weight)
    return max(0.01, float(link.fit(held_out[:, None], y).coef_[0, 0]))


def _by_pair(solver: Any, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Each machine's coefficients, and +1 and -1 for the classes that it speaks for and against."""
    if n_classes == 2:
        return solver.dual_coef_, np.array([[-1.0, 1.0]])
    owner = np.repeat(np.arange(n_classes), solver.n_support_)
    pairs, eye, dual = list(combinations(range(n_classes), 2)), np.eye(n_classes), solver.dual_coef_
    weight = [dual[j - 1] * (owner == i) + dual[i] * (owner == j) for i, j in pairs]
    return np.array(weight), np.array([eye[i] - eye[j] for i, j in pairs])
