"""The bare work that a row cannot do without: its memory traffic, or its arithmetic."""

from collections.abc import Callable

import torch

from eegtorch.core import map_chunks

Limit = tuple[str, Callable[[], object]]


def copies(x: torch.Tensor, count: int = 1) -> Limit:
    x = x.detach()
    return "a copy" if count == 1 else f"{count} copies", lambda: [
        map_chunks(lambda rows: rows, x) for _ in range(count)
    ]


def writing(shape: tuple[int, ...], device: torch.device) -> Limit:
    result = torch.empty(shape, device=device)
    return "writing the result", lambda: result.fill_(1)


def arithmetic(operations: float, device: torch.device) -> Limit:
    """As many additions and multiplications, in one square product, which runs at the peak rate."""
    matrix = torch.randn(2 * [round((operations / 2) ** (1 / 3))], device=device)
    return "its arithmetic", lambda: matrix @ matrix


def factorisation(size: int, device: torch.device) -> Limit:
    matrix = torch.randn(size, size, dtype=torch.float64, device=device)
    definite = matrix + matrix.T + size * torch.eye(size, device=device)
    return "one Cholesky factorisation", lambda: torch.linalg.cholesky(definite)


def covariances(count: int, n_channels: int, n_samples: int, device: torch.device) -> Limit:
    x = torch.randn(count, n_channels, n_samples, device=device)
    return "the two products", lambda: (x @ x.mT) @ x


def square_products(x: torch.Tensor, count: int) -> Limit:
    x = x.detach()
    return f"{count} products", lambda: [(x @ x).shape for _ in range(count)]
