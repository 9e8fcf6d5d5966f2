"""The operations of ``autoregression.cpp``, ``parafac.cpp`` and ``bem.cpp``."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from eegtorch.kernels._memory import new_output
from eegtorch.kernels._operation import expect, operation, within


@operation(n_batched=2)
def ica_step(z: Tensor, w: Tensor) -> Tensor:
    """With ``g = tanh(w @ z)``: the means over time of ``g z'`` and, last, of ``1 - g^2``."""
    expect("z", z, None, "item", "component", "time")
    expect("w", w, z.dtype, *z.shape[:2], z.shape[1])
    return new_output(z, *z.shape[:2], z.shape[1] + 1)


@operation(n_batched=1)
def ar_digest(x: Tensor, order: int) -> Tensor:
    """``(row, time)`` to the float64 ``digests`` of :func:`autoregression`."""
    expect("x", x, None, "item", "time")
    within("order", order, 1, x.shape[1] - 1)
    return x.new_empty(x.shape[0], 3, order + 1, dtype=torch.float64)


@operation(n_batched=1)
def autoregression(digests: Tensor, n_times: int, burg: bool, floor: float) -> Tensor:
    """Burg's recursion, or else Levinson's. It has no compiled backward.

    ``digests`` is ``(row, 3, order + 1)``: each signal's lagged products, its first samples, and
    its last samples in reverse. The result is ``(row, 2 * order)``: the coefficients, and then the
    error variance at each order.
    """
    expect("digests", digests, torch.float64, "item", 3, "lag")
    within("order", order := digests.shape[2] - 1, 1, n_times - 1)
    return new_output(digests, digests.shape[0], 2 * order)


@operation(n_batched=2, n_results=2)
def parafac(
    x: Tensor,
    start: Tensor,
    sizes: Sequence[int],
    principal: bool,
    max_iter: int,
    tol: float,
    nonnegative: bool,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Fit each ``(product of sizes, long)`` item from the short factors ``start``, side by side.

    With ``principal``, each mode's leading eigenvectors replace what they can of ``start``.

    Returns:
        The short factors like ``start``; the long one, ``(item, rank, long)``; each item's scale
        and relative error; and its number of sweeps and whether it converged.
    """
    within("the number of short modes", len(sizes), 1)
    within("the least size", min(sizes), 1)
    within("max_iter", max_iter, 1, 2**53)
    expect("x", x, None, "item", math.prod(sizes), "long")
    n_items = x.shape[0]
    expect("start", start, x.dtype, n_items, "rank", sum(sizes))
    long, report = x.new_empty(n_items, start.shape[1], x.shape[2]), x.new_empty(n_items, 2)
    return x.new_empty(start.shape), long, report, x.new_empty(n_items, 2, dtype=torch.int64)


@operation(n_results=0)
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
) -> tuple[Tensor, Tensor]:
    """The single layer ``(test, source)`` and the double layer ``(test, hat)``.

    Triangles are ``(triangle, corner, 3)``, and ``hats`` numbers the corners of ``sources``.
    Surfaces carry no gradient, so neither do these.
    """
    expect("tests", tests, torch.float64, "item", 3, 3)
    expect("sources", sources, torch.float64, "triangle", 3, 3)
    expect("hats", hats, torch.int64, sources.shape[0], 3)
    within("n_hats", n_hats, 1)
    expect("near_rule", near_rule, torch.float64, 4, "point")
    expect("touching_rule", touching_rule, torch.float64, 4, "point")
    n_tests = tests.shape[0]
    return new_output(tests, n_tests, sources.shape[0]), new_output(tests, n_tests, n_hats)


@operation()
def bem_curls(
    single: Tensor,
    curls_a: Tensor,
    hats_a: Tensor,
    n_a: int,
    curls_b: Tensor,
    hats_b: Tensor,
    n_b: int,
) -> Tensor:
    """The single layer between the curls of two surfaces' hats, ``(n_a, n_b)``.

    Curls are ``(triangle, corner, 3)``, and hats number the corners.
    """
    expect("single", single, torch.float64, "triangle", "triangle")
    for count, curls, hats, n in zip(
        single.shape, (curls_a, curls_b), (hats_a, hats_b), (n_a, n_b), strict=True
    ):
        expect("curls", curls, torch.float64, count, 3, 3)
        expect("hats", hats, torch.int64, count, 3)
        within("the number of hats", n, 1)
    return new_output(single, n_a, n_b)
