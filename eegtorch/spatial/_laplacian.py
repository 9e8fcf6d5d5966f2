"""Surface Laplacians, which sharpen local activity and do not depend on the reference."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from eegtorch.core import Stage, check_signal, full_precision
from eegtorch.core.channels import check_names
from eegtorch.core.checks import check_choice, check_non_negative, check_positive, check_size
from eegtorch.core.numerics.hosting import has_float64
from eegtorch.core.numerics.plans import stage_for
from eegtorch.errors import InputError
from eegtorch.spatial._positions import fit_sphere, template_positions, template_sphere

Positions = Tensor | Sequence[Sequence[float]] | None

_N_LEGENDRE = 50
_SECTOR = np.cos(np.radians(40))  # a neighbour lies within this angle of its direction, ...
_REACH = 1.7  # ... and within this many typical spacings


class Laplacian(Stage):
    """Surface Laplacian, which sharpens local activity and does not depend on the reference.

    There are three kinds:

    - ``"small"`` subtracts from each channel the mean of the nearest electrodes to the front, back,
      left and right. For C3 on a 10-10 cap these are FC3, CP3, C5 and C1.
    - ``"large"`` subtracts the mean of the next electrodes out: F3, P3, T7 and Cz for C3.
    - ``"spline"`` is the current source density from spherical splines (Perrin and colleagues,
      1989), as in MNE. It turns volts into V/m^2.

    At the edge of the cap, the first two kinds use the neighbours that exist.

    Args:
        channels: Names of the input's channels, in order. At least 4 are needed.
        kind: ``"small"``, ``"large"`` or ``"spline"``.
        positions: Electrode positions in metres, ``(channel, 3)``, with y to the front and z up. By
            default :func:`electrode_positions` looks them up by name.
        smoothing: Regularisation of the spline, added to the diagonal of its system of equations.
            Only ``"spline"`` uses it.
        stiffness: Order of the spline; a higher one is smoother. Only ``"spline"`` uses it.

    Attributes:
        matrix: The weights, ``(channel, channel)``. The output is ``matrix @ x``.
    """

    matrix: Tensor

    def __init__(
        self,
        channels: Sequence[str],
        *,
        kind: str = "small",
        positions: Positions = None,
        smoothing: float = 1e-5,
        stiffness: float = 4.0,
    ) -> None:
        super().__init__()
        check_choice("kind", kind, ("small", "large", "spline"))
        directions, radius = _on_sphere(check_names("channels", channels), positions)
        if kind == "spline":
            order, ridge = (
                check_positive("stiffness", stiffness),
                check_non_negative("smoothing", smoothing),
            )
            matrix = _spline(directions, order, ridge) / radius**2
        else:
            matrix = _neighbours(directions, large=kind == "large")
        self.register_buffer("matrix", torch.tensor(matrix.tolist(), dtype=torch.float64))

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """The matrix is rounded before it moves to a device without float64."""
        if not has_float64(
            fn(torch.empty(0, dtype=torch.float32, device=self.matrix.device)).device
        ):
            self.matrix = self.matrix.float()
        return super()._apply(fn, recurse)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Apply the Laplacian.

        Args:
            x: Signal, ``(..., channel, time)``.

        Returns:
            ``(..., channel, time)``.
        """
        check_signal(x, axes=("channel", "time"))
        check_size(x, -2, len(self.matrix), "channels")
        return self.matrix.to(x.dtype).to(x.device) @ x


def laplacian(
    x: Tensor, channels: Sequence[str], *, kind: str = "small", positions: Positions = None
) -> Tensor:
    """Compute the surface Laplacian of a signal, by building a :class:`Laplacian` and applying it.

    Args:
        x: Signal, ``(..., channel, time)``.
        channels: Names of the input's channels, in order. At least 4 are needed.
        kind: ``"small"`` subtracts the mean of each channel's nearest neighbours, ``"large"`` that
            of the next ones out, and ``"spline"`` gives the current source density.
        positions: Electrode positions in metres, ``(channel, 3)``, with y to the front and z up. By
            default :func:`electrode_positions` looks them up by name.

    Returns:
        ``(..., channel, time)``, in the unit of ``x``, or in that unit per square metre for
        ``"spline"``.
    """
    return stage_for(x, Laplacian, channels, kind=kind, positions=positions)(x)


