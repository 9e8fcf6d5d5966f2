"""Checks that a mesh is one closed surface, and that meshes do not cross."""

import numpy as np
import torch
from torch import Tensor

from eegtorch.errors import InputError
from eegtorch.forward._inputs import show
from eegtorch.forward._triangles import ray_hits


def wound_outward(vertices: Tensor, triangles: Tensor) -> Tensor:
    """The triangles of one closed surface, each turned so that its normal points out."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    corners, count = vertices[triangles], len(triangles)
    areas = torch.linalg.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).norm(
        dim=1
    )
    if areas.min() <= 1e-10 * areas.max():
        index = int(areas.argmin())
        raise InputError(f"triangle {index}, at {show(corners[index, 0])}, has no area; remesh it")
    uses = torch.bincount(triangles.flatten(), minlength=len(vertices))
    if uses.min() == 0:
        raise InputError(f"vertex {int(uses.argmin())} belongs to no triangle; remove it")

    edges = torch.stack([triangles, triangles.roll(-1, 1)], -1).flatten(0, 1).cpu().numpy()
    keys = edges.min(1) * len(vertices) + edges.max(1)
    _, first, sharing = np.unique(keys, return_index=True, return_counts=True)
    if (sharing != 2).any():
        (a, b), n = edges[first[sharing != 2][0]], sharing[sharing != 2][0]
        raise InputError(
            f"the surface is {'open' if n == 1 else 'branched'}: the edge from vertex {a} to {b}, "
            f"at {show(vertices[a])}, borders {n} triangles and not 2; mend the mesh there"
        )
    # Each triangle is a node twice, as it is and turned. Neighbours agree if they run along their
    # shared edge in opposite directions.
    one, other = np.argsort(keys, kind="stable").reshape(-1, 2).T
    shift = count * (edges[one, 0] == edges[other, 0])
    links = np.r_[one // 3, one // 3 + count], np.r_[other // 3 + shift, other // 3 + count - shift]
    n_parts, part = connected_components(
        coo_array((np.ones(len(links[0])), links), (2 * count,) * 2), False
    )
    if n_parts != 2 or part[0] == part[count]:
        raise InputError(
            "the mesh is not one two-sided piece; give each boundary as its own Surface"
        )
    turned = torch.as_tensor(part[:count] != part[0], device=triangles.device).unsqueeze(1)
    triangles = torch.where(turned, triangles.flip(1), triangles)
    volume = torch.linalg.det((vertices - vertices.mean(0))[triangles]).sum()
    return triangles if volume > 0 else triangles.flip(1)


def crossing(a: tuple[Tensor, Tensor], b: tuple[Tensor, Tensor]) -> Tensor | None:
    """A point where an edge of mesh ``a`` passes through a triangle of ``b``, if there is one."""
    (vertices, triangles), corners = a, b[0][b[1]]
    edges = torch.stack([triangles, triangles.roll(-1, 1)], -1).flatten(0, 1)
    edges = edges[edges[:, 0] < edges[:, 1]]
    edge, triangle = close_pairs(vertices[edges], corners, 1.0)
    if a is b:
        apart = (edges[edge].unsqueeze(2) != triangles[triangle].unsqueeze(1)).flatten(1).all(1)
        edge, triangle = edge[apart], triangle[apart]
    start, end = vertices[edges[edge]].unbind(1)
    along = ray_hits(corners[triangle], start, end - start)
    hits = ((along >= -1e-9) & (along <= 1 + 1e-9)).nonzero()[:, 0]
    return torch.lerp(start[hits[0]], end[hits[0]], along[hits[0]]) if len(hits) else None


def close_pairs(a: Tensor, b: Tensor, reach: float) -> tuple[Tensor, Tensor]:
    """Pairs of ``(element, corner, 3)`` with centres within ``reach`` times their two radii."""
    from scipy.spatial import KDTree

    (at_a, size_a), (at_b, size_b) = (
        (c.mean(1), np.linalg.norm(c - c.mean(1, keepdims=True), axis=-1).max(1))
        for c in (a.cpu().numpy(), b.cpu().numpy())
    )
    limit = reach * (size_a.max() + size_b.max())
    found = KDTree(at_a).sparse_distance_matrix(KDTree(at_b), limit, output_type="ndarray")
    found = found[found["v"] <= reach * (size_a[found["i"]] + size_b[found["j"]])]
    return torch.tensor(found["i"].copy(), device=a.device), torch.tensor(
        found["j"].copy(), device=a.device
    )
