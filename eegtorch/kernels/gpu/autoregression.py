"""Burg's and Levinson's recursions over the order, in the forms of ``spectral/parametric``."""

import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu import Declined
from eegtorch.kernels.gpu.launching import bits, block, exactly, launch

_LANES = 128


def autoregression(digests: Tensor, n_times: int, burg: bool, floor: float, packed: Tensor) -> None:
    """A lane for each lag, and as many rows as fill a program."""
    order, width = digests.shape[2] - 1, block(digests.shape[2], 8)
    if width > _LANES:
        raise Declined
    together = _LANES // width
    arguments = digests.contiguous(), packed, len(digests), order, n_times, bits(floor)
    launch(_recur, -(-len(digests) // together), *arguments, burg, together, width)


@triton.jit
def _reversed(x: tl.tensor, m: tl.tensor) -> tl.tensor:
    """Its entries from ``m`` down to 0."""
    j = tl.broadcast_to(tl.arange(0, x.shape[1])[None, :], x.shape)
    return tl.where(j <= m, tl.gather(x, tl.maximum(m - j, 0), 1), 0)


@triton.jit
def _dot(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    return tl.sum(a * b, 1)[:, None]


@triton.jit(do_not_specialize=["n_rows", "order", "n", "floor"])
def _recur(
    digests: tl.tensor,
    packed: tl.tensor,
    n_rows: tl.tensor,
    order: tl.tensor,
    n: tl.tensor,
    floor: tl.int64,
    BURG: tl.constexpr,
    R: tl.constexpr,
    P: tl.constexpr,
) -> None:
    which, j = (
        tl.program_id(0).to(tl.int64) * R + tl.arange(0, R)[:, None],
        tl.arange(0, P)[None, :],
    )
    live, products = which < n_rows, digests + which * 3 * (order + 1)
    heads, tails, packed = (
        products + (order + 1),
        products + 2 * (order + 1),
        packed + which * 2 * order,
    )
    polynomial = tl.broadcast_to((j == 0).to(tl.float64), (R, P))
    total, head, tail = tl.load(products, live, 0), tl.load(heads, live, 0), tl.load(tails, live, 0)
    error = total / n * (1 + exactly(floor))
    row = tl.where(j == 0, 2 * tl.load(products + 1, live, 0), 0)
    image = tl.where(
        j == 0, 2 * (1 + exactly(floor)) * total - (head * head + tail * tail), _reversed(row, 1)
    )
    for m in range(1, order + 1):
        mirrored, within = _reversed(polynomial, m), live & (j <= m)
        if BURG:
            error = _dot(polynomial, image)
            reflection = tl.where(error == 0, 0, -_dot(mirrored, image) / error)
            reflection = tl.where(reflection > 1, 1, tl.where(reflection < -1, -1, reflection))
            error = (1 - reflection * reflection) * tl.where(error < 0, 0, error) / (2 * (n - m))
        else:
            lagged = tl.load(products + (m - j), within, 0) / n
            reflection = tl.where(error == 0, 0, -_dot(polynomial, lagged) / error)
            error *= 1 - reflection * reflection
        polynomial += reflection * mirrored
        tl.store(packed + (order + m - 1), error, live)
        if BURG:
            before = tl.gather(row, tl.broadcast_to(tl.maximum(j - 1, 0), (R, P)), 1)
            for side in tl.static_range(2):
                ends = heads if side == 0 else tails
                before -= tl.load(ends + (j - 1), within & (j > 0), 0) * tl.load(ends + m, live, 0)
            row = tl.where(j == 0, 2 * tl.load(products + (m + 1), live & (m < order), 0), before)
            image += reflection * _reversed(image, m)
            for side in tl.static_range(2):
                edge = tl.load((heads if side == 0 else tails) + (m - j), within, 0)
                image -= edge * _dot(edge, polynomial)
            image = tl.where(j == m + 1, _dot(row, polynomial), image)
    tl.store(packed + (j - 1), -polynomial, live & (j > 0) & (j <= order))
