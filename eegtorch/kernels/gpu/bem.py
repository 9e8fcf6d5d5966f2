"""The Galerkin integrals of the boundary element method, with a lane for each pair of triangles.

The rules are those of ``forward/_galerkin.py``. Sums over the triangles around a vertex are atomic,
so their rounding may differ from run to run, as that of torch's ``index_add_`` does.
"""

import math

import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu.launching import bits, exactly, launch

_TESTS, _SOURCES = tl.constexpr(8), tl.constexpr(16)
_PI = tl.constexpr(math.pi)


def bem_layers(
    tests: Tensor,
    sources: Tensor,
    hats: Tensor,
    n_hats: int,
    near_rule: Tensor,
    touching_rule: Tensor,
    near: float,
    touching: float,
    total: float,
    same: bool,
    single: Tensor,
    double: Tensor,
) -> None:
    """No temporary of the size of the matrices is made."""
    tests, rules = tests.contiguous(), (near_rule.contiguous(), touching_rule.contiguous())
    launch(
        _layers,
        _n_tiles(single),
        *(tests, sources.contiguous(), hats.contiguous(), *rules, single, double.zero_()),
        *(*single.shape, n_hats, *(rule.shape[1] for rule in rules)),
        *(bits(near), bits(touching), int(same)),
    )
    launch(_close, len(tests), double, tests, n_hats, bits(4 * math.pi * total))


def bem_curls(
    single: Tensor,
    curls_a: Tensor,
    hats_a: Tensor,
    n_a: int,
    curls_b: Tensor,
    hats_b: Tensor,
    n_b: int,
    y: Tensor,
) -> None:
    """The single layer is read once."""
    tensors = (x.contiguous() for x in (single, curls_a, hats_a, curls_b, hats_b))
    launch(_curls, _n_tiles(single), *tensors, y.zero_(), *single.shape, n_a, n_b)


