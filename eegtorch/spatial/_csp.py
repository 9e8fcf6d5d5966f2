"""Common spatial patterns, and the log-variance that turns their output into features."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, check_signal, full_precision
from eegtorch.core.checks import (
    check_count,
    check_labels,
    check_middle_axes,
    check_shrinkage,
    check_size,
)
from eegtorch.core.numerics.classes import class_means
from eegtorch.core.numerics.linalg import in_range
from eegtorch.core.numerics.safe import divide, log, peak
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels
from eegtorch.spatial._covariance import Shrinkage, covariance, shrunk


class CSP(Stage):
    """Common spatial patterns: spatial filters whose output variance differs most between classes.

    For two classes with mean covariances ``A`` and ``B``, the filters ``w`` solve
    ``A w = l (A + B) w``, and are ranked by how far the eigenvalue ``l`` lies from 1/2. With more
    classes, each class is contrasted with the mean of the others, and the classes take turns to
    contribute their next best filter.

    If the input has axes between trial and channel, such as the bands of a filter bank, each band
    gets its own filters. Follow this stage with :class:`LogVariance` to get features.

    Args:
        n_components: Number of filters. Fewer are kept if the data's rank is lower.
        shrinkage: How far to shrink each trial's :func:`covariance` toward a multiple of the
            identity: None for not at all, a fraction from 0 to 1, ``"oas"`` or ``"ledoit_wolf"``.
        normalize: Divide each trial's covariance by its trace, so that loud trials count no more
            than quiet ones (Ramoser and colleagues, 2000).
        learnable: Let gradients move the filters after they are fitted.

    Attributes:
        filters: Call ``filters()`` to get the filters, ``(..., component, channel)``. They are
            scaled so that each output's variance, averaged over the classes, is 1.

    Example:
        In simulated noise, a source on channels 0 and 1 is active in one class only. The first
        component's pattern shows where it is:

        >>> import torch
        >>> from eegtorch import spatial
        >>> generator = torch.Generator().manual_seed(0)
        >>> y = torch.arange(40) % 2
        >>> source = 3 * y[:, None, None] * torch.randn(40, 1, 500, generator=generator)
        >>> x = torch.randn(40, 4, 500, generator=generator)  # (trial, channel, time)
        >>> x += torch.tensor([[1.0], [0.5], [0.0], [0.0]]) * source
        >>> csp = spatial.CSP(n_components=2).fit(x, y)
        >>> csp(x).shape
        torch.Size([40, 2, 500])
        >>> pattern = csp.patterns()[0].abs()
        >>> [round(weight, 1) for weight in (pattern / pattern.max()).tolist()]
        [1.0, 0.5, 0.0, 0.0]
    """

    def __init__(
        self,
        n_components: int = 6,
        *,
        shrinkage: Shrinkage = None,
        normalize: bool = False,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        check_shrinkage(shrinkage)
        self.n_components = check_count("n_components", n_components)
        self.shrinkage, self.normalize = shrinkage, normalize
        self.filters = Fitted(type(self).__name__, learnable=learnable)
        self._covariance = Fitted(type(self).__name__)

    def output_channels(self, channels: object) -> None:
        """Return None, because components have no channel names.

        Args:
            channels: Channel names of the input. They are not used.
        """

    def patterns(self) -> Tensor:
        """How each component appears on the scalp.

        A pattern is the regression of the channels on the component. Plot the patterns, not the
        filters: a filter also weights channels that only serve to cancel noise.

        Returns:
            ``(..., component, channel)``, in the unit of the signal.
        """
        filters = self.filters()
        projected = filters @ self._covariance()
        return divide(projected, (projected * filters).sum(-1, keepdim=True))

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the filters.

        Args:
            x: Band-passed trials, ``(trial, ..., channel, time)``.
            y: Class numbers from 0, ``(trial,)``. They are required.

        Returns:
            This stage.
        """
        check_signal(x, axes=("trial", "channel", "time"), min_samples=2)
        y, n_classes = check_labels(x, y)
        return self._fit_covariances(*self._covariances(x), y, n_classes, x.dtype)

    def _fit_covariances(
        self, trials: Tensor, plain: Tensor, y: Tensor, n_classes: int, dtype: torch.dtype
    ) -> Self:
        means = class_means(trials, y, n_classes)
        total = means.mean(0)
        whiten = self._whitening(total, plain if self.shrinkage else total, dtype)

        contrasted = means[:1] if n_classes == 2 else means
        ratios, vectors = torch.linalg.eigh(whiten.mT @ contrasted @ whiten)
        share = ratios / (ratios + (n_classes - ratios) / (n_classes - 1))
        order = (share - 0.5).abs().argsort(dim=-1, descending=True, stable=True)
        ranked = (whiten @ vectors).mT.take_along_dim(order.unsqueeze(-1), -2)
        return self._keep(ranked.movedim(0, -2).flatten(-3, -2), whiten.shape[-1], total, dtype)

    def _covariances(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Each trial's as the options make it, and the mean of the plain ones."""
        unshrunk = covariance(x)
        if self.shrinkage == "ledoit_wolf":
            trials = covariance(x, shrinkage=self.shrinkage).double()
        else:
            trials = shrunk(unshrunk, x, self.shrinkage).double()
        if self.normalize:
            trace = trials.diagonal(dim1=-2, dim2=-1).sum(-1)[..., None, None]
            trials = divide(trials, trace) * trace.mean(0)
        return trials, unshrunk.double().mean(0)

    def _whitening(self, total: Tensor, plain: Tensor, dtype: torch.dtype) -> Tensor:
        """Shrinkage fills the directions that hold no signal, so the rank is read without it."""
        values, basis = torch.linalg.eigh(plain)
        rank = int(in_range(values, dtype).sum(-1).min())
        if rank == 0:
            raise InputError(
                f"x is flat on every channel, so {type(self).__name__} has nothing to fit"
            )
        basis = basis[..., -rank:]
        values, vectors = torch.linalg.eigh(basis.mT @ total @ basis)
        whiten: Tensor = basis @ vectors * values.rsqrt().unsqueeze(-2)
        return whiten

    def _keep(self, ranked: Tensor, rank: int, total: Tensor, dtype: torch.dtype) -> Self:
        filters = ranked[..., : min(self.n_components, rank), :]
        pattern = filters @ total
        sign = pattern.take_along_dim(pattern.abs().argmax(-1, keepdim=True), -1).sign()
        self.filters.set((sign * filters).to(dtype))
        self._covariance.set(total.to(dtype))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Apply the filters.

        Args:
            x: Band-passed signal, ``(..., channel, time)``.

        Returns:
            ``(..., component, time)``.
        """
        check_signal(x, axes=("channel", "time"))
        filters = self.filters(x)
        check_size(x, -2, filters.shape[-1], "channels")
        check_middle_axes(x, filters)
        if x.ndim == filters.ndim + 1 == 4 and kernels.runs_native(x):  # a bank's bands
            return kernels.spatial_filter(x, filters)
        return filters @ x


@kernels.spatial_filter.portable_form
@full_precision
def _spatial_filter(x: Tensor, filters: Tensor) -> Tensor:
    return filters @ x


@full_precision
def log_variance(x: Tensor, *, relative: bool = False) -> Tensor:
    """Natural logarithm of each channel's variance over time.

    A flat channel gives the logarithm of the dtype's smallest normal number instead of minus
    infinity, with a gradient of zero.

    Args:
        x: Signal, ``(..., channel, time)``.
        relative: Divide each variance by the sum of the variances over channels first.

    Returns:
        Log-variances, ``(..., channel)``.
    """
    check_signal(x, axes=("channel", "time") if relative else ("time",), min_samples=2)
    variance = x.var(-1, correction=0)
    if relative:
        variance = variance / peak(variance)
        variance = divide(variance, variance.sum(-1, keepdim=True))
    return log(variance)


class LogVariance(Stage):
    """A stage that gives each channel's :func:`log_variance`, the usual feature after CSP.

    Args:
        relative: Divide each variance by the sum of the variances over channels first.

    Example:
        Relative variances are shares of the total, so they do not depend on the signal's unit:

        >>> import torch
        >>> from eegtorch import spatial
        >>> x = torch.tensor([[1.0, -1.0, 1.0, -1.0], [3.0, -3.0, 3.0, -3.0]])
        >>> spatial.LogVariance()(x)  # log 1 and log 9
        tensor([0.0000, 2.1972])
        >>> spatial.LogVariance(relative=True)(1e-6 * x).exp()
        tensor([0.1000, 0.9000])
    """

    def __init__(self, *, relative: bool = False) -> None:
        super().__init__()
        self.relative = relative

    def forward(self, x: Tensor) -> Tensor:
        """Compute the log-variance of each channel.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            ``(..., channel)``.
        """
        return log_variance(x, relative=self.relative)
