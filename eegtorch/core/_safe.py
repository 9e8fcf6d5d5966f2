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


def peak(x: Tensor, dim: int | tuple[int, ...] = -1) -> Tensor:
    """Largest magnitude along ``dim`` (kept), or 1 where all is 0. It carries no gradient.

    A scale-free measure divides by it first, so that no power of a signal in volts underflows.
    """
    largest = x.detach().abs().amax(dim, keepdim=True)
    return torch.where(largest > 0, largest, 1)
