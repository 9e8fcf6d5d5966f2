"""A small multilayer perceptron."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.classifiers._classifier import Classifier
from eegtorch.core import Fitted, check_signal, full_precision
from eegtorch.core.checks import check_count, check_non_negative, check_size
from eegtorch.core.numerics.classes import class_weights
from eegtorch.core.numerics.safe import divide


class MLP(Classifier):
    """A small multilayer perceptron: layers of tanh units on standardised features.

    ``fit`` trains it with scikit-learn's L-BFGS.

    Args:
        hidden: The number of units in each hidden layer.
        alpha: Strength of the ridge penalty: ``alpha |w|^2 / 2`` is added to the summed
            cross-entropy, in gradient tuning too.
        max_iter: The most iterations of L-BFGS. It stops there without a warning, and gradient
            tuning can go on from that point.
        class_weight: ``"balanced"`` gives every class the same total weight; None gives every trial
            the same weight.
        seed: Seeds the initial weights.
        learnable: Let gradients move the weights.
    """

    def __init__(
        self,
        hidden: Sequence[int] = (16,),
        *,
        alpha: float = 1.0,
        max_iter: int = 200,
        class_weight: str | None = None,
        seed: int = 0,
        learnable: bool = True,
    ) -> None:
        super().__init__(class_weight)
        self.hidden = [
            check_count("hidden", n) for n in ([hidden] if isinstance(hidden, int) else hidden)
        ]
        self.alpha, self.max_iter = (
            check_non_negative("alpha", alpha),
            check_count("max_iter", max_iter),
        )
        self.seed = check_count("seed", seed, 0)
        self.mean, self.gain, self._strength = (Fitted("MLP") for _ in range(3))
        self.weights, self.biases = (
            nn.ModuleList(Fitted("MLP", learnable=learnable) for _ in range(len(self.hidden) + 1))
            for _ in range(2)
        )

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Take the features' means and deviations, and train the layers.

        Args:
            x: Training features, ``(trial, feature)``.
            y: Class numbers from 0, ``(trial,)``.
        """
        from sklearn.neural_network import MLPClassifier

        y, n_classes = self._check_fit(x, y)
        spread, mean = torch.std_mean(x.double(), 0, correction=0)
        gain = divide(torch.ones_like(spread), spread)
        solver = MLPClassifier(
            self.hidden,
            "tanh",
            solver="lbfgs",
            alpha=self.alpha,
            max_iter=self.max_iter,
            random_state=self.seed,
        )
        with ignoring_warnings("lbfgs failed to converge"):
            parts = (x - mean) * gain, y, class_weights(y, n_classes, self.class_weight)[y]
            solver.fit(*(part.cpu().numpy() for part in parts))
        slots = [self.mean, self.gain, self._strength, *self.weights, *self.biases]
        values = [mean, gain, [self.alpha / (2 * len(x))], *solver.coefs_, *solver.intercepts_]
        for slot, value in zip(slots, values, strict=True):
            assert isinstance(slot, Fitted)
            slot.set(torch.as_tensor(value).to(x))
        return self

    def penalty(self) -> Tensor:
        """The ridge penalty, per training trial."""
        return self._strength().squeeze(0) * sum(weight().square().sum() for weight in self.weights)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Score each class.

        Args:
            x: Features, ``(..., feature)``.

        Returns:
            Logits, ``(..., class)``.
        """
        check_signal(x, axes=("feature",))
        check_size(x, -1, len(self.mean()), "features")
        x = (x - self.mean(x)) * self.gain(x)
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = (x.tanh() if depth else x) @ weight(x) + bias(x)
        return torch.cat([-x, x], -1) / 2 if x.shape[-1] == 1 else x
