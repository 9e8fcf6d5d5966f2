"""The affine-invariant geometry of covariance matrices: distance, mean and tangent space."""

import math
import warnings
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from eegtorch.core import Fitted, Stage, expm, full_precision, invsqrtm, logm, sqrtm
from eegtorch.core.checks import (
    check_count,
    check_middle_axes,
    check_non_negative,
    check_signal,
    check_size,
    check_square,
    check_training_set,
)
from eegtorch.core.numerics.linalg import congruence, eigenvalues, from_eigen, in_range, whitener
from eegtorch.core.numerics.precision import raised_for_answers
from eegtorch.core.numerics.safe import divide, peak, sqrt
from eegtorch.errors import InputError
from eegtorch.spatial._triangle import upper_triangle

_CHECK_EVERY = 3  # iterations between tests of convergence on a GPU, for which each waits
_LOADING = 0.01  # share of the mean covariance added to trials that are singular by themselves


@full_precision
def riemannian_distance(x: Tensor, reference: Tensor) -> Tensor:
    """Affine-invariant Riemannian distance between positive definite matrices.

    The distance of ``X`` from ``R`` is the Frobenius norm of ``logm(R^-1/2 X R^-1/2)``.

    Args:
        x: The matrices ``X``, ``(..., channel, channel)``.
        reference: The matrices ``R``, ``(..., channel, channel)``. Leading axes are broadcast with
            those of ``x``.

    Returns:
        Distances, which have no unit, ``(...)``.
    """
    return sqrt(log_map(x, reference).square().sum((-2, -1)))


@full_precision
def tangent_space(x: Tensor, reference: Tensor) -> Tensor:
    """Map covariances to vectors in the tangent space at a reference matrix.

    The vector of ``X`` at the reference ``R`` is the :func:`upper_triangle` of
    ``logm(R^-1/2 X R^-1/2)`` (Barachant and colleagues, 2012). Its length is the
    :func:`riemannian_distance` between the two.

    Args:
        x: Positive definite matrices ``X``, ``(..., channel, channel)``. :class:`TangentSpace`
            takes singular ones too.
        reference: The matrices ``R``, ``(..., channel, channel)``. Leading axes are broadcast with
            those of ``x``.

    Returns:
        Tangent vectors, ``(..., channel * (channel + 1) / 2)``.
    """
    return upper_triangle(log_map(x, reference))


def log_map(x: Tensor, reference: Tensor) -> Tensor:
    """Return the tangent matrices of ``x`` at the reference."""
    check_square(x)
    check_square(reference)
    check_size(x, -1, reference.shape[-1], "channels")
    size = peak(reference, (-2, -1))
    whiten = invsqrtm(reference / size)
    return logm(whiten @ (x / size) @ whiten)


