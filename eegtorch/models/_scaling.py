"""Stages that take the unit off their input, with statistics of the training set."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import check_choice, check_positive, check_training_set
from eegtorch.errors import InputError


class _Scaling(Stage):
    def __init__(self) -> None:
        super().__init__()
        self.mean = Fitted(type(self).__name__)
        self.gain = Fitted(type(self).__name__)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Centre and scale with the training set's statistics.

        Args:
            x: Input whose last axes are shaped like a training trial.

        Returns:
            ``(x - mean) * gain``, in the shape of ``x``.
        """
        check_signal(x, axes=("feature",))
        mean = self.mean(x)
        axes = range(-mean.ndim, 0)
        if x.ndim < mean.ndim or any(mean.shape[k] not in (1, x.shape[k]) for k in axes):
            raise InputError(
                f"x has shape {tuple(x.shape)}, but {type(self).__name__} holds statistics of "
                f"shape {tuple(mean.shape)}; pass input shaped like the training trials"
            )
        return (x - mean) * self.gain(x)

    def _check_fit(self, x: Tensor) -> None:
        check_signal(x, axes=("trial", "feature"))
        check_training_set(x)

    def _set(self, x: Tensor, mean: Tensor, spread: Tensor, size: Tensor) -> None:
        # What varies by no more than its own rounding is constant, and is set to 0.
        varies = spread > 4 * torch.finfo(x.dtype).eps * size
        self.mean.set(mean[0].to(x))
        self.gain.set(torch.where(varies, 1 / spread, 0)[0].to(x))


class Standardize(_Scaling):
    """Scale to zero mean and unit variance over the training set.

    A feature that was constant in the training set becomes 0.

    Args:
        per: What gets a mean and a variance of its own. ``"feature"`` is each entry of a trial.
            ``"channel"`` pools the last axis, time. ``"all"`` pools everything, which keeps the
            channels' relative sizes.

    Example:
        New trials are scaled by the statistics of the training set, not by their own.

        >>> import torch
        >>> from eegtorch import models
        >>> stage = models.Standardize().fit(torch.tensor([[1.0, 100.0], [3.0, 300.0]]))
        >>> stage(torch.tensor([[4.0, 100.0]]))
        tensor([[ 2., -1.]])
    """

    def __init__(self, *, per: str = "feature") -> None:
        super().__init__()
        check_choice("per", per, ("feature", "channel", "all"))
        self.per = per

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Take the means and variances of the training set.

        Args:
            x: Training input, ``(trial, ...)``.
            y: Not used.
        """
        self._check_fit(x)
        axes = {"feature": (0,), "channel": (0, -1), "all": tuple(range(x.ndim))}[self.per]
        spread, mean = torch.std_mean(x.double(), axes, correction=0, keepdim=True)
        self._set(x, mean, spread, mean.abs())
        return self


class BlockScale(_Scaling):
    """Centre feature vectors and scale each as a whole, to set its weight in a classifier.

    Unlike :class:`Standardize` it keeps the features' relative sizes, which in a tangent space
    carry the geometry. If there are axes between the trial and the features, such as bands, each of
    their entries gets an equal share of the variance.

    Args:
        variance: The output's variance over the training set, summed over all features of a trial.

    Example:
        The variances add up to 1, and keep their ratio of 9 to 16.

        >>> import torch
        >>> from eegtorch import models
        >>> x = torch.tensor([[3.0, 4.0], [-3.0, -4.0]])
        >>> models.BlockScale().fit(x)(x).var(0, correction=0)
        tensor([0.3600, 0.6400])
    """

    def __init__(self, variance: float = 1.0) -> None:
        super().__init__()
        self.variance = check_positive("variance", variance)

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Take the means and the summed variance of the training set.

        Args:
            x: Training features, ``(trial, ..., feature)``.
            y: Not used.
        """
        self._check_fit(x)
        exact = x.to(torch.float64, copy=True)  # two passes are far quicker than var_mean's one
        mean = exact.mean(0, keepdim=True)
        total = exact.sub_(mean).square_().sum(-1, keepdim=True).mean(0, keepdim=True)
        factor = (total.numel() / self.variance) ** 0.5
        self._set(x, mean, factor * total.sqrt(), factor * mean.norm(dim=-1, keepdim=True))
        return self
