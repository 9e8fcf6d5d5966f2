"""Elementwise maths whose value and gradient stay finite at zero, without an added epsilon."""

import torch
from torch import Tensor


def divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """The quotient, or 0 where the denominator is 0."""
    zero = denominator == 0
    return (numerator / denominator.masked_fill(zero, 1)).masked_fill(zero, 0)


def sqrt(x: Tensor) -> Tensor:
    """The square root, with a gradient of 0 at 0."""
    if not x.requires_grad:
        return x.sqrt()
    zero = x == 0
    return x.masked_fill(zero, 1).sqrt().masked_fill(zero, 0)


def power(z: Tensor) -> Tensor:
    """``|z|^2``, without the square root that ``abs`` takes."""
    if not z.is_complex():
        return z * z
    parts = torch.view_as_real(z.resolve_conj())
    real, imag = (parts * parts).unbind(-1)
    return real + imag


def log(x: Tensor) -> Tensor:
    """The logarithm; at 0 that of the least normal number, with a gradient of 0."""
    return x.clamp(min=torch.finfo(x.dtype).tiny).log()


def unit(x: Tensor) -> Tensor:
    """``x`` scaled to a norm of 1 along its last axis; 0 stays 0."""
    x = x / peak(x)
    return divide(x, torch.linalg.vector_norm(x, dim=-1, keepdim=True))


def centred(x: Tensor) -> Tensor:
    """``x`` less its mean along the last axis. A constant gives exactly 0, and not its rounding."""
    x = x - x.narrow(-1, 0, 1)
    return x - x.mean(-1, keepdim=True)


def magnitude(z: Tensor) -> Tensor:
    """``|z|`` of numbers near 1 or below, with a gradient of 0 at 0."""
    return sqrt(power(z))


def peak(x: Tensor, dim: int | tuple[int, ...] = -1) -> Tensor:
    """Largest magnitude along ``dim`` (kept), or 1 where all is 0. It carries no gradient.

    A scale-free measure divides by it first, so that no power of a signal in volts underflows.
    """
    largest = x.detach().abs().amax(dim, keepdim=True)
    return torch.where(largest > 0, largest, 1)
