"""What the volume methods share: conductivities, electrodes, sources and the solve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from eegtorch._runtime.capacity import check_memory
from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.itemwise import itemwise
from eegtorch.errors import InputError
from eegtorch.forward._inputs import (
    Values,
    as_conductivities,
    as_float64,
    as_points,
    refuse_electrodes,
    refuse_sources,
    result_dtype,
)
from eegtorch.forward._layers import layered_conductances, link_shares
from eegtorch.forward._network import Potentials, ResistorNetwork
from eegtorch.forward._volume import Volume, warn_of_thin_barriers

_N_PATCHES = 1500  # about so many, as their system is solved densely
_N_CONTACTS = 6  # surface nodes that an electrode touches
_BYTES_PER_VOXEL = 2500


class VoxelModel(nn.Module, ABC):
    """A head as a network on a grid of nodes."""

    labels: Tensor
    numbers: Tensor  # on the grid of nodes, padded by one all round: each node's number, or -1
    patches: Tensor

    def __init__(self, volume: Volume, source_labels: Sequence[int], tol: float) -> None:
        super().__init__()
        if not isinstance(volume, Volume):
            raise InputError("volume must be a Volume; voxelize(surfaces, spacing) makes one")
        self.spacing, self._tol = volume.spacing, check_positive("tol", tol)
        self._origin, self._source_labels = volume.origin, list(source_labels)
        self._n_voxels = int((volume.labels > 0).sum())
        self._check_memory(0, volume.labels.device)
        tissue, self._shift = self._nodes(volume.labels)
        tissue = nn.functional.pad(tissue, (1,) * 6)
        numbers = torch.where(tissue > 0, (tissue > 0).flatten().cumsum(0).view_as(tissue) - 1, -1)
        side = math.ceil((2 * int(numbers.max() + 1) / _N_PATCHES) ** (1 / 3))
        keys = tissue[tissue > 0]
        for axis in ((tissue > 0).nonzero() // side).T:
            keys = keys * max(tissue.shape) + axis
        patches = keys.unique(return_inverse=True)[1]
        for name, value in (("labels", volume.labels), ("numbers", numbers), ("patches", patches)):
            self.register_buffer(name, value, persistent=False)
        self._shares, source = None, getattr(volume, "_source", None)
        if source and source[1].equal(volume.labels) and len(source[0]) == volume.labels.max():
            first = volume.origin - self.spacing * (self._shift + 1)
            self._shares = link_shares(source[0], first, self.spacing, numbers.shape)

    @abstractmethod
    def _nodes(self, labels: Tensor) -> tuple[Tensor, float]:
        """A tissue for each node (0 for none), and where voxel 0's centre lies on their grid."""

    @abstractmethod
    def _conductances(self, sigma: Tensor) -> tuple[Tensor, Tensor]:
        """Edges and weights, from ``(voxel,)`` or ``(voxel, 3, 3)`` over the tissue's voxels."""

    def forward(self, conductivities: Values, electrodes: Values, positions: Values) -> Tensor:
        """Compute the gain.

        Args:
            conductivities: Conductivity in S/m of each label from 1 up, ``(label,)``, or of each
                voxel, ``(x, y, z)``. Two more axes, ``(3, 3)``, make it anisotropic.
            electrodes: Positions in metres, ``(electrode, 3)``. Each touches the nearest nodes of
                the head's surface.
            positions: Positions of the sources in metres, ``(source, 3)``. Keep them two voxels
                away from another tissue.

        Returns:
            The gain in V per A m against the electrodes' average, ``(electrode, source, 3)``, for
            dipoles along x, y and z.
        """
        self._stencil(positions)
        return self.solve(conductivities, electrodes)(positions)

    def solve(self, conductivities: Values, electrodes: Values) -> Callable[[Values], Tensor]:
        """Solve once for each electrode, and return the gain as a function of the positions alone.

        Args:
            conductivities: Conductivity in S/m of each label from 1 up, ``(label,)``, or of each
                voxel, ``(x, y, z)``. Two more axes, ``(3, 3)``, make it anisotropic.
            electrodes: Positions in metres, ``(electrode, 3)``. Each touches the nearest nodes of
                the head's surface.

        Returns:
            A function from the sources' positions in metres, ``(source, 3)``, to the gain in V per
            A m, ``(electrode, source, 3)``.
        """
        currents = self._currents(electrodes)
        network, weights = self._network(conductivities)
        potentials = Potentials.apply(weights, network, currents)

        def gain(positions: Values) -> Tensor:
            nodes, slopes = self._stencil(positions)
            parts = zip(nodes.split(1024), slopes.split(1024), strict=True)
            values = torch.cat([(s.unsqueeze(-2) @ potentials[n]).squeeze(-2) for n, s in parts])
            return values.permute(2, 0, 1).to(result_dtype(conductivities, electrodes, positions))

        return gain

    def _network(
        self, conductivities: Any, by_voxel: bool = False
    ) -> tuple[ResistorNetwork, Tensor]:
        sigma = self._per_voxel(conductivities)
        given = as_float64("conductivities", conductivities, self.labels.device)
        shares = None if by_voxel or given.ndim != 1 else self._shares
        if shares is None:
            edges, weights = self._conductances(sigma)
        else:
            edges, weights = layered_conductances(shares, self.numbers, self.spacing * given)
        built = []

        def build(edges: Tensor, weights: Tensor, sigma: Tensor) -> list[Tensor]:
            if shares is None:
                warn_of_thin_barriers(self.labels, sigma, self.spacing)
            built.append(ResistorNetwork(edges, weights, self.patches, self._tol))
            return [weights[:0]]

        itemwise(build, edges, weights, sigma)  # torch.func takes no sparse tensors
        return built[0], weights

    def _per_voxel(self, conductivities: Any) -> Tensor:
        sigma = as_float64("conductivities", conductivities, self.labels.device)
        tissue, n_labels, grid = self.labels > 0, int(self.labels.max()), self.labels.shape
        if sigma.ndim == 1:
            return as_conductivities(sigma, n_labels)[self.labels[tissue] - 1]
        if sigma.shape not in (grid, (*grid, 3, 3), (n_labels, 3, 3)):
            raise InputError(
                f"conductivities has shape {tuple(sigma.shape)}; give ({n_labels},) by label or "
                f"{tuple(grid)} by voxel, with (3, 3) after it if anisotropic"
            )
        sigma = sigma[tissue] if sigma.shape[:3] == grid else sigma[self.labels[tissue] - 1]
        bad = sigma <= 0
        if sigma.ndim == 3:
            skew = (sigma - sigma.mT).abs().amax((1, 2)) > 1e-4 * sigma.abs().amax((1, 2))
            sigma = (sigma + sigma.mT) / 2
            bad = skew | (torch.linalg.cholesky_ex(sigma.detach()).info > 0)
        if bad.any():
            voxel = tuple(tissue.nonzero()[bad][0].tolist())
            raise InputError(
                f"the conductivity of voxel {voxel}, label {self.labels[voxel]}, is "
                f"{sigma[bad][0].tolist()}; it must be above 0, or symmetric and positive definite"
            )
        return sigma

    def _on_grid(self, points: Tensor) -> Tensor:
        return (points - self._origin.to(points)) / self.spacing + self._shift + 1

    def _currents(self, electrodes: Any) -> Tensor:
        sensors, active = (
            as_points("electrodes", electrodes, self.labels.device).detach(),
            self.numbers >= 0,
        )
        self._check_memory(len(sensors), active.device)
        exposed = active & (nn.functional.max_pool3d((~active)[None].float(), 3, 1, 1)[0] > 0)
        distance = torch.cdist(self._on_grid(sensors), exposed.nonzero().double())
        distance, nearest = distance.topk(_N_CONTACTS, largest=False)
        radius = self.spacing * (3 * self._n_voxels / (4 * math.pi)) ** (1 / 3)
        refuse_electrodes(self.spacing * (distance[:, 0] - 1), sensors, radius)
        currents = sensors.new_zeros(len(sensors), len(self.patches))
        currents.scatter_(1, self.numbers[exposed][nearest], torch.softmax(-distance.square(), 1))
        return (currents - currents.mean(0)).T

    def _stencil(self, positions: Any) -> tuple[Tensor, Tensor]:
        """Nodes and weights, ``(source, 3, 16)``, of the potential's slope along each axis.

        It is the difference of the trilinear interpolant across one voxel, so it changes smoothly.
        """
        sources = as_points("positions", positions, self.labels.device)
        at, eye = self._on_grid(sources), torch.eye(3, dtype=sources.dtype, device=sources.device)
        ends = (at[:, None, None] + torch.stack([eye, -eye], 1) / 2).unsqueeze(-2)
        corners = ends.detach().floor() + torch.cartesian_prod(*[eye[0, :2]] * 3)
        shares = (1 - (ends - corners).abs()).prod(-1) * eye.new_tensor([[1], [-1]]) / self.spacing
        nodes = _look_up(self.numbers, corners.long(), -1).flatten(2)
        label = _look_up(self.labels, (at.detach() - self._shift - 1).round().long(), 0)
        outside = ~torch.isin(label, label.new_tensor(self._source_labels)) | (nodes < 0).any(
            2
        ).any(1)
        refuse_sources(outside, sources, f"the tissue of source_labels={self._source_labels}")
        return nodes, shares.flatten(2)

    def _check_memory(self, n_electrodes: int, device: torch.device) -> None:
        needed = self._n_voxels * (_BYTES_PER_VOXEL + 40.0 * n_electrodes)
        check_memory(needed, device, f"a model of {self._n_voxels:,} voxels", "raise the spacing")


def _look_up(grid: Tensor, index: Tensor, beyond: int) -> Tensor:
    clamped = torch.minimum(index.clamp(min=0), index.new_tensor(grid.shape) - 1)
    return torch.where((clamped == index).all(-1), grid[clamped.unbind(-1)], beyond)
