"""PARAFAC as a stage of a model: of each trial, or shared by all."""

from typing import Self

import torch
from torch import Tensor, nn

from eegtorch.core import Fitted, Stage, full_precision
from eegtorch.core.checks import check_count, check_training_set
from eegtorch.core.numerics.safe import unit
from eegtorch.decomposition._parafac import check_modes, check_options, decompose
from eegtorch.decomposition._products import gram, hadamard, khatri_rao, solve_gram
from eegtorch.errors import InputError


class _Decomposing(Stage):
    def __init__(self, rank: int, max_iter: int, tol: float | None, nonnegative: bool) -> None:
        super().__init__()
        self.rank, self.max_iter = check_count("rank", rank), check_count("max_iter", max_iter)
        self.tol, self.nonnegative = tol, nonnegative

    def output_sfreq(self, sfreq: float | None) -> None:
        """The last axis is no longer time."""

    def output_channels(self, channels: object) -> None:
        """Components are not channels."""


class TrialParafac(_Decomposing):
    """Decompose each trial on its own, with gradients; the arguments are those of :func:`parafac`.

    Components come in order of weight, so the first of one trial need not resemble the first of
    the next. It does not warn of trials that have not converged.
    """

    def __init__(
        self,
        rank: int,
        *,
        n_modes: int = 3,
        max_iter: int = 100,
        tol: float | None = None,
        nonnegative: bool = False,
    ) -> None:
        super().__init__(rank, max_iter, tol, nonnegative)
        self.n_modes = check_count("n_modes", n_modes, 3)

    def forward(self, x: Tensor) -> Tensor:
        """``(..., *sizes)`` to ``(..., rank, 1 + sum(sizes))``: a weight, then signatures."""
        options = check_options(self.max_iter, self.tol, self.nonnegative, x)
        result = decompose(x, self.rank, self.n_modes, options)
        return torch.cat([result.weights.unsqueeze(-2), *result.factors], -2).mT


class SharedParafac(_Decomposing):
    """Learn signatures from the training set, and give each trial's least-squares weights on them.

    ``fit`` decomposes the training set with the trials as one more mode. After that a trial costs
    one matrix product.

    Args:
        rank: Number of components.
        max_iter: Most sweeps of the fit. It does not warn if they are too few.
        tol: As for :func:`parafac`.
        nonnegative: Fit non-negative signatures. The weights of a trial may still be negative.
        n_starts: As for :func:`parafac`.
        learnable: Let gradients move the signatures.
        n_modes: Axes of one trial; at least 2.
    """

    def __init__(
        self,
        rank: int,
        *,
        n_modes: int = 3,
        max_iter: int = 100,
        tol: float | None = None,
        nonnegative: bool = False,
        n_starts: int = 1,
        learnable: bool = False,
    ) -> None:
        super().__init__(rank, max_iter, tol, nonnegative)
        self.n_modes, self.n_starts = (
            check_count("n_modes", n_modes, 2),
            check_count("n_starts", n_starts),
        )
        self.modes = nn.ModuleList(
            Fitted("SharedParafac", learnable=learnable) for _ in range(n_modes)
        )

    @property
    def factors(self) -> list[Tensor]:
        """The current signatures: for each mode ``(size, rank)``, with columns of length 1."""
        return [unit(mode()).mT for mode in self.modes]

    @torch.no_grad()
    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Fit on ``(trial, *sizes)``."""
        check_modes(x, self.n_modes + 1)
        check_training_set(x)
        options = check_options(self.max_iter, self.tol, self.nonnegative, x)
        # With the trials last, it is their weights that take up the signs.
        trials_last = x.flatten(0, -self.n_modes - 1).movedim(0, -1)
        result = decompose(
            trials_last, self.rank, self.n_modes + 1, options, n_starts=self.n_starts
        )
        for mode, factor in zip(self.modes.children(), result.factors, strict=False):
            assert isinstance(mode, Fitted)
            mode.set(factor.mT)
        return self

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., *sizes)`` to ``(..., rank)``, in the unit of ``x``."""
        check_modes(x, self.n_modes, 2)
        rows = [unit(mode(x)) for mode in self.modes]
        if (sizes := tuple(row.shape[-1] for row in rows)) != x.shape[-self.n_modes :]:
            raise InputError(
                f"x has shape {tuple(x.shape)}, but SharedParafac was fitted on trials of shape "
                f"{sizes}; pass trials like those"
            )
        overlap = x.flatten(-self.n_modes) @ khatri_rao(rows).mT
        products = hadamard([gram(row) for row in rows])
        return solve_gram(products, overlap.reshape(-1, self.rank).T).T.reshape(overlap.shape)
