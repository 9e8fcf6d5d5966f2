"""The solver of the symmetric boundary element method's block tridiagonal system."""

from collections.abc import Callable
from itertools import accumulate

import torch
from torch import Tensor

from eegtorch.errors import InputError

_MOST_REFINEMENTS, _SETTLED = 20, 1e-9
_PANEL = 256  # rows: enough for products at full speed, few enough to waste little of the symmetry


class Elimination:
    """Factorises a symmetric block tridiagonal matrix that is singular for a constant potential.

    It is ``U' D U`` by panels of rows, of which only the part from the diagonal to the end of the
    next block is held or updated. That is half the work of an LU factorisation of the blocks.
    There is no pivoting between panels, and none is needed if each surface's currents come before
    its potentials: their parts are negative and positive definite in turn.

    Args:
        own: Makes a block on the diagonal.
        following: Makes the block to its right.
        sizes: Of the blocks.
        in_float32: Factorise so, and refine each solution by its residual in float64.
    """

    def __init__(
        self,
        own: Callable[[int], Tensor],
        following: Callable[[int], Tensor],
        sizes: list[int],
        in_float32: bool = False,
    ) -> None:
        self.sizes, self._own, self._following = sizes, own, following
        self._dtype = torch.float32 if in_float32 else torch.float64
        starts, panels = [], []
        for k, start in enumerate(accumulate(sizes[:-1], initial=0)):
            block = self._diagonal(k)
            right = following(k) if k < len(sizes) - 1 else block[:, :0]
            for first in range(0, len(block), _PANEL):
                rows = slice(first, first + _PANEL)
                starts.append(start + first)
                panels.append(torch.cat([block[rows, first:], right[rows]], 1).to(self._dtype))
            del block, right

        self._steps: list[tuple[int, Tensor, Tensor]] = []  # first row; of D^-1; of U
        while panels:
            start, panel = starts.pop(0), panels.pop(0)
            inverse, rest = torch.linalg.inv(panel[:, : len(panel)]), panel[:, len(panel) :]
            upper = inverse @ rest
            for later, target in zip(starts, panels, strict=True):
                if (skip := later - start - len(panel)) < rest.shape[1]:
                    across = rest[:, skip : skip + len(target)].T
                    target[:, : rest.shape[1] - skip].addmm_(across, upper[:, skip:], alpha=-1)
            self._steps.append((start, inverse, upper))

    def __call__(self, right: list[Tensor]) -> list[Tensor]:
        """The solution, in blocks like the right-hand side."""
        target = torch.cat(right)
        w = self._substitute(target.to(self._dtype, copy=True)).double()
        for _ in range(_MOST_REFINEMENTS if self._dtype == torch.float32 else 0):
            step = self._substitute((target - self._times(w)).float())
            w += step
            if (step.abs().amax(0) <= _SETTLED * w.abs().amax(0)).all():
                break
        else:
            if self._dtype == torch.float32:
                raise InputError(
                    "this head's system is too ill-conditioned to be solved in float32; pass "
                    "solver='float64'"
                )
        return [part.clone() for part in w.split(self.sizes)]

    def _diagonal(self, k: int) -> Tensor:
        block = self._own(k)
        if k == len(self.sizes) - 1:  # fixes the constant
            block += block.diagonal().mean() / len(block)
        return block

    def _times(self, w: Tensor) -> Tensor:
        parts = w.split(self.sizes)
        found = [self._diagonal(k) @ part for k, part in enumerate(parts)]
        for k in range(len(parts) - 1):
            block = self._following(k)
            found[k] += block @ parts[k + 1]
            found[k + 1] += block.T @ parts[k]
        return torch.cat(found)

    def _substitute(self, w: Tensor) -> Tensor:
        """In place."""
        parts = [
            w[start:][: sum(upper.shape)].split(list(upper.shape))
            for start, _, upper in self._steps
        ]
        steps = list(zip(parts, self._steps, strict=True))
        for (here, after), (_, _, upper) in steps:
            after.addmm_(upper.T, here, alpha=-1)
        for (here, after), (_, inverse, upper) in reversed(steps):
            here.copy_(inverse @ here - upper @ after)
        return w
