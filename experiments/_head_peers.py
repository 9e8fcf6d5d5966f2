"""Gain matrices by OpenMEEG and by MNE, and the errors by which gains are compared."""

from collections.abc import Sequence

import mne
import numpy as np
import torch
import torch.nn.functional as F

from eegtorch import forward

RADII, CONDUCTIVITIES = (0.87, 0.92, 1.0), (1.0, 1 / 80, 1.0)
ECCENTRICITIES = (0.5, 0.8, 0.9, 0.95)


def directions(count: int, seed: int) -> torch.Tensor:
    generator = torch.Generator().manual_seed(seed)
    return F.normalize(torch.randn(count, 3, dtype=torch.float64, generator=generator))


def sphere_problem(level: int = 3) -> tuple:
    """The arguments of ``bem_gain``: 64 electrodes, and 50 sources at each eccentricity."""
    positions = torch.cat([RADII[0] * e * directions(50, 1) for e in ECCENTRICITIES])
    surfaces = [forward.icosphere(level, radius) for radius in RADII]
    return surfaces, CONDUCTIVITIES, directions(64, 0), positions


def errors(gain: torch.Tensor, exact: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """RDM and magnitude error against the average reference, each ``(source, 3)``."""
    a, b = (g - g.mean(0) for g in (gain, exact))
    sizes = a.norm(dim=0), b.norm(dim=0)
    return (a / sizes[0] - b / sizes[1]).norm(dim=0), (sizes[0] / sizes[1] - 1).abs()


def by_openmeeg(
    surfaces: Sequence[forward.Surface],
    conductivities: Sequence[float],
    electrodes: torch.Tensor,
    positions: torch.Tensor,
    adjoint: bool = True,
) -> torch.Tensor:
    import openmeeg as om

    om.set_log_level("error")
    meshes = [(s.vertices.numpy(), s.triangles.flip(1).numpy()) for s in surfaces]  # wound inward
    geometry = om.make_nested_geometry(meshes, [float(sigma) for sigma in conductivities])
    table = np.c_[positions.numpy().repeat(3, 0), np.tile(np.eye(3), (len(positions), 1))]
    dipoles = om.Matrix(np.asfortranarray(table))
    sensors = om.Sensors(om.Matrix(np.asfortranarray(electrodes.numpy())), geometry)
    head, pickup = om.HeadMat(geometry), om.Head2EEGMat(geometry, sensors)
    if adjoint:
        gain = om.GainEEGadjoint(geometry, dipoles, head, pickup)
    else:
        head.invert()
        gain = om.GainEEG(head, om.DipSourceMat(geometry, dipoles, "Brain"), pickup)
    return torch.tensor(gain.array()).unflatten(1, (-1, 3))


def by_mne(
    surfaces: Sequence[forward.Surface],
    conductivities: Sequence[float],
    electrodes: torch.Tensor,
    positions: torch.Tensor,
) -> torch.Tensor:
    constants = mne.io.constants.FIFF
    kinds = [getattr(constants, f"FIFFV_BEM_SURF_ID_{n}") for n in ("BRAIN", "SKULL", "HEAD")]
    layers = [
        {
            "rr": s.vertices.numpy(),
            "tris": s.triangles.numpy(),
            "np": len(s.vertices),
            "ntri": len(s.triangles),
            "sigma": float(sigma),
            "id": kind,
            "coord_frame": constants.FIFFV_COORD_MRI,
        }
        for s, sigma, kind in zip(surfaces, conductivities, kinds, strict=True)
    ]
    placed = {f"E{k}": place for k, place in enumerate(electrodes.numpy())}
    with mne.use_log_level("error"):
        info = mne.create_info(list(placed), 100, "eeg")
        info.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"))
        normals = np.tile([0.0, 0.0, 1.0], (len(positions), 1))
        space = mne.setup_volume_source_space(pos={"rr": positions.numpy(), "nn": normals})
        model = mne.make_bem_solution([mne.surface.complete_surface_info(s) for s in layers[::-1]])
        solution = mne.make_forward_solution(info, None, space, model, meg=False)
    return torch.tensor(solution["sol"]["data"]).double().unflatten(1, (-1, 3))
