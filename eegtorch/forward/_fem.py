"""The finite element method, with six linear tetrahedra in each voxel."""

from collections.abc import Sequence
from itertools import permutations

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.errors import InputError
from eegtorch.forward._inputs import Values, as_float64, result_dtype
from eegtorch.forward._network import drops
from eegtorch.forward._volume import Volume
from eegtorch.forward._voxel_model import VoxelModel


class FEM(VoxelModel):
    """A finite element model of a head made of labelled voxels.

    Each voxel is split into six linear tetrahedra, with a node at each of its corners. The gain is
    differentiable with respect to the conductivities, by the adjoint method, and to the sources'
    positions.

    Args:
        volume: The head as labelled voxels, such as :func:`voxelize` makes.
        source_labels: Labels of the tissues in which a source may lie.
        tol: Relative residual at which the iterative solver stops.
    """

    def __init__(
        self, volume: Volume, *, source_labels: Sequence[int] = (1,), tol: float = 1e-6
    ) -> None:
        super().__init__(volume, source_labels, tol)

    @torch.no_grad()
    def sensitivity(
        self, conductivities: Values, electrodes: Values, positions: Values, moments: Values
    ) -> Tensor:
        """The derivative of each electrode's potential with respect to each voxel's conductivity.

        An anisotropic voxel's conductivity is changed alike in all directions. The derivatives are
        those of the model with one conductivity for each voxel.

        Args:
            conductivities: Conductivity in S/m of each label from 1 up, ``(label,)``, or of each
                voxel, ``(x, y, z)``. Two more axes, ``(3, 3)``, make it anisotropic.
            electrodes: Positions in metres, ``(electrode, 3)``. Each touches the nearest nodes of
                the head's surface.
            positions: Positions of the sources in metres, ``(source, 3)``. Keep them two voxels
                away from another tissue.
            moments: Dipole moments in A m, ``(source, 3)``. The sources are active together.

        Returns:
            The derivatives in V per S/m, ``(electrode, x, y, z)``. They are 0 in the air.
        """
        (nodes, slopes), currents = self._stencil(positions), self._currents(electrodes)
        strengths = as_float64("moments", moments, nodes.device)
        if strengths.shape != nodes.shape[:2]:
            raise InputError(f"moments has shape {tuple(strengths.shape)}; give ({len(nodes)}, 3)")
        dipoles = currents.new_zeros(len(currents))
        dipoles.index_add_(0, nodes.flatten(), (slopes * strengths.unsqueeze(-1)).flatten())
        potentials = self._network(conductivities, by_voxel=True)[0].solve(
            torch.cat([dipoles[:, None], currents], 1)
        )
        edges, weights = self._conductances(currents.new_ones(self._n_voxels))
        flow = weights * drops(edges, potentials[:, 0])
        result = currents.new_zeros(currents.shape[1], *self.labels.shape)
        for one, lead in zip(result, potentials[:, 1:].T, strict=True):
            one[self.labels > 0] = -(flow * drops(edges, lead)).view(self._n_voxels, -1).sum(1)
        return result.to(result_dtype(conductivities, electrodes, positions))

    def _nodes(self, labels: Tensor) -> tuple[Tensor, float]:
        # A node between tissues goes with the odd label, which in a nested head is the better
        # conductor. This only shapes the solver's patches.
        ranked = torch.where(labels % 2 == 1, labels + labels.max(), labels)
        return F.max_pool3d(F.pad(ranked, (1,) * 6)[None].double(), 2, 1)[0].long(), 0.5

    def _conductances(self, sigma: Tensor) -> tuple[Tensor, Tensor]:
        stiffness = _cube_stiffness().to(sigma)
        stiffness = (
            stiffness.diagonal(dim1=2, dim2=3).sum(-1, True)
            if sigma.ndim == 1
            else stiffness.flatten(2)
        )
        pairs = (stiffness != 0).any(-1).triu(1).nonzero()
        bits = torch.cartesian_prod(*[torch.arange(2, device=sigma.device)] * 3)
        corners = self.numbers[((self.labels > 0).nonzero().unsqueeze(1) + bits + 1).unbind(-1)]
        weights = sigma.reshape(len(sigma), -1) @ (-self.spacing * stiffness[pairs.unbind(1)]).T
        return corners[:, pairs].flatten(0, 1).T.contiguous(), weights.flatten()


def _cube_stiffness() -> Tensor:
    """``(corner, corner, 3, 3)`` of a unit cube, for each entry of the conductivity tensor.

    Each of Kuhn's tetrahedra walks from corner 0 to corner 7 along the axes in some order, and the
    slope along an axis is the difference over that step.
    """
    slopes = torch.zeros(6, 8, 3, dtype=torch.float64)
    for tetrahedron, order in enumerate(permutations(range(3))):
        corner = 0
        for axis in order:
            slopes[tetrahedron, corner, axis] = -1
            corner += 4 >> axis
            slopes[tetrahedron, corner, axis] = 1
    return torch.einsum("tia,tjb->ijab", slopes, slopes) / 6