def _n_tiles(single: Tensor) -> int:
    return -(-single.shape[0] // _TESTS.value) * -(-single.shape[1] // _SOURCES.value)


@triton.jit
def _pairs(n_tests: tl.tensor, n_sources: tl.tensor) -> tl.tuple:
    """This program's triangles, held within range, and which pairs are real."""
    across, lane = (n_sources + _SOURCES - 1) // _SOURCES, tl.arange(0, _TESTS * _SOURCES)
    i = (tl.program_id(0) // across * _TESTS + lane // _SOURCES).to(tl.int64)
    j = tl.program_id(0) % across * _SOURCES + lane % _SOURCES
    return tl.minimum(i, n_tests - 1), tl.minimum(j, n_sources - 1), (i < n_tests) & (j < n_sources)


@triton.jit
def _corners(triangles: tl.tensor, i: tl.tensor) -> tl.tuple:
    found = ()
    for k in tl.static_range(3):
        at = triangles + i * 9 + 3 * k
        found = found + ((tl.load(at), tl.load(at + 1), tl.load(at + 2)),)
    return found


@triton.jit
def _less(a: tl.tuple, b: tl.tuple) -> tl.tuple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@triton.jit
def _dot(a: tl.tuple, b: tl.tuple) -> tl.tensor:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@triton.jit
def _cross(a: tl.tuple, b: tl.tuple, gain: tl.tensor) -> tl.tuple:
    x, y, z = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    return gain * x, gain * y, gain * z


@triton.jit
def _point(corners: tl.tuple, shares: tl.tuple) -> tl.tuple:
    found = ()
    for k in tl.static_range(3):
        found = found + (_dot(shares, (corners[0][k], corners[1][k], corners[2][k])),)
    return found


@triton.jit
def _coarse(corners: tl.tuple, K: tl.constexpr) -> tl.tuple:
    """A point of the three-point rule; with ``K`` of 3, the centre."""
    found = ()
    for axis in tl.static_range(3):
        centre = (corners[0][axis] + corners[1][axis] + corners[2][axis]) / 3
        found = found + (centre if K == 3 else (centre + corners[K % 3][axis]) / 2,)
    return found


@triton.jit
def _shape(corners: tl.tuple) -> tl.tuple:
    """The area, the normal, and the radius about the centre."""
    a, b, centre = _less(corners[1], corners[0]), _less(corners[2], corners[1]), _coarse(corners, 3)
    doubled = _cross(a, b, 1)
    area = tl.sqrt(_dot(doubled, doubled)) / 2
    square = area * 0
    for k in tl.static_range(3):
        ray = _less(corners[k], centre)
        square = tl.maximum(square, _dot(ray, ray))
    return area, _cross(a, b, 0.5 / area), tl.sqrt(square)


@triton.jit
def _angle(y: tl.tensor, x: tl.tensor) -> tl.tensor:
    """``atan2``, which the interpreter lacks: a series, after halving the angle four times."""
    size = tl.sqrt(x * x + y * y)
    t = tl.where(size > 0, y / (size + tl.abs(x)), 0)
    for _ in tl.static_range(3):
        t /= 1 + tl.sqrt(1 + t * t)
    series = t * 0
    for k in tl.static_range(8):
        series = 1 / (15 - 2 * k) - t * t * series
    angle = 16 * t * series
    return tl.where(x >= 0, angle, tl.where(y < 0, -(angle + _PI), -(angle - _PI)))


@triton.jit
def _exact(p: tl.tuple, corners: tl.tuple, normal: tl.tuple, area: tl.tensor) -> tl.tuple:
    """The integrals over a triangle of each hat times ``height / r^3``, and then of ``1 / r``."""
    rays = _less(p, corners[0]), _less(p, corners[1]), _less(p, corners[2])
    r = ()
    for k in tl.static_range(3):
        r = r + (tl.sqrt(_dot(rays[k], rays[k])),)
    height, below, plain = _dot(rays[0], normal), r[0] * r[1] * r[2], area * 0
    outward, inside, pull = (), (), (plain, plain, plain)
    for k in tl.static_range(3):
        edge, both = _less(corners[(k + 1) % 3], corners[k]), r[k] + r[(k + 1) % 3]
        length, out = tl.sqrt(_dot(edge, edge)), _cross(edge, normal, 1)
        below += _dot(rays[k], rays[(k + 1) % 3]) * r[(k + 2) % 3]
        along = tl.log((both + length) / tl.maximum(both - length, 1e-16 * length)) / length
        outward, inside = outward + (out,), inside + (-_dot(rays[k], out),)
        plain += inside[k] * along
        pull = pull[0] + out[0] * along, pull[1] + out[1] * along, pull[2] + out[2] * along
    solid, found = 2 * _angle(2 * area * height, below), ()
    for k in tl.static_range(3):  # a corner's hat falls toward the edge across from it
        across = _dot(outward[(k + 1) % 3], pull)
        found = found + ((inside[(k + 1) % 3] * solid + height * across) / (2 * area),)
    return found + (plain - height * solid,)


@triton.jit(
    do_not_specialize=[
        *("n_tests", "n_sources", "n_hats", "n_near", "n_touching", "near", "touching", "same")
    ]
)
def _layers(
    tests: tl.tensor,
    sources: tl.tensor,
    hats: tl.tensor,
    near_rule: tl.tensor,
    touching_rule: tl.tensor,
    single: tl.tensor,
    twice: tl.tensor,
    n_tests: tl.tensor,
    n_sources: tl.tensor,
    n_hats: tl.tensor,
    n_near: tl.tensor,
    n_touching: tl.tensor,
    near: tl.int64,
    touching: tl.int64,
    same: tl.tensor,
) -> None:
    i, j, live = _pairs(n_tests, n_sources)
    test, source = _corners(tests, i), _corners(sources, j)
    test_area, _, test_radius = _shape(test)
    area, normal, radius = _shape(source)
    plain = area * 0
    at = plain, plain, plain
    for m in tl.static_range(3):
        p = _coarse(test, m)
        height, added = _dot(_less(p, source[0]), normal), ()
        for k in tl.static_range(3):
            ray = _less(_coarse(source, k), p)
            inverse = 1 / tl.sqrt(_dot(ray, ray))
            plain, added = plain + inverse, added + (at[k] + inverse * inverse * inverse * height,)
        at = added
    shared, between = (at[0] + at[1] + at[2]) / 3, _less(_coarse(test, 3), _coarse(source, 3))
    apart = tl.sqrt(_dot(between, between)) / (radius + test_radius)
    is_near, touches = apart <= exactly(near), apart <= exactly(touching)
    found = ()
    for k in tl.static_range(4):
        found = found + (
            tl.where(is_near, 0, plain if k == 3 else (shared + at[k % 3]) / 2) * area / 9,
        )

    # Most programs have no close pair, and skip this.
    count = tl.max(tl.where(touches, n_touching, tl.where(is_near, n_near, 0)))
    rule, n_points = (
        tl.where(touches, touching_rule, near_rule),
        tl.where(touches, n_touching, n_near),
    )
    for point in range(count):
        due, column = is_near & (point < n_points), ()
        for k in tl.static_range(4):
            column = column + (tl.load(rule + k * n_points + point, due, 0),)
        exact, summed = _exact(_point(_corners(tests, i), column), source, normal, area), ()
        for k in tl.static_range(4):
            summed = summed + (found[k] + tl.where(due, column[3] * exact[k], 0),)
        found = summed

    tl.store(single + i * n_sources + j, found[3] * test_area / (4 * _PI), live)
    live = live & ((same == 0) | (i != j))  # in its own plane a triangle subtends no angle
    for k in tl.static_range(3):
        hat = tl.load(hats + 3 * j + k)
        mask = live & (hat >= 0) & (hat < n_hats)
        tl.atomic_add(twice + i * n_hats + hat, found[k], mask, sem="relaxed")


@triton.jit(do_not_specialize=["n_hats", "solid_angle"])
def _close(twice: tl.tensor, tests: tl.tensor, n_hats: tl.tensor, solid_angle: tl.int64) -> None:
    """What quadrature loses of the solid angle is put back where the integrand is largest."""
    i, lane = tl.program_id(0).to(tl.int64), tl.arange(0, 256)
    row, area = twice + i * n_hats, _shape(_corners(tests, i))[0]
    sums = tl.full((256,), 0, tl.float64)
    squares = sums
    for first in range(0, n_hats, 256):
        x = tl.load(row + first + lane, first + lane < n_hats, 0)
        sums, squares = sums + x, squares + x * x
    share = (exactly(solid_angle) - tl.sum(sums)) / tl.sum(squares)
    for first in range(0, n_hats, 256):
        x = tl.load(row + first + lane, first + lane < n_hats, 0)
        tl.store(row + first + lane, (x + x * x * share) * area / (4 * _PI), first + lane < n_hats)


@triton.jit(do_not_specialize=["n_tests", "n_sources", "n_a", "n_b"])
def _curls(
    single: tl.tensor,
    curls_a: tl.tensor,
    hats_a: tl.tensor,
    curls_b: tl.tensor,
    hats_b: tl.tensor,
    y: tl.tensor,
    n_tests: tl.tensor,
    n_sources: tl.tensor,
    n_a: tl.tensor,
    n_b: tl.tensor,
) -> None:
    i, j, live = _pairs(n_tests, n_sources)
    a, b, weight = _corners(curls_a, i), _corners(curls_b, j), tl.load(single + i * n_sources + j)
    for k in tl.static_range(3):
        for m in tl.static_range(3):
            g, h = tl.load(hats_a + 3 * i + k), tl.load(hats_b + 3 * j + m)
            mask = live & (g >= 0) & (g < n_a) & (h >= 0) & (h < n_b)
            tl.atomic_add(y + g * n_b + h, weight * _dot(a[k], b[m]), mask, sem="relaxed")
