"""Spatial covariance, with shrinkage toward a multiple of the identity."""

import math

import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count, check_shrinkage
from eegtorch.core.numerics.precision import raised_for_answers
from eegtorch.core.numerics.safe import divide
from eegtorch.kernels import internal as kernels

Shrinkage = float | str | None
# The kernel gives each item to one thread, so a few large ones are left to torch's products.
_LARGE, _FEW = 2**20, 16


@full_precision
def covariance(x: Tensor, *, shrinkage: Shrinkage = None) -> Tensor:
    """Covariance between channels, optionally shrunk toward a multiple of the identity.

    With ``S`` the covariance about each channel's mean and ``s`` the shrinkage, the result is::

        (1 - s) * S + s * mean(diag(S)) * I

    ``S`` is divided by the number of samples, as in scikit-learn.

    Args:
        x: Signal, ``(..., channel, time)``.
        shrinkage: None for no shrinkage, ``s`` from 0 to 1, or the rule that chooses ``s`` for each
            matrix: ``"oas"`` or ``"ledoit_wolf"``, both as in scikit-learn. The rules assume
            independent samples, so they shrink band-passed signals too little rather than too much.

    Returns:
        Covariances in the unit of ``x`` squared, ``(..., channel, channel)``.
    """
    check_signal(x, axes=("channel", "time"), min_samples=2)
    check_shrinkage(shrinkage)
    n_channels, n_samples = x.shape[-2:]
    few_and_large = n_channels * n_samples > _LARGE and math.prod(x.shape[:-2]) < _FEW
    # Ledoit and Wolf's rule needs the centred signal, which the kernel never forms.
    if shrinkage == "ledoit_wolf" or not kernels.runs_native(x) or few_and_large:
        return _covariance(x, shrinkage)
    if isinstance(shrinkage, str):
        return map_chunks(lambda part: shrunk(covariance(part), part, shrinkage), x, item_ndim=2)
    items = x if x.ndim == 4 else x.reshape(-1, x.shape[-3] if x.ndim > 2 else 1, *x.shape[-2:])
    return kernels.covariance(items, float(shrinkage or 0)).view(*x.shape[:-1], n_channels)


@kernels.covariance.portable_form
@full_precision
def _covariance(x: Tensor, shrinkage: Shrinkage) -> Tensor:
    def apply(part: Tensor) -> Tensor:
        part = raised_for_answers(part - part.mean(-1, keepdim=True))
        return shrunk(part @ part.mT / part.shape[-1], part, shrinkage).to(x.dtype)

    return map_chunks(apply, x, item_ndim=2)


def shrunk(sample: Tensor, x: Tensor, shrinkage: Shrinkage) -> Tensor:
    """Shrink the covariance of ``x``, which must be centred for Ledoit and Wolf's rule."""
    if not shrinkage:
        return sample
    n_channels, n_samples = sample.shape[-1], x.shape[-1]
    level = sample.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    amount: Tensor | float
    if isinstance(shrinkage, str):
        # Everything is taken relative to the mean variance: volts to the fourth would underflow.
        square = divide(sample, level).square().sum((-2, -1), keepdim=True)
        if shrinkage == "oas":
            noise, spread = square + n_channels**2, (n_samples + 1) * (square - n_channels)
        else:
            power = divide(x.square().sum(-2, keepdim=True), level)
            noise = power.square().mean(-1, keepdim=True) - square
            spread = n_samples * (square - n_channels)
        amount = divide(noise, torch.maximum(spread, noise)).clamp(0, 1)
    else:
        amount = shrinkage
    eye = torch.eye(n_channels, dtype=sample.dtype, device=sample.device)
    return (1 - amount) * sample + amount * level * eye


class DelayEmbedding(Stage):
    """Add delayed copies of the channels, for an augmented covariance.

    The :class:`Covariance` of the output also holds the channels' covariances at each lag, and so
    their spectra (Carrara and Papadopoulo, 2024). It suits few channels, as the matrices have
    ``order`` times as many rows.

    Args:
        order: The number of copies, with the channels themselves.
        lag: Samples from one copy to the next.
    """

    def __init__(self, order: int = 4, *, lag: int = 1) -> None:
        super().__init__()
        self.order, self.lag = check_count("order", order), check_count("lag", lag)

    def output_channels(self, channels: object) -> None:
        """Return None, because the copies have no names.

        Args:
            channels: Channel names of the input. They are not used.
        """

    def forward(self, x: Tensor) -> Tensor:
        """Stack the copies, the earliest first.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            ``(..., order * channel, time - (order - 1) * lag)``.
        """
        span = (self.order - 1) * self.lag
        check_signal(x, axes=("channel", "time"), min_samples=span + 1)
        n = x.shape[-1] - span
        return torch.cat([x[..., k : k + n] for k in range(0, span + 1, self.lag)], -2)


class Covariance(Stage):
    """A stage that gives each trial's :func:`covariance` between channels.

    Args:
        shrinkage: How far to shrink each matrix toward a multiple of the identity: None for not at
            all, a fraction from 0 to 1, or the rule that chooses the fraction for each matrix,
            ``"oas"`` or ``"ledoit_wolf"``.

    Example:
        Two copies of one signal have a singular covariance. Shrinkage makes it invertible:

        >>> import torch
        >>> from eegtorch import spatial
        >>> x = torch.tensor([[1.0, -1.0, 1.0, -1.0], [1.0, -1.0, 1.0, -1.0]])
        >>> spatial.Covariance()(x)
        tensor([[1., 1.],
                [1., 1.]])
        >>> spatial.Covariance(shrinkage=0.25)(x)
        tensor([[1.0000, 0.7500],
                [0.7500, 1.0000]])
    """

    def __init__(self, *, shrinkage: Shrinkage = None) -> None:
        super().__init__()
        check_shrinkage(shrinkage)
        self.shrinkage = shrinkage

    def extra_repr(self) -> str:
        """The shrinkage."""
        return f"shrinkage={self.shrinkage!r}"

    def forward(self, x: Tensor) -> Tensor:
        """Compute the covariance of each trial.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            ``(..., channel, channel)``, in the unit of ``x`` squared.
        """
        return covariance(x, shrinkage=self.shrinkage)
