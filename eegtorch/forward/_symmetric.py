"""The symmetric boundary element method (Kybic and colleagues, 2005).

Each surface has a potential at its vertices and, but for the scalp, a normal current on its
triangles. A surface is coupled to its neighbours alone, so the system is block tridiagonal. It is
solved once for each electrode, and the gain of any source is then the gradient of that solution.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch.core import map_chunks
from eegtorch.core.numerics.derivatives import first_order
from eegtorch.core.numerics.itemwise import itemwise
from eegtorch.forward._elimination import Elimination
from eegtorch.forward._galerkin import couple
from eegtorch.forward._surface import Surface
from eegtorch.forward._triangles import View
from eegtorch.kernels.internal import new_output


class _Block(nn.Module):
    """The part of the system between two surfaces, as a function of two conductivity factors."""

    hypersingular: Tensor
    single: Tensor
    double_layer: Tensor
    double_back: Tensor

    def __init__(self, a: Surface, b: Surface, scalp: Surface, device: torch.device) -> None:
        super().__init__()
        single, double, back, hypersingular = couple(a, b, device)
        rows, columns = (slice(0 if surface is scalp else None) for surface in (a, b))
        self._sign = 2.0 if a is b else -1.0
        kept = {
            "single": single[rows, columns],
            "double_layer": double[rows],
            "double_back": back[columns],
        }
        for name, value in {**kept, "hypersingular": hypersingular}.items():
            self.register_buffer(name, value if value.numel() else value.clone(), persistent=False)

    def matrix(self, conductance: Tensor, resistance: Tensor) -> Tensor:
        """Currents come first, then potentials."""
        (n_a, n_b), (m_a, m_b) = self.hypersingular.shape, self.single.shape
        matrix = new_output(self.single, n_a + m_a, n_b + m_b)
        torch.mul(self.hypersingular, conductance, out=matrix[m_a:, m_b:])
        torch.mul(self.single, -resistance, out=matrix[:m_a, :m_b])
        torch.mul(self.double_layer, self._sign, out=matrix[:m_a, m_b:])
        torch.mul(self.double_back.T, self._sign, out=matrix[m_a:, :m_b])
        return matrix

    def times(self, conductance: Tensor, resistance: Tensor, w: Tensor, transposed: bool) -> Tensor:
        """The part of the product with ``w`` that depends on the conductivities."""
        upper, lower = (m.T if transposed else m for m in (self.single, self.hypersingular))
        current, potential = w.split([upper.shape[1], lower.shape[1]])
        return torch.cat([-resistance * (upper @ current), conductance * (lower @ potential)])


class Symmetric(nn.Module):
    """The integrals of a geometry, and the solve for one set of conductivities."""

    def __init__(self, surfaces: Sequence[Surface], device: torch.device) -> None:
        super().__init__()
        self.in_float32 = False
        self._brain, scalp = surfaces[0], surfaces[-1]
        self._own = [_Block(surface, surface, scalp, device) for surface in surfaces]
        self._next = [_Block(inner, outer, scalp, device) for inner, outer in pairwise(surfaces)]
        self.blocks = nn.ModuleList([*self._own, *self._next])

    @staticmethod
    def n_bytes(surfaces: Sequence[Surface]) -> float:
        """About the most memory that assembly and a solve take."""
        squares = [len(surface.vertices) ** 2 for surface in surfaces]
        return 8.0 * (36 * sum(squares[:-1]) + 16 * max(squares) + 2 * squares[-1])

    def solve(self, sigma: Tensor, pickup: Tensor) -> Callable[[Tensor], Tensor]:
        """Sources' gain as a function of their positions, for ``(scalp vertex, electrode)``."""
        beyond = torch.cat([sigma[1:], sigma.new_zeros(1)])
        own = torch.stack([sigma + beyond, 1 / sigma + 1 / sigma.roll(-1)], 1)
        between = torch.stack([-sigma[1:], -1 / sigma[1:]], 1)
        solvers = []

        def eliminate(own: Tensor, between: Tensor, pickup: Tensor) -> Sequence[Tensor]:
            solver = Elimination(
                lambda k: self._own[k].matrix(own[k, 0], own[k, 1]),
                lambda k: self._next[k].matrix(between[k, 0], between[k, 1]),
                [len(block.single) + len(block.hypersingular) for block in self._own],
                self.in_float32,
            )
            solvers.append(solver)
            right = [pickup.new_zeros(size, pickup.shape[1]) for size in solver.sizes[:-1]]
            return solver([*right, pickup])

        w = itemwise(eliminate, own, between, pickup)
        first = w[0]
        if torch.is_grad_enabled() and (sigma.requires_grad or pickup.requires_grad):
            # The solution moves by the inverse of the system times the change of its residual.
            residual = [
                -block.times(f[0], f[1], part, False)
                for block, f, part in zip(self._own, own, w, strict=True)
            ]
            residual[-1] = residual[-1] + pickup
            for k, (block, factors) in enumerate(zip(self._next, between, strict=True)):
                residual[k] = residual[k] - block.times(factors[0], factors[1], w[k + 1], False)
                residual[k + 1] = residual[k + 1] - block.times(factors[0], factors[1], w[k], True)
            first = first + _Response.apply(solvers[0], *residual)
        return self._field(first, sigma[0])

    def _field(self, w: Tensor, conductivity: Tensor) -> Callable[[Tensor], Tensor]:
        faces, hats = self._brain._faces(w.device), self._brain.triangles.to(w.device)
        current, potential = w.tensor_split([len(w) - len(self._brain.vertices)])
        # The field of a double layer is that of the surface current which its curl defines.
        x, y, z = (faces.curls().mT @ potential[hats]).unbind(1)
        charge = current / conductivity if len(current) else torch.zeros_like(x)
        rows = ([charge, z, -y], [-z, charge, x], [y, -x, charge])
        weights = torch.stack([torch.stack(row, -1) for row in rows], 1).flatten(0, 1) / (
            4 * math.pi
        )

        def gain(part: Tensor) -> Tensor:
            return View(faces, part.T.unsqueeze(0)).gradient().flatten(0, 1).T @ weights.flatten(1)

        return lambda at: (
            map_chunks(gain, at, growth=len(hats) / 2).unflatten(1, (-1, 3)).transpose(0, 1)
        )


class _Response(torch.autograd.Function):
    """Zero, with the gradient of the innermost surface's part of ``solver(residual)``."""

    @staticmethod
    def forward(solver: Elimination, *residual: Tensor) -> Tensor:
        return torch.zeros_like(residual[0])

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.solver = inputs[0]
        ctx.save_for_backward(*inputs[1:])

    @staticmethod
    @first_order
    def backward(ctx: Any, grad: Tensor) -> Any:
        def solve(rows: Tensor) -> list[Tensor]:
            rest = [rows.new_zeros(size, len(rows)) for size in ctx.solver.sizes[1:]]
            return [part.T for part in ctx.solver([rows.T, *rest])]

        return None, *(part.T for part in itemwise(solve, grad.T))
