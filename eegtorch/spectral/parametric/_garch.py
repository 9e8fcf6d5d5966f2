"""Models of a variance that changes with the signal's own past, fitted by likelihood."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice, check_count, check_non_negative
from eegtorch.core.numerics.derivatives import first_order_only
from eegtorch.core.numerics.safe import centred, divide, log, sqrt
from eegtorch.core.numerics.solving import solve_normal
from eegtorch.core.stage import Summary
from eegtorch.spectral.parametric._volatility import Volatility

_KINDS = ("garch", "gjr", "egarch", "tgarch", "qgarch")
_NUDGE = 1e-6
_NEAR = 1e-3
_STEPS = (0.0, 2.0, 1.0, 0.5, 0.2, 0.05, 0.005, 0.0002)


class GARCHModel(NamedTuple):
    """``x[t] = mean + premium sigma[t] + e[t]``, with ``e[t]`` normal of variance ``sigma[t]^2``.

    In GARCH and GJR ``sigma^2 = omega + sum (alpha + gamma [e < 0]) e^2 + sum beta sigma^2``, over
    the past. In EGARCH ``log sigma^2 = omega + sum (alpha (|z| - sqrt(2 / pi)) + gamma z) + sum
    beta log sigma^2``, with ``z = e / sigma``. The threshold model is GJR with ``sigma`` and
    ``|e|`` in place of their squares. The quadratic one is GARCH plus ``sum gamma e``. What a model
    lacks is 0.

    Attributes:
        mean: ``(...)``, like ``premium``, ``omega`` and ``log_likelihood``.
        alpha: ``(..., p)``, like ``gamma``.
        beta: ``(..., q)``.
        variance: ``sigma^2``, ``(..., time)``.
    """

    mean: Tensor
    premium: Tensor
    omega: Tensor
    alpha: Tensor
    gamma: Tensor
    beta: Tensor
    variance: Tensor
    log_likelihood: Tensor


class PowerGARCHModel(NamedTuple):
    """A :class:`GARCHModel` like GJR, with ``sigma^power`` and ``|e|^power`` for the squares."""

    mean: Tensor
    premium: Tensor
    omega: Tensor
    alpha: Tensor
    gamma: Tensor
    beta: Tensor
    variance: Tensor
    log_likelihood: Tensor
    power: Tensor


@full_precision
def garch(
    x: Tensor,
    *,
    kind: str = "garch",
    p: int = 1,
    q: int = 1,
    in_mean: bool = False,
    max_iter: int = 100,
    tol: float = 1e-10,
) -> GARCHModel:
    """Fit a GARCH-family model by Fisher scoring, in float64.

    The models take the signal as uncorrelated, so fit them to an AR model's errors or to wavelet
    coefficients. Variances are held positive, but stationarity is not imposed. The gradient is that
    of the optimum, whatever the number of iterations. EGARCH and in-mean models loop over time.

    Args:
        x: ``(..., time)``. A flat signal gives variances of 0.
        kind: ``"garch"`` (Bollerslev 1986), ``"gjr"`` (Glosten, Jagannathan and Runkle 1993),
            ``"egarch"`` (Nelson 1991), ``"tgarch"`` (threshold; Zakoian 1994) or ``"qgarch"``
            (quadratic; Sentana 1995). :func:`power_garch` also fits the exponent.
        p: Lags of the shocks.
        q: Lags of the variance.
        in_mean: Let the standard deviation enter the mean.
        max_iter: The most iterations.
        tol: Stop when the log-likelihood of a sample gains less. At 0 nothing waits for a GPU.
    """
    check_choice("kind", kind, _KINDS)
    return GARCHModel._make(_fit(x, _model(kind, p, q, in_mean), max_iter, tol)[:-1])


@full_precision
def power_garch(
    x: Tensor,
    *,
    p: int = 1,
    q: int = 1,
    in_mean: bool = False,
    max_iter: int = 100,
    tol: float = 1e-10,
) -> PowerGARCHModel:
    """The asymmetric power model (Ding, Granger and Engle 1993); the rest is as for :func:`garch`.

    Its exponent is fitted too, from 0.25 to 4. At 2 it is GJR, and at 1 the threshold model.
    """
    return _fit(x, _model("apgarch", p, q, in_mean), max_iter, tol)


def _fit(x: Tensor, model: Volatility, max_iter: int, tol: float) -> PowerGARCHModel:
    kind, p, q, in_mean = model.kind, model.p, model.q, model.in_mean
    check_signal(x, min_samples=5 * sum(model.sizes))
    check_count("max_iter", max_iter)
    check_non_negative("tol", tol)
    n_times = x.shape[-1]

    def apply(rows: Tensor) -> Tensor:
        rows = rows.double()
        size = sqrt(centred(rows).square().mean(-1, keepdim=True))
        scores = divide(centred(rows), size)
        theta, free = _maximise(model, scores.detach(), max_iter, tol)
        if scores.requires_grad:
            theta = _attach(model, theta, free & (size > 0), scores)
        mean, premium, omega, alpha, second, beta, _ = theta.split(model.sizes, -1)
        power = model.power(theta) + 0 * mean
        if kind == "egarch":
            omega, gamma = omega + (1 - beta.sum(-1, keepdim=True)) * 2 * log(size), second
        elif kind == "qgarch":
            omega = (omega + (alpha * second.square()).sum(-1, keepdim=True)) * size**2
            gamma = 2 * alpha * second * size
        else:
            omega = omega * (power * log(size)).exp() * size.detach().sign()
            gamma = 0 * alpha if kind == "garch" else second - alpha
        parts = [
            rows.mean(-1, keepdim=True) + mean * size,
            premium if in_mean else 0 * mean,
            omega,
            power * size.detach().sign(),
            -n_times * (model.loss(theta[:, None], scores) + log(size)),
            *(part * size.detach().sign() for part in (alpha, gamma, beta)),
            model.run(theta[:, None], scores)[1][:, 0] * size**2,
        ]
        return torch.cat(parts, -1).to(x.dtype)

    # A loop over time costs the same for few signals as for many, so chunks are made large.
    scalars, *rest = map_chunks(apply, x, growth=2).split([5, p, p, q, n_times], -1)
    mean, premium, omega, power, likelihood = scalars.unbind(-1)
    return PowerGARCHModel._make([mean, premium, omega, *rest, likelihood, power])


def _model(kind: str, p: int, q: int, in_mean: bool) -> Volatility:
    check_choice("kind", kind, (*_KINDS, "apgarch"))
    return Volatility(kind, check_count("p", p), check_count("q", q, 0), in_mean)


def _best(model: Volatility, candidates: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    losses = model.loss(candidates, x).nan_to_num(math.inf, math.inf, math.inf)
    least, index = losses.min(1)
    return candidates.take_along_dim(index[:, None, None], 1)[:, 0], least, losses[:, 0]


def _maximise(model: Volatility, x: Tensor, max_iter: int, tol: float) -> tuple[Tensor, Tensor]:
    """The parameters, and which of them lie off their bounds."""
    table = model.table(x)
    low, high = table[:2]
    theta = _best(model, table[2:].expand(len(x), -1, -1), x)[0]
    eye = torch.eye(len(low), dtype=x.dtype, device=x.device)
    steps = torch.tensor(_STEPS, dtype=x.dtype, device=x.device).unsqueeze(-1)
    active = x.abs().amax(-1) > 0
    for _ in range(max_iter):
        # One batched pass gives the slopes in all parameters, where autograd would need one each.
        below, above = (
            (theta.unsqueeze(1) - _NUDGE * eye).maximum(low),
            theta[:, None] + _NUDGE * eye,
        )
        runs = model.run(torch.cat([theta.unsqueeze(1), above, below], 1), x)
        (error, *errors), (variance, *variances) = (
            r.split([1, len(eye), len(eye)], 1) for r in runs
        )
        width = (above - below).sum(-1, keepdim=True)
        of_mean = (errors[0] - errors[1]) / width * variance.rsqrt()
        of_spread = (variances[0] - variances[1]) / width / variance
        z = error * variance.rsqrt()
        slope = (of_mean * z + of_spread * (1 - z**2) / 2).mean(-1)
        information = (of_mean @ of_mean.mT + of_spread @ of_spread.mT / 2) / x.shape[-1]
        # One that presses on a near bound moves alone, or it would stall the rest (Bertsekas 1982).
        held = (theta <= low + _NEAR) & (slope > 0) | (theta >= high - _NEAR) & (slope < 0)
        alone = slope / information.diagonal(0, 1, 2)
        move = torch.where(held, alone, _solve_free(information, slope, ~held, 1e-9)).nan_to_num(
            0, 0, 0
        )
        tried = (theta.unsqueeze(1) - steps * move.unsqueeze(1)).clamp(low, high)
        better, after, before = _best(model, tried, x)
        theta = torch.where(active.unsqueeze(-1), better, theta)
        active = active & (before - after > tol)
        if tol and not active.any():
            break
    return theta, (theta > low) & (theta < high)


def _solve_free(matrix: Tensor, vector: Tensor, free: Tensor, ridge: float) -> Tensor:
    matrix = matrix.masked_fill(~(free.unsqueeze(1) & free.unsqueeze(2)), 0)
    return solve_normal(matrix, vector.masked_fill(~free, 0).unsqueeze(-1), ridge=ridge)[..., 0]


def _attach(model: Volatility, theta: Tensor, free: Tensor, x: Tensor) -> Tensor:
    """``theta``, with the gradient of a Newton step from it, which is that of the optimum."""
    size = theta.shape[-1]
    copies = theta.unsqueeze(1).repeat(1, size, 1).requires_grad_()
    (slopes,) = torch.autograd.grad(model.loss(copies, x).sum(), copies, create_graph=True)
    (hessian,) = torch.autograd.grad(slopes.diagonal(0, 1, 2).sum(), copies, retain_graph=True)
    step = _solve_free(hessian, slopes[:, 0] - slopes[:, 0].detach(), free, 1e-9)
    return first_order_only(theta - step)


class GARCH(Summary):
    """Those of ``alpha``, ``gamma``, ``beta`` and ``premium`` that a :func:`garch` model has.

    ``kind="apgarch"`` is :func:`power_garch`, whose ``power`` comes last.
    """

    def __init__(
        self,
        *,
        kind: str = "garch",
        p: int = 1,
        q: int = 1,
        in_mean: bool = False,
        max_iter: int = 100,
        tol: float = 1e-10,
    ) -> None:
        super().__init__()
        self._model, self.max_iter, self.tol = _model(kind, p, q, in_mean), max_iter, tol

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., parameter)``."""
        fit = _fit(x, self._model, self.max_iter, self.tol)
        gamma = [fit.gamma] * (self._model.kind != "garch")
        premium = [fit.premium.unsqueeze(-1)] * self._model.in_mean
        power = [fit.power.unsqueeze(-1)] * (self._model.kind == "apgarch")
        return torch.cat([fit.alpha, *gamma, fit.beta, *premium, *power], -1)
