"""Linear discriminant analysis with shrinkage."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.classifiers._linear import LinearClassifier
from eegtorch.core import full_precision
from eegtorch.core.checks import check_shrinkage
from eegtorch.core.numerics.classes import class_means, class_weights
from eegtorch.core.numerics.linalg import in_range
from eegtorch.core.numerics.safe import divide


class LDA(LinearClassifier):
    """Linear discriminant analysis: Gaussian classes with one shared covariance.

    It equals scikit-learn's ``lsqr`` solver. The covariance is never formed, so tens of thousands
    of features are cheap.

    Args:
        shrinkage: ``"ledoit_wolf"`` shrinks each class's correlations by that rule, as
            scikit-learn's ``"auto"`` does. A number from 0 to 1 shrinks the covariance that far
            toward a multiple of the identity. None or 0 does not shrink, and inverts the covariance
            at its true rank.
        class_weight: ``"balanced"`` for equal priors; None for the classes' shares of the trials.
        learnable: Let gradients move the weights.

    Example:
        Fit on 200 simulated trials of two overlapping classes, and score 200 others.

        >>> import torch
        >>> from eegtorch import classifiers
        >>> y = torch.arange(400) % 2
        >>> x = torch.randn(400, 4, generator=torch.Generator().manual_seed(0)) + 2 * y[:, None]
        >>> logits = classifiers.LDA().fit(x[:200], y[:200])(x[200:])
        >>> logits.shape, f"{(logits.argmax(-1) == y[200:]).float().mean():.0%}"
        (torch.Size([200, 2]), '95%')
    """

    def __init__(
        self,
        *,
        shrinkage: float | str | None = "ledoit_wolf",
        class_weight: str | None = None,
        learnable: bool = True,
    ) -> None:
        super().__init__(class_weight, learnable)
        check_shrinkage(shrinkage, ("ledoit_wolf",))
        self.shrinkage = shrinkage

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Estimate the class means and the shared covariance, and set the weights from them.

        Args:
            x: Training features, ``(trial, feature)``.
            y: Class numbers from 0, ``(trial,)``.
        """
        y, n_classes = self._check_fit(x, y)
        self._set(x, *self._solution(x.double() - x.double().mean(0), y, n_classes))
        return self

    def _solution(self, centred: Tensor, y: Tensor, n_classes: int) -> tuple[Tensor, Tensor]:
        """Return the weights and biases for ``(trial, ..., feature)``, with a set for each item."""
        means = class_means(centred, y, n_classes)
        priors = class_weights(y, n_classes, self.class_weight) * torch.bincount(y) / len(y)
        parts = [
            self._shrink((centred[y == k] - means[k]).movedim(0, -2)) for k in range(n_classes)
        ]
        rows = torch.cat([p.sqrt() * part for p, (part, _) in zip(priors, parts, strict=True)], -2)
        diagonal = torch.tensordot(priors, torch.stack([part for _, part in parts]), 1)
        weight = _solve(rows, diagonal, means := means.movedim(0, -2))
        return weight, priors.log() - (weight * means).sum(-1) / 2

    def _shrink(self, residuals: Tensor) -> tuple[Tensor, Tensor]:
        """Return one class's covariance as ``rows.mT @ rows`` plus a diagonal."""
        variance = residuals.square().mean(-2, keepdim=True)
        amount: Tensor | float
        if isinstance(self.shrinkage, str):
            amount, target = _ledoit_wolf(divide(residuals, variance.sqrt())), variance
        else:
            amount = self.shrinkage or 0.0
            target = variance.mean(-1, keepdim=True).expand_as(variance)
        return residuals * ((1 - amount) / residuals.shape[-2]) ** 0.5, amount * target


def _ledoit_wolf(z: Tensor) -> Tensor:
    n_trials, n_features = z.shape[-2:]
    products = z @ z.mT if n_trials < n_features else z.mT @ z
    square, norms = products.square().sum((-2, -1)) / n_trials**2, z.square().sum(-1)
    noise = (norms.square().mean(-1) - square) / n_trials
    spread = square - norms.mean(-1).square() / n_features
    return divide(noise, torch.maximum(spread, noise)).clamp(0, 1)[..., None, None]


def _solve(rows: Tensor, diagonal: Tensor, means: Tensor) -> Tensor:
    """``means @ inverse(rows.T @ rows + diag(diagonal))``; a constant feature gets no weight."""
    variance = rows.square().sum(-2, keepdim=True) + diagonal
    shrunk = (diagonal > 1e-12 * variance).any(-1, keepdim=True)
    scale = divide(torch.ones_like(diagonal), diagonal.where(shrunk, variance).sqrt())
    _, sizes, basis = torch.linalg.svd(rows * scale, full_matrices=False)
    values, scaled = sizes.square().unsqueeze(-2), means * scale
    kept = in_range(values.flip(-1), torch.float64).flip(-1)
    gains = torch.where(shrunk, -values / (1 + values), torch.where(kept, 1 / values, 0))
    return (scaled * shrunk + scaled @ basis.mT * gains @ basis) * scale
