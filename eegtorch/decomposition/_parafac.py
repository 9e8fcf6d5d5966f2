"""PARAFAC, or canonical polyadic decomposition, of a batch of tensors."""

import math
import warnings
from typing import Any

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision
from eegtorch.core.checks import check_count, check_non_negative
from eegtorch.core.numerics.chunking import chunk_bytes
from eegtorch.core.numerics.itemwise import itemwise, transformed
from eegtorch.core.numerics.safe import divide, unit
from eegtorch.decomposition._als import AlsOptions
from eegtorch.decomposition._implicit import AtFixedPoint
from eegtorch.decomposition._products import gram, hadamard
from eegtorch.decomposition._result import CPResult, canonical
from eegtorch.decomposition._single_fit import fit_from, fits_natively
from eegtorch.decomposition._starts import random_start
from eegtorch.errors import InputError
from eegtorch.kernels.internal import keep_freed_memory

# In plain torch, a group of items goes through all its sweeps together. It is this many chunks
# large: enough to spread the cost of the small operations, few enough for a CPU's last cache.
_GROUP = 8


def parafac(
    x: Tensor,
    rank: int,
    *,
    n_modes: int = 3,
    max_iter: int = 500,
    tol: float | None = None,
    nonnegative: bool = False,
    seed: int = 0,
    n_starts: int = 1,
    init: Any = None,
) -> CPResult:
    """Fit each tensor with a sum of ``rank`` outer products, by alternating least squares.

    This is PARAFAC, or canonical polyadic decomposition. A mode is one axis of the tensor, such as
    channel, frequency or time. A sweep updates the factors of every mode once.

    Gradients of the weights, factors and error reach ``x``. They are those of the converged fit, so
    their memory does not grow with the sweeps. They are approximate for a tensor that has not
    converged, and a warning counts such tensors.

    Args:
        x: The tensors, ``(..., *sizes)``. The last ``n_modes`` axes are the modes, and any before
            them are a batch.
        rank: Number of components.
        n_modes: How many trailing axes are modes; at least 3.
        max_iter: The most sweeps.
        tol: A tensor has converged when a sweep moves no entry of its unit-length factors, those of
            the longest mode aside, by more than this. By default 1e-5 in float32 and 1e-10 in
            float64. 0 runs every sweep, never waits for a GPU and never warns.
        nonnegative: Keep all factors at zero or above, as suits power.
        seed: Seeds the random starts. The global generator is left alone.
        n_starts: Each tensor keeps the best of so many fits. The first starts from each mode's
            principal components, or from ``init``, and the others start at random.
        init: A warm start: an earlier result, with this batch shape or with none, or a TensorLy
            ``CPTensor``.

    Returns:
        The ``weights``, ``(..., rank)``, and for each mode the ``factors``, ``(..., size, rank)``,
        with each fit's error and whether it converged.

    Example:
        Two planted components, of weights 5 and 2, are recovered.

        >>> import torch
        >>> from eegtorch import decomposition
        >>> generator = torch.Generator().manual_seed(0)
        >>> planted = [torch.randn(size, 2, generator=generator) for size in (8, 12, 50)]
        >>> planted = [factor / factor.norm(dim=0) for factor in planted]
        >>> x = torch.einsum("r,cr,fr,tr->cft", torch.tensor([5.0, 2.0]), *planted)
        >>> result = decomposition.parafac(x, rank=2)
        >>> result.weights.round(decimals=2), [tuple(factor.shape) for factor in result.factors]
        (tensor([5., 2.]), [(8, 2), (12, 2), (50, 2)])
        >>> torch.allclose(result.reconstruct(), x, atol=1e-3)
        True
    """
    options = check_options(max_iter, tol, nonnegative, x)
    result = decompose(x, rank, n_modes, options, seed=seed, n_starts=n_starts, init=init)
    if options.tol and (count := int((~result.converged).sum())):
        warnings.warn(
            f"PARAFAC did not reach tol={options.tol:g} in max_iter={max_iter} sweeps for {count} "
            f"of {result.converged.numel()} tensors; raise max_iter, or lower rank={rank}",
            RuntimeWarning,
            stacklevel=2,
        )
    return result


def check_options(max_iter: int, tol: float | None, nonnegative: bool, like: Tensor) -> AlsOptions:
    """The options, with the tolerance that suits ``like``."""
    check_signal(like, axes=("mode",))
    default = 1e-10 if like.dtype == torch.float64 else 1e-5
    tol = default if tol is None else check_non_negative("tol", tol)
    return AlsOptions(check_count("max_iter", max_iter), tol, nonnegative)


