"""Closed triangle meshes."""

import math
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import map_chunks
from eegtorch.core.checks import check_count, check_positive
from eegtorch.errors import InputError
from eegtorch.forward._inputs import Values, as_float64, as_points, refuse_electrodes, show
from eegtorch.forward._topology import crossing, wound_outward
from eegtorch.forward._triangles import Triangles, View, nearest_points

_LARGEST_RADIUS = 2.0  # metres: room for the unit spheres of tests, but not for centimetres


class Projection(NamedTuple):
    """The nearest points of a surface, ``(point, 3)``, as ``weights`` on ``vertices``, each too."""

    points: Tensor
    vertices: Tensor
    weights: Tensor


class Surface:
    """One closed surface. Triangles wound inward are turned; any other fault is an error.

    Args:
        vertices: Metres, ``(vertex, 3)``. They are kept in float64, without a gradient.
        triangles: Indices from 0, ``(triangle, 3)``.
    """

    def __init__(self, vertices: Values, triangles: Values) -> None:
        self.vertices = as_points("vertices", vertices).detach().clone()
        indices = as_float64("triangles", triangles, self.vertices.device)
        valid = (indices >= 0) & (indices < len(self.vertices)) & (indices == indices.round())
        if indices.shape[1:] != (3,) or len(indices) == 0 or not valid.all():
            raise InputError(
                f"triangles, of shape {tuple(indices.shape)}, must be (triangle, 3) and hold whole "
                f"numbers from 0 to {len(self.vertices) - 1}; if they count from 1, subtract 1"
            )
        self.triangles = wound_outward(self.vertices, indices.long())
        mesh = self.vertices, self.triangles
        if (point := crossing(mesh, mesh)) is not None:
            raise InputError(f"the surface crosses itself at {show(point)}; mend the mesh there")

    def __repr__(self) -> str:
        """The size of the mesh."""
        return f"Surface({len(self.vertices)} vertices, radius {self.radius:.3g} m)"

    @property
    def radius(self) -> float:
        """The vertices' mean distance from their centre."""
        return float((self.vertices - self.vertices.mean(0)).norm(dim=1).mean())

    @property
    def normals(self) -> Tensor:
        """Outward unit normals at the vertices, ``(vertex, 3)``."""
        faces = self._faces()
        return F.normalize(self._onto_vertices(faces.normals * faces.areas.unsqueeze(1)), eps=0)

    def contains(self, points: Values) -> Tensor:
        """Whether each of ``(..., 3)`` lies strictly inside."""
        at = as_float64("points", points).detach()
        faces = self._faces(at.device)

        def winding(part: Tensor) -> Tensor:
            view = View(faces, part.T.unsqueeze(0))
            # On a face the solid angle jumps between two half spaces, and rounding picks either.
            on_face = (view.solid_angle.abs() > math.tau - 1e-6).any(0)[0]
            return ((view.solid_angle.sum(0)[0] / (-2 * math.tau) - 1).abs() < 1e-3) & ~on_face

        return map_chunks(winding, at, growth=len(self.triangles))

    def project(self, points: Values) -> Projection:
        """The surface's nearest point to each of ``(point, 3)``. Gradients reach ``points``."""
        at = as_points("points", points)
        faces = self._faces(at.device)

        def nearest(part: Tensor) -> Tensor:
            weights = nearest_points(faces, part.unsqueeze(1)).unsqueeze(-1)
            return ((weights * faces.corners).sum(-2) - part.unsqueeze(1)).norm(dim=-1).argmin(1)

        index = map_chunks(nearest, at.detach(), growth=3 * len(self.triangles))
        weights = nearest_points(faces.take(index), at)
        on_surface = (weights.unsqueeze(-1) * faces.corners[index]).sum(1)
        return Projection(on_surface, self.triangles.to(at.device)[index], weights)

    def _faces(self, device: torch.device | None = None) -> Triangles:
        return Triangles.of(self.vertices[self.triangles].to(device))

    def _onto_vertices(self, values: Tensor) -> Tensor:
        totals = values.new_zeros(len(self.vertices), *values.shape[1:])
        return totals.index_add(0, self.triangles.flatten(), values.repeat_interleave(3, 0))


def icosphere(level: int, radius: float = 1.0, *, centre: Values = (0.0, 0.0, 0.0)) -> Surface:
    """An icosahedron split ``level`` times: 12, 42, 162, 642, 2,562 and so on vertices."""
    golden = (1 + math.sqrt(5)) / 2
    first = torch.tensor(
        [[0, a, b * golden] for a in (-1, 1) for b in (-1, 1)], dtype=torch.float64
    )
    vertices = torch.cat([first.roll(k, 1) for k in range(3)])
    adjacent = (torch.cdist(vertices, vertices) < 2.1).tolist()
    faces = (
        t for t in combinations(range(12), 3) if all(adjacent[i][j] for i, j in combinations(t, 2))
    )
    vertices, triangles = F.normalize(vertices), torch.tensor(list(faces))
    for _ in range(check_count("level", level, 0)):
        edges = torch.stack([triangles, triangles.roll(-1, 1)], -1).sort(-1).values
        distinct, index = edges.flatten(0, 1).unique(dim=0, return_inverse=True)
        middles = index.view(-1, 3) + len(vertices)
        vertices = torch.cat([vertices, F.normalize(vertices[distinct].sum(1))])
        outer = torch.stack([triangles, middles, middles.roll(1, 1)], -1).flatten(0, 1)
        triangles = torch.cat([outer, middles])
    return Surface(
        check_positive("radius", radius) * vertices + as_float64("centre", centre), triangles
    )


def check_nested(surfaces: Any) -> None:
    """Raise unless these are surfaces in metres, each strictly inside the next."""
    if (
        not isinstance(surfaces, Sequence)
        or not surfaces
        or not all(isinstance(s, Surface) for s in surfaces)
    ):
        raise InputError("surfaces must be a list of Surface, from the innermost outward")
    if surfaces[-1].radius > _LARGEST_RADIUS:
        raise InputError(
            f"the outermost surface has a radius of {surfaces[-1].radius:.3g} m; give the vertices "
            "in metres, dividing millimetres by 1000"
        )
    for k, (inner, outer) in enumerate(pairwise(surfaces)):
        a, b = ((surface.vertices, surface.triangles) for surface in (inner, outer))
        for point in (crossing(a, b), crossing(b, a)):
            if point is not None:
                raise InputError(
                    f"surfaces {k} and {k + 1} cross at {show(point)}; move them apart"
                )
        if not outer.contains(inner.vertices[0]):
            raise InputError(
                f"surface {k} is not inside surface {k + 1}; list them from the innermost outward, "
                "in one unit and one frame"
            )


def project_electrodes(scalp: Surface, electrodes: Values) -> Projection:
    """:meth:`Surface.project`, refusing electrodes over a fifth of the head's radius away."""
    points = as_points("electrodes", electrodes)
    projection = scalp.project(points)
    refuse_electrodes((projection.points - points).detach().norm(dim=1), points, scalp.radius)
    return projection
