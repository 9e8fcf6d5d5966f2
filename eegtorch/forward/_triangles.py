"""Exact integrals of ``1 / r`` and its derivatives over flat triangles.

All follow from the solid angle and from the integral of ``1 / r`` along each edge. Edge ``k`` runs
from corner ``k`` to the next. Points are ``(triangle or 1, 3, point)``: coordinates before points.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Triangles(NamedTuple):
    """What the integrals need of each triangle."""

    corners: Tensor  # (triangle, corner, 3)
    lengths: Tensor  # (triangle, edge, 1)
    normals: Tensor  # (triangle, 3)
    outward: Tensor  # (triangle, edge, 3): each edge's normal within the plane
    areas: Tensor  # (triangle,)

    @classmethod
    def of(cls, corners: Tensor) -> "Triangles":
        """From ``(triangle, corner, 3)``."""
        edges = corners.roll(-1, 1) - corners
        lengths = edges.norm(dim=-1, keepdim=True)
        doubled = torch.linalg.cross(edges[:, 0], edges[:, 1])
        normals = doubled / doubled.norm(dim=-1, keepdim=True)
        outward = torch.linalg.cross(edges / lengths, normals.unsqueeze(1))
        return cls(corners, lengths, normals, outward, doubled.norm(dim=-1) / 2)

    def take(self, index: Tensor | slice) -> "Triangles":
        """Some of the triangles."""
        return Triangles(*(part[index] for part in self))

    def curls(self) -> Tensor:
        """``normal x gradient`` of each corner's hat function, ``(triangle, corner, 3)``."""
        return (self.corners.roll(-1, 1) - self.corners.roll(-2, 1)) / (
            2 * self.areas[:, None, None]
        )


class View:
    """Triangles as seen from points."""

    def __init__(self, triangles: Triangles, points: Tensor) -> None:
        self._triangles, self._points = triangles, points
        corners, lengths, normals, _, areas = triangles
        self.height = _affine(normals.unsqueeze(1), corners[:, :1], points)
        squares = corners.square().sum(-1, keepdim=True) + points.square().sum(1, keepdim=True)
        squares = (squares - 2 * _times(corners, points)).clamp(min=0)
        self._distance = r = squares.sqrt()
        # Twice those of the rays to an edge's ends.
        dots = squares + squares.roll(-1, 1) - lengths**2
        below = r[:, :1] * r[:, 1:2] * r[:, 2:] + (dots * r.roll(1, 1)).sum(1, keepdim=True) / 2
        # Van Oosterom and Strackee's formula; positive on the side that the normal points to.
        self.solid_angle = 2 * torch.atan2(2 * areas[:, None, None] * self.height, below)

    def gradient(self) -> Tensor:
        """The gradient of the integral of ``1 / r``, ``(triangle, 3, point)``."""
        _, _, normals, outward, _ = self._triangles
        return -(outward.mT @ self._along_edges()) - normals.unsqueeze(-1) * self.solid_angle

    def layers(self) -> tuple[Tensor, Tensor]:
        """Integrals of ``1 / r``, ``(triangle, point)``, and of each hat times ``height / r^3``.

        The second is ``(triangle, corner, point)``.
        """
        corners, lengths, _, outward, areas = self._triangles
        along, inside = self._along_edges(), -_affine(outward, corners, self._points)
        single = (inside * along).sum(1) - (self.height * self.solid_angle)[:, 0]
        by_edge = inside * self.solid_angle + self.height * (outward @ outward.mT @ along)
        return single, (by_edge * (lengths / (2 * areas[:, None, None]))).roll(-1, 1)

    def _along_edges(self) -> Tensor:
        both, lengths = self._distance + self._distance.roll(-1, 1), self._triangles.lengths
        # On the edge itself the integral diverges, but is then multiplied by zero.
        return ((both + lengths) / torch.maximum(both - lengths, 1e-16 * lengths)).log()


def _times(rows: Tensor, points: Tensor) -> Tensor:
    return rows @ (points[0] if len(points) == 1 else points)


def _affine(directions: Tensor, origins: Tensor, points: Tensor) -> Tensor:
    return _times(directions, points) - (directions * origins).sum(-1, keepdim=True)


def nearest_points(triangles: Triangles, points: Tensor) -> Tensor:
    """Weights on the corners that give each triangle's point nearest to ``(..., triangle, 3)``."""
    corners, lengths, _, outward, areas = triangles
    offsets, edges = points.unsqueeze(-2) - corners, corners.roll(-1, -2) - corners
    inside = -(offsets * outward).sum(-1)
    within = (inside * lengths[..., 0] / (2 * areas.unsqueeze(-1))).roll(-1, -1)
    share = ((offsets * edges).sum(-1) / lengths[..., 0] ** 2).clamp(0, 1)
    nearest = (offsets - share.unsqueeze(-1) * edges).square().sum(-1).argmin(-1, keepdim=True)
    edge = torch.arange(3, device=points.device) == nearest
    on_edge = edge * (1 - share) + (edge * share).roll(1, -1)
    return torch.where((inside >= 0).all(-1, keepdim=True), within, on_edge)


def ray_hits(corners: Tensor, origins: Tensor, directions: Tensor) -> Tensor:
    """How many ``directions`` from ``origins`` the triangle is met (Moeller-Trumbore); else NaN."""
    first, second = corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :]
    offset, directions = origins - corners[..., 0, :], directions.expand_as(first)
    across, turned = torch.linalg.cross(directions, second), torch.linalg.cross(offset, first)
    volume = (first * across).sum(-1)
    u, v = (offset * across).sum(-1) / volume, (directions * turned).sum(-1) / volume
    crosses = volume.abs() > 1e-12 * first.norm(dim=-1) * across.norm(dim=-1)
    hit = crosses & (u >= -1e-10) & (v >= -1e-10) & (u + v <= 1 + 1e-10)
    return torch.where(hit, (second * turned).sum(-1) / volume, torch.nan)