@full_precision
def riemannian_mean(
    x: Tensor, *, max_iter: int = 60, tol: float | None = None, init: Tensor | None = None
) -> Tensor:
    """Riemannian (geometric) mean of positive definite matrices.

    This is the matrix with the least sum of squared :func:`riemannian_distance` to the given ones.
    It is found by gradient descent on the manifold. Each item of the batch has its own step size,
    which follows the curvature seen in its last step. A ``RuntimeWarning`` is given if the descent
    does not converge.

    Args:
        x: Positive definite matrices, ``(..., trial, channel, channel)``. The mean is over trials.
        max_iter: Greatest number of iterations.
        tol: Stop once the mean tangent vector is this short, or once the rate of convergence
            predicts that the current step makes it so. The default is the number of channels times
            1e-9 in float64, or times 1e-4 in float32. With 0, every iteration runs and the host
            never waits for a GPU.
        init: Where to start, ``(..., channel, channel)``, such as the mean of some of the matrices.
            By default their arithmetic mean.

    Returns:
        The means, ``(..., channel, channel)``.
    """
    check_signal(x, axes=("trial", "channel", "channel"))
    check_square(x)
    if x.shape[-3] == 0:
        raise InputError("x holds no matrices; a mean needs at least one")
    if tol is None:
        tol = x.shape[-1] * (1e-9 if x.dtype == torch.float64 else 1e-4)
    check_non_negative("tol", tol)
    size = x.detach().abs().amax((-3, -2, -1), keepdim=True)
    eye = torch.eye(x.shape[-1], dtype=x.dtype, device=x.device)
    x = divide(x, size) + torch.finfo(x.dtype).eps * eye  # within rounding, but never singular
    # The mean is root @ root.mT. Moving the root along the geodesic carries the frame with it,
    # so that successive gradients can be compared entry by entry.
    if init is None:
        mean = x.mean(-3, keepdim=True)
    else:
        check_square(init)
        check_size(init, -1, x.shape[-1], "channels")
        mean = divide(init.to(x).unsqueeze(-3), size) + torch.finfo(x.dtype).eps * eye
    check_every = 1 if x.device.type == "cpu" else _CHECK_EVERY
    root, whiten = sqrtm(mean), invsqrtm(mean)
    step, previous, moving = torch.ones_like(size), None, torch.ones_like(size, dtype=torch.bool)
    for iteration in range(1, check_count("max_iter", max_iter) + 1):
        logs = logm(congruence(x.movedim(-3, 0), whiten.squeeze(-3)))
        direction = logs.mean(0).unsqueeze(-3)
        if iteration == (2 if init is None else 1):  # the first step from near the mean
            step = 1 / _curvature(logs.detach())
        elif previous is not None:  # Barzilai-Borwein; the curvature is never below 1
            change = (previous * (previous - direction.detach())).sum((-2, -1), keepdim=True)
            ratio = divide(previous.square().sum((-2, -1), keepdim=True), change)
            step = torch.where(change > 0, step * ratio, step).clamp(0.05, 1)
        length = remaining = torch.linalg.matrix_norm(direction.detach())
        # This step shrinks it as the last did; fivefold at most, to be safe.
        if previous is not None:
            remaining = length * divide(length, torch.linalg.matrix_norm(previous)).clamp(0.2, 1)
        previous = direction.detach()
        ahead, back = expm(torch.stack([direction, -direction]) * (step * moving / 2)).unbind()
        root, whiten = root @ ahead, back @ whiten
        due = iteration % check_every == 0 or iteration == max_iter
        if tol:  # each item stops on its own, so that no other can change its result
            moving = moving & (remaining > tol)[..., None, None]
        if tol and due and not moving.any():
            break
    else:
        if tol:
            warnings.warn(
                f"the Riemannian mean did not reach tol={tol:g} in max_iter={max_iter} "
                "iterations; raise max_iter, or shrink nearly singular covariances",
                RuntimeWarning,
                stacklevel=3,
            )
    return (root @ root.mT * size).squeeze(-3)


def _curvature(logs: Tensor) -> Tensor:
    """The typical curvature of half the squared distance, from tangent vectors ``(trial, ...)``.

    Between two eigenvalues that lie ``2 h`` apart it is ``h / tanh h``.
    """
    n = logs.shape[-1]
    level = logs.diagonal(dim1=-2, dim2=-1).mean(-1)
    variance = (torch.linalg.matrix_norm(logs).square() / n - level.square()).mean(0)
    h = (variance / 2).clamp(min=1e-12).sqrt()
    return (h / h.tanh())[..., None, None, None]


