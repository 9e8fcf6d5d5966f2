"""Fit one stage for several folds in one pass. The folds are an axis after that of the trials.

Their training sets have the same number of each class, in the same order. So a stage that fits
each band on its own fits each fold on its own, by the code that fits one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegtorch.classifiers import LDA, LogisticRegression, Ridge
from eegtorch.classifiers.internal import MOST_UNKNOWNS, held_out_logits, n_unknowns
from eegtorch.core.numerics.classes import class_weights
from eegtorch.core.numerics.linalg import in_range
from eegtorch.evoked import Xdawn
from eegtorch.models._scaling import BlockScale, Standardize
from eegtorch.spatial import CSP, ClassContrast, TangentSpace, covariance
from eegtorch.spatial.internal import shrunk


class Block(NamedTuple):
    """Folds of one shape. ``rows`` is ``(trial, fold)``: the training trials, then those tested."""

    rows: Tensor
    y: Tensor  # of the training trials, (trial, fold)

    @property
    def n_train(self) -> int:
        """The size of each training set."""
        return len(self.y)

    def gathered(self, x: Tensor, count: int | None = None) -> Tensor:
        """Give each fold its own trials of a value that all share."""
        rows = self.rows[:count]
        return x.index_select(0, rows.flatten()).unflatten(0, rows.shape)


def fitted_at_once(stage: nn.Module, x: Tensor, is_shared: bool, block: Block) -> Tensor | None:
    """Return its output, ``(trial, fold, ...)``; or None if it must be fitted fold by fold."""
    n, n_axes, kind = block.n_train, x.ndim - 2 + is_shared, type(stage)
    y = None if block.y.is_floating_point() else block.y[:, 0]
    if kind is CSP and isinstance(stage, CSP) and y is not None and n_axes > 1:
        return _csp(stage, x, is_shared, block)
    if kind is BlockScale and isinstance(stage, BlockScale):  # it would share it among the folds
        stage.variance *= block.y.shape[1]
    fit: Callable[[Tensor], object]
    if kind in (TangentSpace, BlockScale) or (kind is Standardize and stage.per != "all"):
        fit = stage.fit  # type: ignore[assignment]
    elif y is None and kind is Ridge and n_axes == 1:
        return _ridge(stage, block.gathered(x) if is_shared else x, block)  # type: ignore[arg-type]
    elif y is not None and kind is LDA and n_axes == 1:
        return _lda(stage, block.gathered(x) if is_shared else x, y)  # type: ignore[arg-type]
    elif y is not None and kind is ClassContrast:
        fit = lambda seen: stage.fit(seen, y)  # type: ignore[operator]  # noqa: E731
    elif y is not None and kind is Xdawn and n_axes == 2 and stage.classes is None:
        fit = lambda seen: stage._fit_each(seen, y, int(y.max()) + 1)  # noqa: E731
    else:
        return None
    x = block.gathered(x) if is_shared else x
    fit(x[:n])
    output: Tensor = stage(x)
    return output


def _csp(stage: CSP, x: Tensor, is_shared: bool, block: Block) -> Tensor | None:
    """Each trial's covariance is computed once, however many folds train on it."""
    if stage.normalize or stage.shrinkage == "ledoit_wolf":
        return None
    n, y = block.n_train, block.y[:, 0]
    plain = block.gathered(covariance(x), n) if is_shared else covariance(x[:n])
    mean = plain.double().mean(0)
    ranks = in_range(torch.linalg.eigvalsh(mean), x.dtype).sum(-1)
    if ranks.min() != ranks.max():  # all would get the least
        return None
    trials = shrunk(plain, x, stage.shrinkage).double()
    stage._fit_covariances(trials, mean, y, int(y.max()) + 1, x.dtype)
    if not is_shared:
        return stage.forward(x)
    filters = stage.filters(x)  # all folds' are applied together, as further components
    every = (filters.movedim(0, -3).flatten(-3, -2) @ x).unflatten(-2, (len(filters), -1))
    return every.movedim(-3, 1)[block.rows, torch.arange(len(filters), device=x.device)]


def _lda(stage: LDA, x: Tensor, y: Tensor) -> Tensor:
    centred = x.double() - x[: len(y)].double().mean(0)
    weight, bias = stage._solution(centred[: len(y)], y, int(y.max()) + 1)
    return (torch.einsum("nfd,fkd->nfk", centred, weight) + bias).to(x.dtype)


def _ridge(stage: Ridge, x: Tensor, block: Block) -> Tensor:
    centred, y = x.double() - x[: block.n_train].double().mean(0), block.y.double()
    weight = stage._solution(centred[: len(y)].transpose(0, 1), y.T)[0]
    return ((centred * weight).sum(-1) * y.std(0, correction=0) + y.mean(0)).to(x.dtype)[..., None]


def logistic_at_once(
    stage: LogisticRegression, values: Sequence[float], x: Tensor, block: Block
) -> Tensor | None:
    """Return the tested trials' logits for each value of ``C``, ``(C, trial, fold, class)``."""
    n, y = block.n_train, block.y.T
    if x.ndim != 3 or y.is_floating_point():
        return None
    n_classes = int(y.max()) + 1
    if (size := n_unknowns(n, x.shape[2], n_classes)) > MOST_UNKNOWNS:
        return None
    weights, x = class_weights(y[0], n_classes, stage.class_weight)[y], x.transpose(0, 1)
    at_once = max(1, 2**24 // (y.numel() * size * n_classes))
    parts = torch.tensor(values, dtype=torch.float64, device=x.device).split(at_once)
    found = [held_out_logits(x[:, :n], F.one_hot(y), weights, x[:, n:], C) for C in parts]
    return torch.cat(found).transpose(1, 2)
