"""The steps of a cascade of sections, with a lane for each row and the states in registers.

A lane moves eight samples at a time, so that it reads and writes whole sectors of memory.
"""

import triton
import triton.language as tl


@triton.jit
def coefficients(table: tl.tensor, band: tl.tensor, S: tl.constexpr) -> tl.tuple:
    """A band's ``(6, S)`` of the design, flattened."""
    found = ()
    for k in tl.static_range(6 * S):
        found = found + (tl.load(table + band * (6 * S) + k),)
    return found


@triton.jit
def repeated(x: tl.tensor, N: tl.constexpr) -> tl.tuple:
    """So many of it."""
    found = ()
    for _ in tl.static_range(N):
        found = found + (x,)
    return found


@triton.jit
def step(
    c: tl.tuple, state: tl.tuple, x: tl.tensor, S: tl.constexpr, CASCADE: tl.constexpr
) -> tl.tuple:
    """The next state, with ``p`` and ``q`` of each section in turn, and the output.

    Unless ``CASCADE``, every section is driven by ``x`` itself.
    """
    after = ()
    for k in tl.static_range(S):
        p, q = state[2 * k], state[2 * k + 1]
        t = x - q
        if CASCADE:
            x = c[2 * S + k] * t + (c[3 * S + k] * p + c[4 * S + k] * q)
        p = c[5 * S + k] * ((p - c[k] * p) + t)
        after = after + (p, c[S + k] * p + c[5 * S + k] * q)
    return after, x


@triton.jit
def columns(tile: tl.tensor) -> tl.tuple:
    """Those of ``(lane, 8)``."""
    even, odd = tl.split(tl.reshape(tile, (tile.shape[0], 2, 2, 2)))
    a, b = tl.split(even)
    c, d = tl.split(odd)
    x0, x4 = tl.split(a)
    x2, x6 = tl.split(b)
    x1, x5 = tl.split(c)
    x3, x7 = tl.split(d)
    return x0, x1, x2, x3, x4, x5, x6, x7


@triton.jit
def tile_of(x: tl.tuple) -> tl.tensor:
    """The inverse of :func:`columns`."""
    even = tl.join(tl.join(x[0], x[4]), tl.join(x[2], x[6]))
    odd = tl.join(tl.join(x[1], x[5]), tl.join(x[3], x[7]))
    return tl.reshape(tl.join(even, odd), (x[0].shape[0], 8))


@triton.jit
def reflected(rows: tl.tensor, t: tl.tensor, length: tl.tensor, mask: tl.tensor) -> tl.tensor:
    """Samples of rows that are extended by odd reflection."""
    end = tl.minimum(tl.maximum(t, 0), length - 1)
    x = tl.load(rows + (2 * end - t), mask, 0)
    return tl.where(end == t, x, 2 * tl.load(rows + end, mask & (end != t), 0) - x)
