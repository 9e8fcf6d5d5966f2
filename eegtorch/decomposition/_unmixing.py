"""The iterations of FastICA and Infomax on whitened signals, ``(n, component, time)``.

Each returns the unmixing matrices, the sign that each source's contrast has, and whether each
item has converged. An item that has is left alone, so a batch gives what a loop gives.
"""

from collections import deque

import torch
from torch import Tensor

from eegtorch.core.numerics.linalg import invsqrtm
from eegtorch.core.numerics.safe import divide
from eegtorch.kernels import internal as kernels

_CHECK_EVERY = 5
_MEMORY = 7  # steps that L-BFGS remembers
_LEAST_CURVATURE = 0.01


def _orthogonal(w: Tensor) -> Tensor:
    rows = w.double()
    rows = rows / torch.linalg.matrix_norm(rows, keepdim=True)
    return (invsqrtm(rows @ rows.mT) @ rows).to(w.dtype)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum((1, 2), keepdim=True)


@kernels.ica_step.portable_form
def _ica_step(z: Tensor, w: Tensor) -> Tensor:
    # Half of tanh, by way of the sigmoid, which a CPU computes three times as fast.
    scores, n_times = torch.bmm(2 * w, z).sigmoid_() - 0.5, z.shape[-1]
    slopes = 1 - torch.linalg.vector_norm(scores, dim=-1, keepdim=True).square() * (4 / n_times)
    return torch.cat([scores @ z.mT * (2 / n_times), slopes], -1)


def fixed_point(z: Tensor, w: Tensor, max_iter: int, tol: float) -> tuple[Tensor, Tensor, Tensor]:
    """Symmetric FastICA with the log cosh contrast (Hyvärinen, 1999)."""
    w, active = _orthogonal(w), torch.ones(len(z), 1, 1, dtype=torch.bool, device=z.device)
    signs, step = torch.ones_like(w[..., :1]), kernels.ica_step
    for _ in range(max_iter):
        means = (step if step.takes_without_gradient(z) else _ica_step)(z, w)
        moved = means[..., :-1] - means[..., -1:] * w
        signs = torch.where(active, (moved * w).sum(-1, keepdim=True).sign(), signs)
        moved = _orthogonal(moved)
        moved = moved * (moved * w).sum(-1, keepdim=True).sign()
        # For rows of unit length this is 1 - cos, without its rounding.
        turned = (moved - w).square().sum(-1, keepdim=True).amax(1, keepdim=True) / 2
        w, active = torch.where(active, moved, w), active & (turned >= tol)
        if tol and not active.any():
            break
    return w, -signs, ~active


def log_cosh(y: Tensor) -> Tensor:
    """Up to a constant."""
    return torch.logaddexp(y, -y)


def infomax_loss(y: Tensor, signs: Tensor, extended: bool) -> Tensor:
    """The mean of ``-log p(y)`` of each source."""
    terms = y.square() / 2 + signs * log_cosh(y) if extended else 2 * log_cosh(y / 2)
    return terms.mean(-1, keepdim=True)


def quasi_newton(
    z: Tensor, w: Tensor, max_iter: int, tol: float, *, extended: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Infomax by L-BFGS with the preconditioner of Ablin, Cardoso and Gramfort (2018).

    Each pass tries one step for every item. One that does not lower the loss is halved in the next.
    """
    w, n_times = _orthogonal(w), z.shape[-1]
    alive = z.abs().amax(-1, keepdim=True) > 0
    eye = torch.eye(z.shape[1], dtype=z.dtype, device=z.device) * alive
    slack = 10 * torch.finfo(z.dtype).eps * z.shape[1]

    def evaluate(w: Tensor, signs: Tensor) -> tuple[Tensor, ...]:
        """The loss under these signs; then signs, loss, gradient and curvature from here on."""
        y = w @ z
        bent = (y if extended else y / 2).tanh()
        slope, energy = 1 - bent.square().mean(-1, keepdim=True), y.square().mean(-1, keepdim=True)
        moments, volume = bent @ y.mT / n_times, torch.linalg.slogdet(w)[1][:, None, None]
        if not extended:
            loss = infomax_loss(y, signs, False).sum(1, keepdim=True) - volume
            return loss, signs, loss, moments - eye, slope / 2 * energy.mT
        new = torch.where(slope * energy >= moments.diagonal(0, 1, 2).unsqueeze(-1), 1.0, -1.0)
        new, contrast = new.to(z.dtype), log_cosh(y).mean(-1, keepdim=True)
        old_loss, loss = (
            (energy / 2 + s * contrast).sum(1, keepdim=True) - volume for s in (signs, new)
        )
        gradient = y @ y.mT / n_times + new * moments - eye
        return old_loss, new, loss, gradient, (1 + new * slope) * energy.mT

    _, signs, loss, gradient, curvature = evaluate(w, torch.ones_like(w[..., :1]))
    memory: deque[tuple[Tensor, Tensor, Tensor]] = deque(maxlen=_MEMORY)
    step, active = torch.ones_like(loss), torch.ones_like(loss, dtype=torch.bool)
    for count in range(1, max_iter + 1):
        move = -step * _direction(gradient, curvature, memory)
        tried = w + move @ w
        reached, *state = evaluate(tried, signs)
        taken = active & (reached <= loss + slack)
        change = state[2] - gradient
        fit = _dot(move, change)
        # A failed step or a changed contrast makes the remembered ones useless.
        valid = taken & (state[0] == signs).all(1, keepdim=True)
        memory = deque(((s, y, weight * valid) for s, y, weight in memory), _MEMORY)
        keep = valid & (fit > 0)
        memory.append(
            (move * keep, torch.where(keep, change, 0), divide(keep.to(z.dtype), fit * keep))
        )
        w, signs, loss, gradient, curvature = (
            torch.where(taken, new, old)
            for new, old in zip((tried, *state), (w, signs, loss, gradient, curvature), strict=True)
        )
        step = torch.where(taken, (2 * step).clamp(max=1), step / 2)
        active = active & (gradient.abs().amax((1, 2), keepdim=True) >= tol)
        if tol and count % _CHECK_EVERY == 0 and not active.any():
            break
    return w, signs, ~active


def _direction(
    gradient: Tensor, curvature: Tensor, memory: deque[tuple[Tensor, Tensor, Tensor]]
) -> Tensor:
    shares = []
    for move, change, weight in reversed(memory):
        shares.append(weight * _dot(move, gradient))
        gradient = gradient - shares[-1] * change
    # Between independent sources the Hessian couples entry (i, j) with (j, i) alone.
    lowest = (curvature + curvature.mT - ((curvature - curvature.mT).square() + 4).sqrt()) / 2
    curvature = curvature + (_LEAST_CURVATURE - lowest).clamp(min=0)
    direction = (curvature.mT * gradient - gradient.mT) / (curvature * curvature.mT - 1)
    for (move, change, weight), share in zip(memory, reversed(shares), strict=True):
        direction = direction + (share - weight * _dot(change, direction)) * move
    return direction