def check_modes(x: Tensor, n_modes: int, least: int = 3) -> None:
    """Require so many trailing axes, none of them empty."""
    check_count("n_modes", n_modes, least)
    check_signal(x, axes=tuple(f"mode {k + 1}" for k in range(n_modes)))
    if 0 in x.shape[-n_modes:]:
        raise InputError(f"x has shape {tuple(x.shape)}, with an empty mode; give each a length")


@full_precision
def decompose(
    x: Tensor,
    rank: int,
    n_modes: int,
    options: AlsOptions,
    *,
    seed: int = 0,
    n_starts: int = 1,
    init: Any = None,
) -> CPResult:
    """:func:`parafac` without its warning, for callers that do not need every item to converge."""
    check_modes(x, n_modes)
    check_count("rank", rank)
    check_count("n_starts", n_starts)
    batch, sizes = x.shape[:-n_modes], list(x.shape[-n_modes:])
    if 0 in batch:
        nothing = decompose(x.new_zeros(1, *sizes), rank, n_modes, AlsOptions(1, 0, False))
        return nothing[torch.zeros(batch, dtype=torch.long, device=x.device)]
    longest = max(range(n_modes), key=lambda mode: (sizes[mode], mode))
    short_sizes = sizes[:longest] + sizes[longest + 1 :]
    data = x.reshape(-1, *sizes).movedim(1 + longest, -1).flatten(1, -2)
    warm = None if init is None else _warm_start(init, x, sizes, rank, longest)

    def fit(data: Tensor, *warm: Tensor) -> list[Tensor]:
        keep_freed_memory()
        count = max(1, _GROUP * chunk_bytes(x.device) // (math.prod(sizes) * x.element_size()))
        if fits_natively(data) and data.stride(-1) == 1:  # then nothing is copied
            count = len(data)
        groups = [
            _fit(
                data[first : first + count],
                short_sizes,
                rank,
                options,
                seed,
                n_starts,
                [factor[first : first + count] for factor in warm],
            )
            for first in range(0, len(data), count)
        ]
        return list(map(torch.cat, zip(*groups, strict=True)))

    scale, error, n_iter, converged, *rows = itemwise(fit, data, *warm or ())
    if (x.requires_grad or transformed()) and torch.is_grad_enabled():
        rows = list(AtFixedPoint.apply(data, scale, options, *rows))
        error = _with_gradient(error, data, scale, rows)
    weights, factors = canonical([*rows[:longest], rows[-1], *rows[longest:-1]])
    return CPResult(
        (weights / scale[:, 0]).reshape(*batch, rank),
        [factor.reshape(*batch, -1, rank) for factor in factors],
        *(value.reshape(batch) for value in (error, n_iter, converged)),
    )


def _fit(
    x: Tensor,
    sizes: list[int],
    rank: int,
    options: AlsOptions,
    seed: int,
    n_starts: int,
    warm: list[Tensor] | None,
) -> list[Tensor]:
    """Scale, error, sweeps, convergence and factors of the best start of each item."""
    generator = torch.Generator("cpu").manual_seed(check_count("seed", seed, 0))
    best: list[Tensor] = []
    for attempt in range(n_starts):
        drawn, is_first = random_start(x, sizes, rank, generator), attempt == 0
        start = warm if is_first and warm else drawn
        scale, error, solution = fit_from(x, start, is_first and not warm, options)
        found = [error, solution.n_iter, solution.converged, *solution.short, solution.long]
        if best:
            better = error < best[0]
            pairs = zip(found, best, strict=True)
            found = [torch.where(better.view(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs]
        best = found
    return [scale, *best]


def _with_gradient(error: Tensor, x: Tensor, scale: Tensor, rows: list[Tensor]) -> Tensor:
    """At the optimum the squared error is ``1 - |model|^2 / |x|^2``, which lends its gradient."""
    total = torch.linalg.vector_norm(x * scale, dim=(1, 2)).square()
    share = divide(hadamard([gram(factor) for factor in rows]).sum((1, 2)), total)
    resolved = error > 100 * torch.finfo(error.dtype).eps
    return error - divide(share - share.detach(), 2 * error * resolved)


def _warm_start(init: Any, x: Tensor, sizes: list[int], rank: int, longest: int) -> list[Tensor]:
    factors = (init if isinstance(init, CPResult) else CPResult.from_tensorly(init)).factors
    batch = x.shape[: -len(sizes)]
    shapes = [tuple(factor.shape) for factor in factors]
    if shapes not in ([(n, rank) for n in sizes], [(*batch, n, rank) for n in sizes]):
        raise InputError(
            f"init has factors of shapes {shapes}, which do not fit x of shape {tuple(x.shape)} "
            f"at rank={rank}; pass a result for tensors of these sizes and this rank"
        )
    rows = (
        unit(factor.detach().to(x).mT) for mode, factor in enumerate(factors) if mode != longest
    )
    return [row.expand(*batch, -1, -1).reshape(-1, *row.shape[-2:]) for row in rows]