class TangentSpace(Stage):
    """Map covariances to the tangent space at the Riemannian mean of the training set.

    :meth:`fit` finds the mean, and the stage then computes :func:`tangent_space` with it as the
    reference. The result suits a linear classifier. If the input has axes between trial and
    channel, such as the bands of a filter bank, each band gets its own mean.

    Singular covariances are accepted:

    - A direction that no training trial spans, as after an average reference or for a flat channel,
      gives zeros.
    - If most training trials are singular even within the span of the training set, as with fewer
      samples than channels, 1 % of the training set's arithmetic mean is added to each matrix.

    Args:
        vectorize: Return the :func:`upper_triangle` of each tangent matrix as a vector. Otherwise
            return the symmetric matrix itself.
        learnable: Let gradients move the filters that whiten the mean, after they are fitted.

    Example:
        The Riemannian mean of variances 1 and 4 is their geometric mean, 2. So the two trials
        lie at ``-log 2`` and ``log 2`` in the first feature:

        >>> import torch
        >>> from eegtorch import spatial
        >>> covariances = torch.tensor([[1.0, 1.0], [4.0, 1.0]]).diag_embed()
        >>> features = spatial.TangentSpace().fit(covariances)(covariances)
        >>> features.shape  # entries (0, 0), (0, 1) and (1, 1) of each trial
        torch.Size([2, 3])
        >>> [round(value, 2) for value in features[:, 0].tolist()]
        [-0.69, 0.69]
    """

    def __init__(self, *, vectorize: bool = True, learnable: bool = False) -> None:
        super().__init__()
        self.vectorize = vectorize
        self.filters = Fitted("TangentSpace", learnable=learnable)
        self.loading = Fitted("TangentSpace")

    def output_channels(self, channels: Sequence[str] | None) -> Sequence[str] | None:
        """The input's channel names if the output is a matrix, and None if it is a vector.

        The names still apply because symmetric whitening leaves each row closest to its own
        channel.

        Args:
            channels: Channel names of the input; None if it has none.
        """
        return None if self.vectorize else channels

    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Find the reference point, which is the Riemannian mean.

        Args:
            x: Covariances, ``(trial, ..., channel, channel)``.
            y: Not used.

        Returns:
            This stage.
        """
        return self._fit_from(None, x, y)

    @torch.no_grad()
    @full_precision
    def _fit_from(self, earlier: Self | None, x: Tensor, y: Tensor | None) -> Self:
        """Start the mean at that of ``earlier``, which was fitted on some of these trials."""
        check_signal(x, axes=("trial", "channel", "channel"))
        check_square(x)
        check_training_set(x)
        exact = x.double()
        whiten, span = whitener(exact.mean(0), x.dtype)
        rank = span.diagonal(dim1=-2, dim2=-1).sum(-1).round()
        outside = torch.eye(x.shape[-1], dtype=span.dtype, device=x.device) - span
        outside[rank == x.shape[-1]] = 0  # and not its rounding
        # Whitened by the arithmetic mean, the trials are well conditioned in their own dtype.
        white = (congruence(exact, whiten) + outside).to(x.dtype)
        values = eigenvalues(exact)
        singular = in_range(values, x.dtype).sum(-1) < rank
        load = _LOADING * (singular.double().mean(0) > 0.5)[..., None, None] * span
        white = white + load.to(x.dtype)
        # A trial with a dead channel lies infinitely far away, and would drag the mean with it.
        spectrum, vectors = torch.linalg.eigh(white[singular])
        floor = math.sqrt(torch.finfo(torch.float32).eps)
        white[singular] = from_eigen(spectrum.clamp(min=floor), vectors)
        start = None
        if (
            earlier
            and earlier.filters().shape == span.shape
            and not (earlier.loading().any() or outside.any())
        ):
            root = whiten @ torch.linalg.inv(earlier.filters(whiten))
            start = root @ root.mT
        mean = riemannian_mean(white.movedim(0, -3), init=start).double()

        # Of all filters that whiten the mean, the symmetric ones: the polar factor.
        filters = invsqrtm(mean) @ whiten
        left, sizes, right = torch.linalg.svd(filters)
        turn = (left @ right).mT @ invsqrtm(mean)
        self.filters.set(from_eigen(sizes, right.mT).to(x.dtype))
        self.loading.set((turn @ load @ turn.mT + outside).to(x.dtype))
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Map each covariance to the tangent space.

        Args:
            x: Covariances, ``(..., channel, channel)``.

        Returns:
            ``(..., channel * (channel + 1) / 2)``, or the shape of ``x`` if not ``vectorize``.
        """
        check_square(x)
        exact = raised_for_answers(x)  # whitening magnifies rounding by the condition number
        filters = self.filters(exact)
        check_size(x, -1, filters.shape[-1], "channels")
        check_middle_axes(x, filters)
        white = congruence(exact, filters) + self.loading(exact)
        tangent = logm(white.to(x.dtype))
        return upper_triangle(tangent) if self.vectorize else tangent
