"""Functions of symmetric positive matrices from a fixed number of products, with no ``eigh``.

They serve where there is no eigensolver, as in ONNX, and no step depends on the values. All work in
float64. The sign and the root are Newton-Schulz iterations, each step stretched for the smallest
value that the spectrum may still hold (Chen and Chow 2014).

Internal: this module is for eegtorch's other packages, and is not public.
"""

import contextlib
import math
import threading
from collections.abc import Iterator

import torch
from torch import Tensor

_LEAST_FLOOR = 1e-13  # of the largest eigenvalue; below it the iterations lose their accuracy
_SQUARINGS = 24
_TERMS = 16  # of the series for the logarithm
_STATE = threading.local()


@contextlib.contextmanager
def products_only() -> Iterator[None]:
    """Have the matrix functions take these forms."""
    before, _STATE.on = wanted(), True
    try:
        yield
    finally:
        _STATE.on = before


def wanted() -> bool:
    """Whether this is within :func:`products_only`."""
    return getattr(_STATE, "on", False)


def largest_eigenvalue(x: Tensor) -> Tensor:
    """``(..., 1, 1)``. A high power of the matrix is the projector on that eigenvector."""
    power = exact = x.double()
    for _ in range(_SQUARINGS):
        power = _of_trace_one(power)
        power = power @ power
    return (exact * _of_trace_one(power)).sum((-2, -1), keepdim=True).to(x.dtype)


def matrix_function(x: Tensor, name: str) -> Tensor:
    """``"log"``, ``"sqrt"`` or ``"invsqrt"``, with the floor that ``linalg.logm`` describes."""
    info, exact = torch.finfo(x.dtype), ((x + x.mT) / 2).double()
    floor, eye = max(info.eps, _LEAST_FLOOR), _eye(exact)
    size = largest_eigenvalue(exact).clamp(min=torch.finfo(torch.float32).tiny)
    # max(a, floor) = (a + floor + |a - floor|) / 2. The margin keeps the spectrum below 1.
    floor, size = floor / 1.01, size * 1.01
    shifted = exact / size - floor * eye
    a = (shifted + shifted @ _sign(shifted, floor / 100)) / 2 + floor * eye
    least = floor / 2
    if name != "log":
        root, inverse = _roots(a, least)
        return (root * size.sqrt() if name == "sqrt" else inverse / size.sqrt()).to(x.dtype)
    n_roots = 0
    while least < 0.3:
        a, least, n_roots = _roots(a, least)[0], math.sqrt(least), n_roots + 1
    return (2**n_roots * _log_near_one(a, least) + size.log() * eye).to(x.dtype)


def positive_part(x: Tensor) -> Tensor:
    """``(x + |x|) / 2``."""
    exact = ((x + x.mT) / 2).double()
    size = exact.square().sum((-2, -1), keepdim=True).sqrt()
    unit = exact / size.clamp(min=torch.finfo(torch.float32).tiny) / 1.01
    return ((exact + exact @ _sign(unit, 1e-9)) / 2).to(x.dtype)


def _steps(least: float) -> Iterator[float]:
    """The stretches with which ``s x (3 - (s x)^2) / 2`` takes ``[least, 1]`` to 1 soonest."""
    while least < 1 - 1e-14:
        stretch = math.sqrt(3 / (1 + least + least**2))
        stretch = min(stretch, 1.7)  # or the top of the spectrum would fall into the rounding
        least = min(stretch * x * (3 - (stretch * x) ** 2) / 2 for x in (least, 1))
        yield stretch


def _sign(a: Tensor, least: float) -> Tensor:
    for stretch in _steps(least):
        a = 1.5 * stretch * a - 0.5 * stretch**3 * (a @ a @ a)
    return a


def _roots(a: Tensor, least: float) -> tuple[Tensor, Tensor]:
    """The square root and its inverse, for a spectrum within ``[least, 1]``."""
    root, inverse = a, _eye(a)
    for stretch in _steps(math.sqrt(least)):
        step = 1.5 * stretch * _eye(a) - 0.5 * stretch**3 * (inverse @ root)
        root, inverse = root @ step, step @ inverse
    return root, inverse


def _log_near_one(a: Tensor, least: float) -> Tensor:
    """By the Chebyshev series on ``[least, 1]``, whose terms are ``-2 (-r)^k / k``."""
    r, eye = (1 - math.sqrt(least)) / (1 + math.sqrt(least)), _eye(a)
    t = (2 * a - (1 + least) * eye) / (1 - least)
    total, before, now = 2 * math.log((1 + math.sqrt(least)) / 2) * eye, eye, t
    for k in range(1, _TERMS + 1):
        total = total - 2 * (-r) ** k / k * now
        before, now = now, 2 * (t @ now) - before
    return total


def _of_trace_one(x: Tensor) -> Tensor:
    trace = (x * _eye(x)).sum((-2, -1), keepdim=True)
    return x / torch.where(trace > 0, trace, 1)


def _eye(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)
