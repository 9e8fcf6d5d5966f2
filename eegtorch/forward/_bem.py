"""Gain matrices by the boundary element method."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from eegtorch._runtime.capacity import check_memory
from eegtorch.core.checks import check_choice
from eegtorch.forward._collocation import Collocation
from eegtorch.forward._inputs import (
    Values,
    as_conductivities,
    as_points,
    refuse_sources,
    result_dtype,
)
from eegtorch.forward._surface import Surface, check_nested, project_electrodes
from eegtorch.forward._symmetric import Symmetric
from eegtorch.kernels.internal import keep_freed_memory

_METHODS: dict[str, type[Symmetric] | type[Collocation]] = {
    "symmetric": Symmetric,
    "collocation": Collocation,
}


class BEM(nn.Module):
    """Nested layers of constant conductivity. It keeps the integrals of the geometry.

    So a new set of conductivities costs one solve, and with :meth:`solve` new sources cost none.
    Gradients reach the conductivities, the electrodes and the sources. It computes in float64, on
    the surfaces' device or that to which it is moved.

    Args:
        surfaces: From the inner skull out to the scalp; any number.
        method: ``"symmetric"``, the Galerkin method of OpenMEEG, or ``"collocation"``, MNE's, which
            is about ten times less accurate.
        solver: ``"float32"`` factorises the symmetric system so, and refines the solution in
            float64 to the same error. It is meant for GPUs on which float64 is slow.
    """

    _shares: Tensor

    def __init__(
        self, surfaces: Sequence[Surface], *, method: str = "symmetric", solver: str = "float64"
    ) -> None:
        super().__init__()
        check_choice("method", method, _METHODS)
        check_choice(
            "solver", solver, ("float64", "float32") if method == "symmetric" else ("float64",)
        )
        check_nested(surfaces)
        self.surfaces, scalp = list(surfaces), surfaces[-1]
        what = f"a {method} BEM of {' + '.join(str(len(s.vertices)) for s in surfaces)} vertices"
        check_memory(
            _METHODS[method].n_bytes(surfaces), scalp.vertices.device, what, "use coarser meshes"
        )
        keep_freed_memory()
        self._system = _METHODS[method](surfaces, scalp.vertices.device)
        if isinstance(self._system, Symmetric):
            self._system.in_float32 = solver == "float32"
        areas = scalp._onto_vertices(scalp._faces().areas)
        self.register_buffer("_shares", areas / areas.sum(), persistent=False)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        # The integrals follow a change of device, but ``float()`` must not round them.
        super()._apply(lambda tensor: tensor.to(fn(tensor.new_empty(0)).device), recurse)
        return self

    def forward(self, conductivities: Values, electrodes: Values, positions: Values) -> Tensor:
        """The gain in V per A m, ``(..., electrode, source, 3)``, with zero mean over the scalp.

        Args:
            conductivities: S/m inside each surface, ``(..., layer)``.
            electrodes: ``(electrode, 3)``. They are projected onto the scalp.
            positions: Of the sources, inside the first surface, ``(source, 3)``.
        """
        sources = self._check_sources(positions)
        gain = self._solve(conductivities, electrodes)(sources)
        return gain.to(result_dtype(conductivities, electrodes, positions))

    def solve(self, conductivities: Values, electrodes: Values) -> Callable[[Values], Tensor]:
        """The gain as a function of the positions alone, for dipole fits and large grids."""
        field = self._solve(conductivities, electrodes)
        return lambda at: field(self._check_sources(at)).to(
            result_dtype(conductivities, electrodes, at)
        )

    def _check_sources(self, positions: Any) -> Tensor:
        sources = as_points("positions", positions, self._shares.device)
        refuse_sources(~self.surfaces[0].contains(sources), sources, "the innermost surface")
        return sources

    def _solve(self, conductivities: Any, electrodes: Any) -> Callable[[Tensor], Tensor]:
        shares = self._shares
        sigma = as_conductivities(conductivities, len(self.surfaces), shares.device)
        sensors = as_points("electrodes", electrodes, shares.device)
        _, vertices, weights = project_electrodes(self.surfaces[-1], sensors)
        pickup = (-shares).expand(len(sensors), -1).scatter_add(1, vertices, weights).T
        # One at a time: each factorisation fills the processor, and much of the memory.
        fields = [self._system.solve(one, pickup) for one in sigma.reshape(-1, sigma.shape[-1])]
        shape = (*sigma.shape[:-1], len(sensors), -1, 3)
        return lambda sources: torch.stack([field(sources) for field in fields]).reshape(shape)


def bem_gain(
    surfaces: Sequence[Surface],
    conductivities: Values,
    electrodes: Values,
    positions: Values,
    *,
    method: str = "symmetric",
    solver: str = "float64",
) -> Tensor:
    """The gain in V per A m, ``(..., electrode, source, 3)``, in one call; see :class:`BEM`."""
    check_nested(surfaces)  # everything is checked before the assembly, which takes the time
    as_conductivities(conductivities, len(surfaces))
    project_electrodes(surfaces[-1], electrodes)
    sources = as_points("positions", positions)
    refuse_sources(~surfaces[0].contains(sources), sources, "the innermost surface")
    model = BEM(surfaces, method=method, solver=solver).to(sources.device)
    return model(conductivities, electrodes, positions)
