"""Logistic regression for many training sets and penalties at once, with gradients through it."""

import warnings

import torch
import torch.nn.functional as F
from torch import Tensor

_MOST_STEPS, _MOST_HALVINGS = 100, 30
MOST_UNKNOWNS = 400  # beyond that, factorising each Hessian costs more than one fit at a time


def n_unknowns(n_trials: int, n_features: int, n_classes: int) -> int:
    """Return the size of the system that each Newton step solves."""
    return (min(n_trials, n_features) + 1) * (1 if n_classes == 2 else n_classes)


def held_out_logits(train: Tensor, y: Tensor, weights: Tensor, test: Tensor, C: Tensor) -> Tensor:
    """Fit what ``LogisticRegression`` fits, and return its logits, ``(C, fold, trial, class)``.

    They are differentiable in the features and in ``C``, by the implicit function theorem.

    Args:
        train: Features, ``(fold, trial, feature)``.
        y: One-hot classes, ``(fold, trial, class)``.
        weights: Each training trial's, ``(fold, trial)``.
        test: Features, ``(fold, trial, feature)``.
        C: The values to try, ``(C,)``.
    """
    train, test = (part.to(torch.float64, copy=True) for part in (train, test))
    mean = train.mean(1, keepdim=True)  # any centre will do, as the bias has no penalty
    train, test = train.sub_(mean), test.sub_(mean)
    if train.shape[2] > train.shape[1]:
        train, test = in_span(train @ train.mT, test @ train.mT)
    return reduced_logits(train, y, weights, test, C)


def in_span(gram: Tensor, cross: Tensor) -> tuple[Tensor, Tensor]:
    """Return as many features as training trials, with these inner products."""
    level = gram.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    eye = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    root = torch.linalg.cholesky(gram + (1e-11 * level + (level == 0)) * eye)
    return root * (level > 0), torch.linalg.solve_triangular(root, cross.mT, upper=False).mT


def reduced_logits(train: Tensor, y: Tensor, weights: Tensor, test: Tensor, C: Tensor) -> Tensor:
    """As :func:`held_out_logits`, for few features in float64."""
    # With the features scaled by the root of C, the penalty is the same in every problem.
    scale = C.to(train).sqrt()[:, None, None, None]
    design, unseen = (F.pad(scale * part, (0, 1), value=1.0) for part in (train, test))
    problem = _Problem(design, y.to(train), weights.to(train).unsqueeze(-1))
    with torch.no_grad():
        w = problem.optimum()
    if design.requires_grad and torch.is_grad_enabled():
        w = w + problem.newton_step(w)[0]  # it is 0 at the optimum, but its gradient is not
    return problem.logits(unseen, w)


class _Problem:
    """The penalised cross-entropy. Two classes have one column of weights, for the log-odds."""

    def __init__(self, design: Tensor, y: Tensor, weights: Tensor) -> None:
        self._design, self._y, self._weights = design, y, weights
        self._n_columns = 1 if y.shape[-1] == 2 else y.shape[-1]
        self._ridge = F.pad(design.new_ones(design.shape[-1] - 1, 1), (0, 0, 0, 1))

    def logits(self, design: Tensor, w: Tensor) -> Tensor:
        found = design @ w
        return torch.cat([-found, found], -1) / 2 if self._n_columns == 1 else found

    def loss(self, w: Tensor) -> Tensor:
        fit = self._weights * self._y * self.logits(self._design, w).log_softmax(-1)
        return (self._ridge * w.square()).sum((-2, -1), True) / 2 - fit.sum((-2, -1), True)

    def newton_step(self, w: Tensor) -> tuple[Tensor, Tensor]:
        """Return the step, and the fall in loss that it promises."""
        k, x = self._n_columns, self._design.detach()
        p = self.logits(self._design, w).softmax(-1)[..., -k:]
        slope = self._design.mT @ (self._weights * (p - self._y[..., -k:])) + self._ridge * w
        p = p.detach()
        spread = self._weights.unsqueeze(-1) * (p.diag_embed() - p.unsqueeze(-1) * p.unsqueeze(-2))
        rows = (spread.unsqueeze(-2) * x[..., None, :, None]).flatten(-3)
        hessian = (x.mT @ rows).reshape(*w.shape[:-2], w.shape[-2] * k, -1)
        hessian = hessian + (self._ridge + 1e-9).expand(-1, k).flatten().diag()
        if k > 1:  # what all classes' biases share changes nothing, and would drift with rounding
            hessian[..., -k:, -k:] += 1
        step = -torch.linalg.solve_ex(hessian, slope.flatten(-2)).result.view_as(slope)
        return step, -(slope * step).sum((-2, -1), True)

    def optimum(self) -> Tensor:
        w = self._design.new_zeros(*self._design.shape[:-2], len(self._ridge), self._n_columns)
        now, moving = self.loss(w), torch.ones_like(w[..., :1, :1], dtype=torch.bool)
        for _ in range(_MOST_STEPS):
            step, gain = self.newton_step(w)
            length = moving.to(w)
            for _ in range(_MOST_HALVINGS):
                after = self.loss(w + length * step)
                if not (poor := after > now * (1 + 1e-13) - 1e-4 * length * gain).any():
                    break
                length = length.where(~poor, length / 2)
            w, now, moving = w + length * step, after, moving & (gain > 1e-12 * now)
            if not moving.any():
                return w
        warnings.warn(
            f"logistic regression did not converge in {_MOST_STEPS} steps; lower C",
            RuntimeWarning,
            stacklevel=2,
        )
        return w
