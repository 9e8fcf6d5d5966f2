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
    """One model. Its parameters are a vector: mean, premium, constant, two shock weights, memory.

    The two shock weights are those of rises and of falls in GJR, which makes its constraints a box,
    and those of size and of sign in EGARCH. What a model lacks has length 0.
    """

    kind: str
    p: int
    q: int
    in_mean: bool

    @property
    def sizes(self) -> list[int]:
        """Of the six parts."""
        return [1, int(self.in_mean), 1, self.p, self.p * (self.kind != "garch"), self.q]

    def table(self, like: Tensor) -> Tensor:
        """Rows: lower bounds, upper bounds, then several starts."""
        logs, inf = self.kind == "egarch", math.inf
        rows = [
            [-inf, -inf, -inf, -inf, -inf, -1] if logs else [-inf, -inf, 1e-8, 0, 0, 0],
            [inf, inf, inf, inf, inf, 1],
        ]
        for shock, memory in ((0.05, 0.9), (0.1, 0.8), (0.2, 0.5), (0.3, 0.1)):
            shocks = [shock / self.p, 0 if logs else shock / self.p]
            constant = 0 if logs else 1 - shock - memory * bool(self.q)
            rows.append([0, 0, constant, *shocks, memory / max(1, self.q)])
        spread = [
            [v for v, n in zip(row, self.sizes, strict=True) for _ in range(n)] for row in rows
        ]
        return torch.tensor(spread, dtype=like.dtype, device=like.device)

    def run(self, theta: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """Shocks and variances, ``(n, set, time)``, for sets of parameters on ``(n, time)``."""
        mean, premium, constant, first, second, memory = theta.split(self.sizes, -1)
        second = first if self.kind == "garch" else second
        decay = 0.94 ** torch.arange(min(75, x.shape[-1]), dtype=x.dtype, device=x.device)
        before = (x[:, : len(decay)].square() @ decay / decay.sum()).clamp(min=1e-8)
        before, shocks = before[:, None, None].expand_as(mean), x.unsqueeze(1) - mean
        if self.kind != "egarch" and not self.in_mean:
            return shocks, self._scan(shocks, before, constant, first, second, memory)

        logs = self.kind == "egarch"
        weights = torch.cat([first, second, memory], -1)
        start = before[..., 0]
        ones, twos = ([start * (0 if logs else 0.5)] * self.p for _ in range(2))
        states, errors, variances = [start.log() if logs else start] * self.q, [], []
        for error in shocks.unbind(-1):
            state = constant[..., 0] + (weights * torch.stack(ones + twos + states, -1)).sum(-1)
            state = state.clamp(-_REACH, _REACH) if logs else state.clamp(max=math.exp(_REACH))
            variance = state.exp() if logs else state
            if self.in_mean:
                error = error - premium[..., 0] * variance.sqrt()
            if logs:
                two = error * variance.rsqrt()
                one = two.abs() - _EXPECTED
            else:
                one, two = error.clamp(min=0).square(), error.clamp(max=0).square()
            ones, twos, states = [one, *ones[:-1]], [two, *twos[:-1]], [state, *states][: self.q]
            errors.append(error)
            variances.append(variance)
        return torch.stack(errors, -1), torch.stack(variances, -1)

    def _scan(
        self,
        shocks: Tensor,
        before: Tensor,
        constant: Tensor,
        rise: Tensor,
        fall: Tensor,
        memory: Tensor,
    ) -> Tensor:
        """Where shocks do not depend on the variance, it is a linear filter of their squares."""
        n_times, push = shocks.shape[-1], constant
        for part, weights in ((shocks.clamp(min=0), rise), (shocks.clamp(max=0), fall)):
            squares = torch.cat([(before / 2).expand(-1, -1, self.p), part.square()], -1)
            for k in range(self.p):
                push = push + weights[..., k, None] * squares.narrow(-1, self.p - 1 - k, n_times)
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
