"""The Galerkin integrals between two surfaces, which do not depend on the conductivities.

Potentials are linear on triangles (one hat a vertex) and normal currents constant. All pairs of
triangles get three points each. Close pairs are then done again, exactly over one triangle and by
a finer rule over the other.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from eegtorch.core.numerics.chunking import chunk_bytes
from eegtorch.forward._surface import Surface
from eegtorch.forward._topology import close_pairs
from eegtorch.forward._triangles import Triangles, View
from eegtorch.kernels import internal as kernels

_NEAR = 2.2  # centres within this many summed radii: exact inner integral, with six outer points
_TOUCHING = 1.05  # within this many: the outer rule on each quarter of the triangle

# Barycentric points and weights: Strang and Fix's rule of degree 2, and Dunavant's of degree 4.
_COARSE = ((1 / 6, 1 / 3),)
_FINE = ((0.445948490915965, 0.223381589678011), (0.091576213509771, 0.109951743655322))


class SurfacePair(NamedTuple):
    """With ``G = 1 / (4 pi r)``, between a surface ``a`` and a surface ``b``."""

    single: Tensor  # G between the triangles of a and those of b
    double: Tensor  # the derivative of G along b's normal, between a's triangles and b's hats
    double_back: Tensor  # the same with a and b exchanged
    hypersingular: Tensor  # G between the curls of a's hats and of b's


def couple(a: Surface, b: Surface, device: torch.device) -> SurfacePair:
    """The integrals for one surface with itself, or for ``a`` with the ``b`` that encloses it."""
    single, double = _layers(a, b, device, -0.5 if a is b else -1.0)
    back, double_back = (single, double) if a is b else _layers(b, a, device, 0.0)
    single = (single + back.T).div_(2)
    between_curls = kernels.bem_curls if kernels.bem_curls.takes(single) else _between_curls
    sides = [(s._faces(device).curls(), s.triangles.to(device), len(s.vertices)) for s in (a, b)]
    hypersingular = between_curls(single, *sides[0], *sides[1])
    return SurfacePair(single, double, double_back, hypersingular)


@kernels.bem_curls.portable_form
def _between_curls(
    single: Tensor,
    curls_a: Tensor,
    hats_a: Tensor,
    n_a: int,
    curls_b: Tensor,
    hats_b: Tensor,
    n_b: int,
) -> Tensor:
    total = single.new_zeros(n_a, n_b)
    for axis in range(3):
        half = _onto_hats(single, curls_a[..., axis], hats_a, n_a)
        total += _onto_hats(half.T.contiguous(), curls_b[..., axis], hats_b, n_b).T
    return total


def _onto_hats(rows: Tensor, weights: Tensor, hats: Tensor, n_hats: int) -> Tensor:
    totals = rows.new_zeros(n_hats, rows.shape[1])
    for index, weight in zip(hats.T, weights.T, strict=True):
        totals.index_add_(0, index, rows * weight.unsqueeze(1))
    return totals


def _rule(
    orbits: tuple[tuple[float, float], ...], like: Tensor, split: bool = False
) -> tuple[Tensor, Tensor]:
    eye = torch.eye(3, dtype=like.dtype, device=like.device)
    points = torch.cat([a + (1 - 3 * a) * eye for a, _ in orbits])
    weights = like.new_tensor([weight for _, weight in orbits]).repeat_interleave(3)
    if split:
        quarters = [*((corner + points) / 2 for corner in eye), (1 - points) / 2]
        points, weights = torch.cat(quarters), weights.repeat(4) / 4
    return points, weights


def _layers(
    test: Surface, source: Surface, device: torch.device, total: float
) -> tuple[Tensor, Tensor]:
    """The single and the double layer. The latter's integral over ``source`` is ``total``."""
    tests, sources = (s.vertices[s.triangles].to(device) for s in (test, source))
    rules = (_rule(_FINE, tests, split) for split in (False, True))
    near_rule, touching_rule = (torch.cat([at.T, weights.unsqueeze(0)]) for at, weights in rules)
    integrate = kernels.bem_layers if kernels.bem_layers.takes(tests) else _integrate
    return integrate(
        tests,
        sources,
        source.triangles.to(device),
        len(source.vertices),
        near_rule,
        touching_rule,
        _NEAR,
        _TOUCHING,
        total,
        test is source,
    )


@kernels.bem_layers.portable_form
def _integrate(
    tests: Tensor,
    sources: Tensor,
    hats: Tensor,
    n_hats: int,
    near_rule: Tensor,
    touching_rule: Tensor,
    near_reach: float,
    touching_reach: float,
    total: float,
    same: bool,
) -> tuple[Tensor, Tensor]:
    outer, inner, device = Triangles.of(tests), Triangles.of(sources), tests.device
    rows, columns = close_pairs(outer.corners, inner.corners, near_reach)
    near = torch.zeros(len(outer.areas), len(inner.areas), dtype=torch.bool, device=device)
    near[rows, columns] = True
    single, double = _distant(outer, inner, hats, near, n_hats)

    touching = torch.zeros_like(near)
    touching[close_pairs(outer.corners, inner.corners, touching_reach)] = True
    for rule, chosen in ((near_rule, near & ~touching), (touching_rule, touching)):
        points, weights = rule[:3].T, rule[3]
        for pairs in chosen.nonzero().split(max(1, chunk_bytes(device) // (48 * len(weights)))):
            i, j = pairs.T
            one, two = View(inner.take(j), (points @ outer.corners[i]).mT).layers()
            single[i, j] = one @ weights
            if same:  # in its own plane a triangle subtends no angle
                two = two * (i != j)[:, None, None]
            double.index_put_((i.unsqueeze(1), hats[j]), two @ weights, accumulate=True)

    # What quadrature loses of the solid angle would act as a leak past a poorly conducting skull.
    # It is put back where the integrand is largest.
    share = double.square()
    double.addcmul_(share, (4 * math.pi * total - double.sum(1, True)) / share.sum(1, True))
    scale = outer.areas.unsqueeze(1) / (4 * math.pi)
    return single.mul_(scale), double.mul_(scale)


def _distant(
    outer: Triangles, inner: Triangles, hats: Tensor, near: Tensor, n_hats: int
) -> tuple[Tensor, Tensor]:
    """Means over each outer triangle, with the ``near`` pairs left at zero."""
    points, _ = _rule(_COARSE, outer.areas)
    here, there = points @ outer.corners, (points @ inner.corners).transpose(0, 1).flatten(0, 1)
    single, double = here.new_empty(near.shape), here.new_zeros(len(near), n_hats)
    planes, norms = (inner.normals * inner.corners[:, 0]).sum(1), there.square().sum(1)
    size = max(1, chunk_bytes(near.device) // (24 * len(there)))
    for first in range(0, len(near), size):
        part = slice(first, first + size)
        x, weight = here[part], (~near[part] * (inner.areas / 9)).unsqueeze(1)
        squares = (x @ (-2 * there.T)).add_(norms).add_(x.square().sum(-1, keepdim=True))
        inverse = squares.clamp_(min=1e-30).rsqrt_().unflatten(-1, (3, -1))
        single[part] = inverse.sum((1, 2)) * weight[:, 0]
        heights = (x @ inner.normals.T - planes).unsqueeze(2)
        at_points = inverse.pow_(3).mul_(heights).sum(1) * weight
        double[part].index_add_(1, hats.T.flatten(), (points.T @ at_points).flatten(1))
    return single, double
