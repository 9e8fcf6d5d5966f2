"""The recursions of the GARCH family, for signals of mean 0 and variance 1."""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core.numerics.scan import accumulate

_EXPECTED = math.sqrt(2 / math.pi)  # of |z|
_REACH = 30.0  # of the log variance, so that a wild trial step stays finite


@dataclass(frozen=True)
class Volatility:
    """One model. Its parameters: mean, premium, constant, two shock weights, memory and power.

    The two shock weights are those of rises and of falls in GJR and in the threshold and power
    models, which makes their constraints a box. They are those of size and of sign in EGARCH. The
    quadratic model's are the weight and the centre of ``(e + centre)^2``, which keeps it positive.
    What a model lacks has length 0.
    """

    kind: str
    p: int
    q: int
    in_mean: bool

    @property
    def sizes(self) -> list[int]:
        """Of the seven parts."""
        second, power = self.p * (self.kind != "garch"), int(self.kind == "apgarch")
        return [1, int(self.in_mean), 1, self.p, second, self.q, power]

    def power(self, theta: Tensor) -> Tensor | float:
        """Of ``sigma``, in which the recursion is written."""
        return theta[..., -1:] if self.kind == "apgarch" else 1 if self.kind == "tgarch" else 2

    def table(self, like: Tensor) -> Tensor:
        """Rows: lower bounds, upper bounds, then several starts."""
        logs, inf = self.kind == "egarch", math.inf
        centred = self.kind == "qgarch"
        shocks = [-inf, -inf, -inf, -1] if logs else [1e-8, 0, -5 * centred, 0]
        rows = [[-inf, -inf, *shocks, 0.25], [inf, inf, inf, inf, 5 if centred else inf, 1, 4]]
        for shock, memory in ((0.05, 0.9), (0.1, 0.8), (0.2, 0.5), (0.3, 0.1)):
            shocks = [shock / self.p, 0 if logs or centred else shock / self.p]
            constant = 0 if logs else 1 - shock - memory * bool(self.q)
            rows.append([0, 0, constant, *shocks, memory / max(1, self.q), 1.5])
        spread = [
            [v for v, n in zip(row, self.sizes, strict=True) for _ in range(n)] for row in rows
        ]
        return torch.tensor(spread, dtype=like.dtype, device=like.device)

    def run(self, theta: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """Shocks and variances, ``(n, set, time)``, for sets of parameters on ``(n, time)``."""
        mean, premium, constant, first, second, memory, _ = theta.split(self.sizes, -1)
        second, power = first if self.kind == "garch" else second, self.power(theta)
        decay = 0.94 ** torch.arange(min(75, x.shape[-1]), dtype=x.dtype, device=x.device)
        sizes = _raised(x[:, None, : len(decay)].abs(), power)
        before = (sizes @ decay / decay.sum()).clamp(min=1e-8).unsqueeze(-1).expand_as(mean)
        shocks = x.unsqueeze(1) - mean
        if self.kind != "egarch" and not self.in_mean:
            push = constant + self._pushes(shocks, before, first, second, power)
            return shocks, _raised(self._scan(push, before, memory), 2 / power)

        logs, start = self.kind == "egarch", before[..., 0]
        power = power[..., 0] if isinstance(power, Tensor) else power
        if self.kind == "qgarch":  # weights of the square and of the shock itself
            constant = constant + (first * second.square()).sum(-1, keepdim=True)
            second = 2 * first * second
        weights = torch.cat([first, second, memory], -1)
        shares = {"egarch": (0, 0), "qgarch": (1, 0)}.get(self.kind, (0.5, 0.5))
        ones, twos = ([start * share] * self.p for share in shares)
        states, errors, variances = [start.log() if logs else start] * self.q, [], []
        for error in shocks.unbind(-1):
            state = constant[..., 0] + (weights * torch.stack(ones + twos + states, -1)).sum(-1)
            state = state.clamp(-_REACH, _REACH) if logs else state.clamp(max=math.exp(_REACH))
            variance = state.exp() if logs else _raised(state, 2 / power)
            if self.in_mean:
                error = error - premium[..., 0] * variance.sqrt()
            if logs:
                two = error * variance.rsqrt()
                one = two.abs() - _EXPECTED
            elif self.kind == "qgarch":
                one, two = error.square(), error
            else:
                one, two = (_raised(side.clamp(min=0), power) for side in (error, -error))
            ones, twos, states = [one, *ones[:-1]], [two, *twos[:-1]], [state, *states][: self.q]
            errors.append(error)
            variances.append(variance)
        return torch.stack(errors, -1), torch.stack(variances, -1)

    def _pushes(
        self, shocks: Tensor, before: Tensor, first: Tensor, second: Tensor, power: Tensor | float
    ) -> Tensor:
        """What the past shocks add at each time."""
        n_times, push = shocks.shape[-1], torch.zeros_like(shocks)
        if self.kind == "qgarch":
            push = push + (first * second.square()).sum(-1, keepdim=True)
            parts = [(shocks.square(), before, first), (shocks, 0 * before, 2 * first * second)]
        else:
            rises, falls = (_raised(side.clamp(min=0), power) for side in (shocks, -shocks))
            parts = [(rises, before / 2, first), (falls, before / 2, second)]
        for part, start, weights in parts:
            course = torch.cat([start.expand(-1, -1, self.p), part], -1)
            for k in range(self.p):
                push = push + weights[..., k, None] * course.narrow(-1, self.p - 1 - k, n_times)
        return push

    def _scan(self, push: Tensor, before: Tensor, memory: Tensor) -> Tensor:
        """Where shocks do not depend on the variance, it is a linear filter of their pushes."""
        if not self.q:
            return push
        shift = torch.eye(self.q, self.q - 1, dtype=push.dtype, device=push.device)
        carry = torch.cat([memory.unsqueeze(-1), shift.expand(*memory.shape, -1)], -1)
        start = before.expand_as(memory).unsqueeze(-2)
        pushes = torch.cat([start, F.pad(push.unsqueeze(-1), (0, self.q - 1))], -2)
        return accumulate(pushes, carry)[..., 1:, 0]

    def loss(self, theta: Tensor, x: Tensor) -> Tensor:
        """The Gaussian negative log-likelihood of a sample, ``(n, set)``."""
        errors, variances = self.run(theta, x)
        return (math.log(math.tau) + variances.log() + errors.square() / variances).mean(-1) / 2


def _raised(sizes: Tensor, power: Tensor | float) -> Tensor:
    """With finite slopes at 0, in the size and in the power."""
    if not isinstance(power, Tensor):
        return sizes if power == 1 else sizes**power
    return sizes.clamp(min=1e-12) ** power * (sizes > 0)
