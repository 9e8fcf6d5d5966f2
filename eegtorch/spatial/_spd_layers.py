"""The layers of a network on positive definite matrices (Huang and Van Gool, 2017)."""

from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, expm, full_precision, invsqrtm, logm, sqrtm
from eegtorch.core.checks import (
    check_count,
    check_fraction,
    check_labels,
    check_middle_axes,
    check_non_negative,
    check_signal,
    check_size,
    check_square,
    check_training_set,
)
from eegtorch.core.numerics.classes import class_means
from eegtorch.core.numerics.linalg import positive_part, whitener
from eegtorch.core.numerics.safe import peak, sqrt
from eegtorch.spatial._triangle import upper_triangle


class BiMap(Stage):
    """Reduce each covariance ``X`` to that of fewer components, ``W @ X @ W.T``.

    This is the bilinear layer of a network on covariances (Huang and Van Gool, 2017). ``W`` is
    ``Q M^-1/2``, where ``M`` is the training set's mean matrix. The rows of ``Q`` are made
    orthonormal in each forward pass, so ``W`` keeps its full rank under any optimiser.

    :meth:`fit` starts the rows at the directions in which the classes' means differ most or,
    without classes, in which the matrices vary most. If the input has axes between trial and
    channel, such as the bands of a filter bank, each band gets its own ``W``.

    Args:
        n_components: Number of rows and columns of the output. Fewer are kept if the rank of ``M``
            is lower.
        learnable: Let gradients move ``Q`` after it is fitted.
    """

    def __init__(self, n_components: int = 8, *, learnable: bool = True) -> None:
        super().__init__()
        self.n_components = check_count("n_components", n_components)
        self.whitening = Fitted("BiMap")
        self.directions = Fitted("BiMap", learnable=learnable)

    def output_channels(self, channels: object) -> None:
        """Return None, because components have no channel names.

        Args:
            channels: Channel names of the input. They are not used.
        """

    @torch.no_grad()
    @full_precision
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the mean matrix and the initial directions.

        Args:
            x: Covariances, ``(trial, ..., channel, channel)``.
            y: Class numbers from 0, ``(trial,)``. None or floating-point targets mean no classes.

        Returns:
            This stage.
        """
        check_signal(x, axes=("trial", "channel", "channel"))
        check_square(x)
        check_training_set(x)
        exact = x.double()
        whiten, span = whitener(exact.mean(0), x.dtype)
        if y is not None and not torch.as_tensor(y).is_floating_point():
            exact = class_means(exact, *check_labels(x, y))
        changes = whiten @ (exact - exact.mean(0)) @ whiten
        # Adding the span ranks every direction with a signal above those without.
        vectors = torch.linalg.eigh((changes @ changes).mean(0) + span).eigenvectors
        rank = int(span.diagonal(dim1=-2, dim2=-1).sum(-1).round().min())
        rows = vectors.flip(-1)[..., : max(1, min(self.n_components, rank))].mT
        rows = rows * rows.take_along_dim(rows.abs().argmax(-1, keepdim=True), -1).sign()
        self.whitening.set(whiten.to(x.dtype))
        self.directions.set(rows.to(x.dtype))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Compute the covariance of the components.

        Args:
            x: Covariances, ``(..., channel, channel)``.

        Returns:
            ``(..., component, component)``, without a unit.
        """
        check_square(x)
        rows = self.directions(x)
        check_size(x, -1, rows.shape[-1], "channels")
        check_middle_axes(x, rows)
        filters = invsqrtm(rows @ rows.mT) @ rows @ self.whitening(x)
        return filters @ x @ filters.mT


class ReEig(Stage):
    """Raise small eigenvalues to a floor: the rectifier of a network on covariances.

    Args:
        floor: The floor as a fraction of each matrix's mean eigenvalue, from 0 to 1, so that the
            signal's unit does not matter.
    """

    def __init__(self, floor: float = 0.01) -> None:
        super().__init__()
        self.floor = check_fraction("floor", floor)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Raise the eigenvalues that lie below the floor.

        Args:
            x: Covariances, ``(..., channel, channel)``.

        Returns:
            ``(..., channel, channel)``.
        """
        check_square(x)
        level = x.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
        least = self.floor * level * torch.eye(x.shape[-1], dtype=x.dtype, device=x.device)
        return least + positive_part(x - least)


class SessionBatchNorm(Stage):
    """Batch normalisation of covariances, for each session on its own.

    Each session's matrices are moved to have the identity as their Riemannian mean, and then along
    their geodesics to a common spread (Kobler and colleagues, 2022). No label is used, so a new
    person's session is normalised as those of the training set were.

    The statistics are always those of the session's trials **in this batch**. So eegtorch tunes on
    batches that hold many trials of each session, and predicts a whole recording at once. Such a
    model can neither stream nor be exported.

    Args:
        spread: The root mean square of the output's Riemannian distances from the identity. With
            0 the matrices are only centred.
        n_steps: Steps from the arithmetic mean toward the Riemannian one.
        learnable: Let gradients move the spread.
    """

    batch_keys, _takes_whole_sessions = ("session",), True

    def __init__(self, *, spread: float = 1.0, n_steps: int = 2, learnable: bool = True) -> None:
        super().__init__()
        self.spread = check_non_negative("spread", spread)
        self.n_steps = check_count("n_steps", n_steps, 0)
        self.offset = torch.nn.Parameter(torch.zeros(())) if learnable and spread else None

    @full_precision
    def forward(self, x: Tensor, session: Tensor | None = None) -> Tensor:
        """Normalise each session. Axes between trial and channel have their own statistics.

        Args:
            x: Covariances, ``(trial, ..., channel, channel)``.
            session: A number for each trial's session, ``(trial,)``. If None, all are of one.

        Returns:
            The shape of ``x``, without a unit.
        """
        check_signal(x, axes=("trial", "channel", "channel"))
        check_square(x)
        session = x.new_zeros(len(x)) if session is None else session
        names, own = session.unique(return_inverse=True)
        shares = (torch.arange(len(names), device=x.device)[:, None] == own).to(x)
        shares = shares / shares.sum(1, keepdim=True)
        x = x / peak(torch.tensordot(shares, x.detach(), 1), (-2, -1))[own]
        mean = torch.tensordot(shares, x, 1)
        for step in range(self.n_steps + 1):
            whiten = invsqrtm(mean)[own]
            logs = logm(whiten @ x @ whiten)
            if step < self.n_steps:
                root = sqrtm(mean)
                mean = root @ expm(torch.tensordot(shares, logs, 1)) @ root
        if self.spread:
            found = sqrt(torch.tensordot(shares, logs.square().sum((-2, -1), True), 1))
            wanted = self.spread * (1 if self.offset is None else self.offset.exp())
            logs = wanted * logs / found.clamp(min=1e-3)[own]
        return expm(logs)


class LogEig(Stage):
    """Turn covariances into vectors for a linear layer, at the end of a network on covariances.

    Each vector is the :func:`upper_triangle` of the matrix logarithm.
    """

    def output_channels(self, channels: object) -> None:
        """Return None, because features have no channel names.

        Args:
            channels: Channel names of the input. They are not used.
        """

    def forward(self, x: Tensor) -> Tensor:
        """Take the logarithm of each matrix, and flatten it.

        Args:
            x: Covariances, ``(..., channel, channel)``.

        Returns:
            ``(..., channel * (channel + 1) / 2)``.
        """
        return upper_triangle(logm(x))
