"""Potentials in a network of conductances, which is what FEM and FDM both reduce a head to."""

import warnings
from typing import Any

import torch
from torch import Tensor

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.core.numerics.derivatives import first_order
from eegtorch.core.numerics.itemwise import itemwise

_MOST_ITERATIONS = 2000
_CHECK_EVERY = 5
_AT_ONCE = 2**21  # entries of one block of right-hand sides, or of edges by right-hand sides


class ResistorNetwork:
    """Conjugate gradients, preconditioned by the diagonal and by an exact solve on patches.

    Args:
        edges: The two nodes of each conductance, ``(2, edge)``. They may repeat.
        weights: The conductances. Some may be negative if the whole is positive semi-definite.
        patches: A number for each node. Patches that respect the tissues' boundaries take the
            skull's contrast out of the iteration count.
        tol: The residual at which to stop, relative to the currents.
    """

    def __init__(self, edges: Tensor, weights: Tensor, patches: Tensor, tol: float) -> None:
        self.edges, self._patches, self._tol = edges, patches, tol
        weights, n, n_patches = weights.detach(), len(patches), int(patches.max()) + 1
        with ignoring_warnings("Sparse"):
            self._matrix = _laplacian(edges, weights, n).to_sparse_csr()
            coarse = _laplacian(patches[edges], weights, n_patches).to_dense()
        self._diagonal = weights.new_zeros(n).index_add_(0, edges.flatten(), weights.repeat(2))[
            :, None
        ]
        coarse += self._diagonal.mean() / n_patches  # fixes the constant potential
        self._coarse_inverse = torch.cholesky_inverse(torch.linalg.cholesky(coarse))

    def solve(self, currents: Tensor) -> Tensor:
        """Potentials, up to a constant, for ``(node, n)`` currents that each sum to zero."""
        width = max(4, _AT_ONCE // len(currents))
        return torch.cat([self._iterate(part.contiguous()) for part in currents.split(width, 1)], 1)

    def _precondition(self, residual: Tensor) -> Tensor:
        coarse = residual.new_zeros(len(self._coarse_inverse), residual.shape[1])
        coarse = self._coarse_inverse @ coarse.index_add_(0, self._patches, residual)
        return coarse.index_select(0, self._patches).addcdiv_(residual, self._diagonal)

    def _iterate(self, currents: Tensor) -> Tensor:
        residual, potential = currents - currents.mean(0), torch.zeros_like(currents)
        direction = self._precondition(residual)
        energy = _dot(residual, direction)
        goal = self._tol**2 * energy
        for count in range(1, _MOST_ITERATIONS + 1):
            image, active = self._matrix @ direction, energy > goal
            step = torch.where(active, energy / _dot(direction, image), 0)
            potential.addcmul_(direction, step)
            guess = self._precondition(residual.addcmul_(image, step, value=-1))
            before, energy = energy, _dot(residual, guess)
            direction = guess.addcmul_(direction, torch.where(active, energy / before, 0))
            if count % _CHECK_EVERY == 0 and not (energy > goal).any():
                return potential
        warnings.warn(
            f"the solver did not reach tol={self._tol:g} in {_MOST_ITERATIONS} iterations; raise "
            "tol, or narrow the range of the conductivities",
            RuntimeWarning,
            stacklevel=2,
        )
        return potential


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a.T @ b).diagonal()  # for a few columns, quicker than a product and a sum


def _laplacian(edges: Tensor, weights: Tensor, n: int) -> Tensor:
    upper = torch.sparse_coo_tensor(edges, weights, (n, n), check_invariants=False).coalesce()
    index, values = upper.indices(), upper.values()
    degree = values.new_zeros(n).index_add_(0, index.flatten(), values.repeat(2))
    index = torch.cat([index, index.flip(0), torch.arange(n, device=edges.device).expand(2, -1)], 1)
    values = torch.cat([-values, -values, degree])
    return torch.sparse_coo_tensor(index, values, (n, n), check_invariants=False).coalesce()


def drops(edges: Tensor, potentials: Tensor) -> Tensor:
    """The difference of ``(node, n)`` along each edge."""
    return potentials.index_select(0, edges[0]) - potentials.index_select(0, edges[1])


class Potentials(torch.autograd.Function):
    """``network.solve(currents)`` as a function of the weights, by the adjoint method."""

    @staticmethod
    def forward(weights: Tensor, network: ResistorNetwork, currents: Tensor) -> Tensor:
        """Solve."""
        return network.solve(currents)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        """Keep the solution alone."""
        ctx.network = inputs[1]
        ctx.save_for_backward(output)

    @staticmethod
    @first_order
    def backward(ctx: Any, grad: Tensor) -> Any:
        """One more solve."""
        (potentials,) = ctx.saved_tensors
        adjoint = itemwise(lambda rows: [ctx.network.solve(rows.T).T], grad.T)[0].T
        parts = ctx.network.edges.split(max(1, _AT_ONCE // grad.shape[1]), 1)
        return (
            torch.cat([-(drops(e, adjoint) * drops(e, potentials)).sum(1) for e in parts]),
            None,
            None,
        )
