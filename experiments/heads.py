"""Head models beside the exact sphere series, OpenMEEG and MNE. All data here is simulated.

python experiments/heads.py [PART ...]
"""

import argparse
import time
from functools import partial

import _resident
import torch
from _head_peers import (
    CONDUCTIVITIES,
    ECCENTRICITIES,
    RADII,
    by_mne,
    by_openmeeg,
    directions,
    errors,
    sphere_problem,
)

from eegtorch import forward

SOLVERS = {
    "`symmetric`": forward.bem_gain,
    "OpenMEEG": by_openmeeg,
    "`collocation`": partial(forward.bem_gain, method="collocation"),
    "MNE": by_mne,
}


def sphere_row(name: str, solver: object, problem: tuple) -> None:
    start = time.perf_counter()
    gain = solver(*problem)
    seconds = time.perf_counter() - start
    both = errors(gain, forward.sphere_gain(RADII, *problem[1:]))
    rdm, size = (error.view(len(ECCENTRICITIES), -1).median(1).values for error in both)
    cells = " | ".join(f"{a:.4f}, {b:.4f}" for a, b in zip(rdm, size, strict=True))
    print(f"| {name} | {cells} | {seconds:.1f} s |", flush=True)


def spheres() -> None:
    """Median RDM and magnitude error at each fraction of the inner radius; 3 x 642 vertices."""
    for name, solver in SOLVERS.items():
        sphere_row(name, solver, sphere_problem())


def large() -> None:
    """The same with 3 x 2,562 vertices."""
    sphere_row("`symmetric`, 2,562 vertices", forward.bem_gain, sphere_problem(4))
    print(f"Peak memory: {_resident.peak() / 1e3:.1f} GB")


def template() -> None:
    """The template head beside OpenMEEG on the same meshes: RDM and magnitude difference."""
    head = forward.template_head()
    electrodes = forward.template_electrodes(forward.template_channels("10-10"))
    on_scalp = forward.project_electrodes(head.surfaces[-1], electrodes).points
    problem = *head, on_scalp, forward.volume_grid(head.surfaces[0], 0.018)
    both = errors(forward.bem_gain(*problem), by_openmeeg(*problem))
    for name, error in zip(("RDM", "Magnitude"), both, strict=True):
        print(f"{name}: median {error.median():.4f}, most {error.max():.4f}, {len(error)} sources")


def volumes() -> None:
    """FEM and FDM under refinement: median RDM of sources within 0.8 of the inner radius."""
    surfaces, electrodes = [forward.icosphere(4, radius) for radius in RADII], directions(24, 0)
    positions = RADII[0] * torch.linspace(0.1, 0.8, 100).unsqueeze(1) * directions(100, 1)
    exact = forward.sphere_gain(RADII, CONDUCTIVITIES, electrodes, positions)
    for spacing in (0.04, 0.033, 0.028, 0.02):
        volume, cells = forward.voxelize(surfaces, spacing), []
        for method in (forward.FEM, forward.FDM):
            start = time.perf_counter()
            rdm, size = errors(method(volume)(CONDUCTIVITIES, electrodes, positions), exact)
            cells += [
                f"{rdm.median():.3f}, {size.median():.3f}",
                f"{time.perf_counter() - start:.0f} s",
            ]
        print(
            f"| {spacing} | {int((volume.labels > 0).sum()):,} |",
            " | ".join(cells),
            "|",
            flush=True,
        )


def conductivity() -> None:
    """Recover the skull's conductivity from known places with unknown moments, in noise.

    The data comes from the exact series, and the BEM is fitted to it.
    """
    surfaces, _, electrodes, positions = sphere_problem()
    positions, generator = positions[50:55], torch.Generator().manual_seed(0)
    draw = partial(torch.randn, dtype=torch.float64, generator=generator)
    data = forward.sphere_gain(RADII, CONDUCTIVITIES, electrodes, positions).flatten(1) @ draw(
        15, 200
    )
    data = data + 0.05 * data.std() * draw(data.shape)
    data, model = data - data.mean(0), forward.BEM(surfaces)
    for factor in (4, 1 / 4):
        ratio, n_solves = descend(model, electrodes, positions, data, factor * CONDUCTIVITIES[1])
        print(
            f"From 1/{80 / factor:g} to 1/{1 / ratio:.1f} in {n_solves} solves: "
            f"{abs(ratio / CONDUCTIVITIES[1] - 1):.1%} from the true 1/80"
        )


def descend(
    model: forward.BEM,
    electrodes: torch.Tensor,
    positions: torch.Tensor,
    data: torch.Tensor,
    start: float,
) -> tuple[float, int]:
    log_ratio = torch.tensor(start, dtype=torch.float64).log().requires_grad_()
    optimizer = torch.optim.LBFGS([log_ratio], tolerance_change=1e-4, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimizer.zero_grad()
        gain = model([1.0, log_ratio.exp(), 1.0], electrodes, positions).flatten(1)
        basis = torch.linalg.qr(gain - gain.mean(0)).Q
        value = (data - basis @ (basis.T @ data)).square().sum().log()
        value.backward()
        return value

    optimizer.step(loss)
    return log_ratio.exp().item(), optimizer.state[log_ratio]["func_evals"]


def main() -> None:
    parts = {part.__name__: part for part in (large, spheres, template, volumes, conductivity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    for name in chosen:
        print(f"\n{parts[name].__doc__.splitlines()[0]}")
        parts[name]()


if __name__ == "__main__":
    main()
