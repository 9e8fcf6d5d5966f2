"""Last stages that give a quantity in place of logits."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import check_positive, check_size, check_targets
from eegtorch.errors import InputError


class TargetScale(Stage):
    """Multiply by the training targets' standard deviation, and add their mean.

    As the last stage of a regression network, it leaves the layers before it outputs of about 1 to
    learn, whatever the target's unit.
    """

    def __init__(self) -> None:
        super().__init__()
        self.mean, self.deviation = Fitted(type(self).__name__), Fitted(type(self).__name__)

    @torch.no_grad()
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Take the targets' mean and standard deviation.

        Args:
            x: Training input, ``(trial, feature)``. Its values are not used.
            y: The quantity to predict, ``(trial,)``.
        """
        check_signal(x, axes=("trial", "feature"))
        y = check_targets(x, y)
        self.mean.set(y.mean(0, keepdim=True).to(x))
        self.deviation.set(y.std(0, correction=0, keepdim=True).to(x))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Convert to the target's unit.

        Args:
            x: Standardised predictions, ``(..., 1)``.

        Returns:
            Predictions in the target's unit, in the shape of ``x``.
        """
        check_signal(x, axes=("feature",))
        return x * self.deviation(x) + self.mean(x)


class Ridge(Stage):
    """Linear regression that minimises the summed squared error plus ``alpha |w|^2``.

    Args:
        alpha: Strength of the penalty. If None, ``fit`` tries 49 values from 1e-6 to 1e2 times the
            features' total sum of squares, and takes the one with the least leave-one-out error on
            the training set. That choice favours small values if an earlier stage was fitted on the
            targets, or if many trials share one person's target.
        learnable: Let gradients move the weights. Tuning keeps the same penalty.
    """

    def __init__(self, *, alpha: float | None = None, learnable: bool = True) -> None:
        super().__init__()
        self.alpha = None if alpha is None else check_positive("alpha", alpha)
        self.mean, self._strength = Fitted("Ridge"), Fitted("Ridge")
        self.weight = Fitted("Ridge", learnable=learnable)
        self.bias = Fitted("Ridge", learnable=learnable)
        self.scale = TargetScale()

    def output_channels(self, channels: object) -> None:
        """None, because the predicted quantity is not a channel.

        Args:
            channels: Names of the input's channels.
        """

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Solve for the weights.

        Args:
            x: Training features, ``(trial, feature)``.
            y: The quantity to predict, ``(trial,)``.
        """
        check_signal(x, axes=("trial", "feature"))
        if x.ndim != 2:
            raise InputError(
                f"x has shape {tuple(x.shape)}, but Ridge is fitted on (trial, feature); put "
                "torch.nn.Flatten before it"
            )
        y, exact = check_targets(x, y), x.double()
        weight, alpha = self._solution(exact - exact.mean(0), y)
        self.scale.fit(x, y)
        self.mean.set(exact.mean(0).to(x))
        self.weight.set(weight[None].to(x))
        self.bias.set(x.new_zeros(1))
        self._strength.set((alpha / len(x)).sqrt().to(x))
        return self

    def _solution(self, centred: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return the weights, for a standardised ``y``, and the penalty. Folds may lead."""
        z = (y - y.mean(-1, keepdim=True)) / y.std(-1, correction=0, keepdim=True)
        left, values, right = torch.linalg.svd(centred, full_matrices=False)
        along = (z.unsqueeze(-2) @ left).squeeze(-2)
        alpha = (
            _least_left_out(left, values.square(), z, along)
            if self.alpha is None
            else torch.full_like(z[..., :1], self.alpha)
        )
        weight = (values / (values.square() + alpha) * along).unsqueeze(-2) @ right
        return weight.squeeze(-2), alpha

    def penalty(self) -> Tensor:
        """The ridge penalty, per training trial and in units of the target's variance."""
        return (self._strength() * self.weight()).square().sum()

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Predict the quantity.

        Args:
            x: Features, ``(..., feature)``.

        Returns:
            The quantity in the target's unit, ``(..., 1)``.
        """
        check_signal(x, axes=("feature",))
        weight = self.weight(x)
        check_size(x, -1, weight.shape[-1], "features")
        found: Tensor = self.scale((x - self.mean(x)) @ weight.T + self.bias(x))
        return found


def _least_left_out(left: Tensor, squares: Tensor, z: Tensor, along: Tensor) -> Tensor:
    """Each left-out residual is the plain one over one less the trial's leverage."""
    total = squares.sum(-1, keepdim=True)
    alphas = total.masked_fill(total == 0, 1) * torch.logspace(-6, 2, 49).to(z)
    kept = squares.unsqueeze(-2) / (squares.unsqueeze(-2) + alphas.unsqueeze(-1))
    residuals = z.unsqueeze(-2) - (kept * along.unsqueeze(-2)) @ left.mT
    leverage = kept @ left.square().mT + 1 / z.shape[-1]
    return alphas.gather(
        -1, (residuals / (1 - leverage)).square().mean(-1).argmin(-1, keepdim=True)
    )