def _on_sphere(channels: list[str], positions: Positions) -> tuple[np.ndarray, float]:
    if positions is None:
        places = template_positions(channels)
    else:
        places = np.array(positions.tolist() if isinstance(positions, Tensor) else positions, float)
    if places.shape != (len(channels), 3) or len(channels) < 4:
        raise InputError(
            f"positions has shape {places.shape} for {len(channels)} channels; a Laplacian needs "
            "at least 4 channels, and (x, y, z) for each"
        )
    if unknown := [name for name, p in zip(channels, places, strict=True) if np.isnan(p).any()]:
        raise InputError(
            f"no position is known for {', '.join(unknown)}; pick the 10-05 channels first, or "
            "pass positions"
        )
    centre, radius = template_sphere() if positions is None else fit_sphere(places)
    if not 0.03 < radius < 0.3:
        raise InputError(
            f"positions lie on a sphere of radius {radius:.3g}; give a head's, in metres"
        )
    directions = (places - centre) / np.linalg.norm(places - centre, axis=1, keepdims=True)
    if len(same := np.argwhere(np.triu(directions @ directions.T, 1) > 1 - 1e-10)):
        raise InputError(f"{' and '.join(channels[i] for i in same[0])} lie at one place; drop one")
    return directions, radius


def _neighbours(directions: np.ndarray, *, large: bool) -> np.ndarray:
    arcs = np.arccos((directions @ directions.T).clip(-1, 1))
    np.fill_diagonal(arcs, np.inf)
    reach = _REACH * np.median(np.sort(arcs)[:, :3])
    matrix = np.eye(len(directions))
    for row, normal in enumerate(directions):
        pole = np.array([0.0, 1, 0] if abs(normal[1]) < 0.98 else [0.0, 0, 1])
        side = np.cross(pole, normal) / np.linalg.norm(np.cross(pole, normal))
        flat = directions @ np.stack([side, np.cross(normal, side)], 1)
        bearings = flat / np.linalg.norm(flat, axis=1, keepdims=True).clip(min=1e-12)
        chosen = []
        for alignment in (*bearings.T, *-bearings.T):
            ahead = np.where(alignment > _SECTOR, arcs[row], np.inf)
            if ahead.min() > reach:
                continue
            nearest = ahead.argmin()
            # Mirrored in the nearest electrode, this one lands where the next should be.
            target = 2 * (normal @ directions[nearest]) * directions[nearest] - normal
            further = np.isfinite(ahead) & (ahead > 1.4 * ahead.min()) & (ahead < 2 * reach)
            next_out = np.where(further, directions @ target, -np.inf).argmax()
            chosen.append(next_out if large and further.any() else nearest)
        chosen = chosen or [arcs[row].argmin()]
        matrix[row, chosen] -= 1 / len(chosen)
    return matrix


def _spline(directions: np.ndarray, stiffness: float, smoothing: float) -> np.ndarray:
    cosines, n = (directions @ directions.T).clip(-1, 1), np.arange(1, _N_LEGENDRE + 1)
    potential, curvature = (
        np.polynomial.legendre.legval(
            cosines, [0, *((2 * n + 1) / (n * (n + 1.0)) ** m / (4 * np.pi))]
        )
        for m in (stiffness, stiffness - 1)
    )
    inverse = np.linalg.inv(potential + smoothing * np.eye(len(directions)))
    sums = inverse.sum(0)  # the spline's constant term takes up the reference
    return curvature @ (inverse - np.outer(sums, sums) / sums.sum())
