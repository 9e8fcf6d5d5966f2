"""For a call of an operation, a small one that takes the same route through the same kernels.

A sample is a tuple of arguments, in which each tensor is only described. So it is itself the key
under which its check is remembered. Its sizes are odd, so that masks are tried.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from eegtorch.kernels.gpu import LARGEST_JACOBI, Declined, bank_covariance, parafac, sweeps
from eegtorch.kernels.gpu.launching import block

Sample = tuple[Any, ...]


class Noise(NamedTuple):
    """Seeded noise, perhaps made into something else."""

    dtype: torch.dtype
    shape: tuple[int, ...]
    finish: Callable[[Tensor], Tensor] = Tensor.contiguous

    def draw(self, seed: int) -> Tensor:
        """On the host."""
        generator = torch.Generator().manual_seed(seed)
        noise = torch.randn(self.shape, generator=generator, dtype=torch.float64)
        return self.finish(noise).to(self.dtype)


def like(name: str, arguments: Sequence[Any]) -> Sample:
    """Raises ``Declined`` for some calls that no kernel would take."""
    return _MAKERS[name](*arguments)


def drawn(sample: Sample) -> list[Any]:
    """Its arguments. Tensors of one shape are equal, as the triangles of one surface must be."""
    return [x.draw(sum(x.shape)) if isinstance(x, Noise) else x for x in sample]


def _two_bands(noise: Tensor) -> Tensor:
    return noise.new_tensor([[0.05, 0.2], [0.2, 0.4]])


_EDGES = Noise(torch.float64, (2, 2), _two_bands)


def _length(n_lanes: int, length: int, pad: int) -> int:
    return sweeps.LONG + 3 if sweeps.is_cut(n_lanes, length + 2 * pad) else pad + 13


def _butterworth(x: Tensor, edges: Tensor, order: int, kind: int, pad: int) -> Sample:
    length = _length(len(x) * len(edges), x.shape[1], pad)
    return Noise(x.dtype, (1 if length > sweeps.LONG else 3, length)), _EDGES, order, kind, pad


def _bank_covariance(x: Tensor, edges: Tensor, filters: Tensor, *design: Any) -> Sample:
    if not bank_covariance.fits(x.shape[1], filters.shape[1]):
        raise Declined
    n, length = (
        block(x.shape[1], 16) // 2 + 1,
        _length(len(x) * x.shape[1] * len(edges), x.shape[2], design[2]),
    )
    mixing = Noise(x.dtype, (2, 3 * bool(filters.shape[1]), n))
    return Noise(x.dtype, (1, n, length)), _EDGES, mixing, *design[:3], 0.1


def _convolution(x: Tensor, _: Tensor, n_fft: int, n_kept: int, decim: int, *kind: bool) -> Sample:
    decim = min(decim, 2)
    spectra = Noise(x.dtype, (2, 13 if kind[0] and decim == 1 else 24, 2))
    return Noise(x.dtype, (3, 21)), spectra, 24, 11, decim, *kind


def _phase_locking(real: Tensor, imag: Tensor, analytic: bool) -> Sample:
    shape = 2, 3, 259
    return Noise(real.dtype, shape), Noise(real.dtype, shape, _reversed), analytic


def _reversed(noise: Tensor) -> Tensor:
    return noise.flip(-1)


def _positive(noise: Tensor) -> Tensor:
    return noise @ noise.mT / noise.shape[-1]


def _matrices(x: Tensor, *options: Any) -> Sample:
    if x.shape[1] > LARGEST_JACOBI:
        raise Declined
    n = block(x.shape[1], 4) // 2 + 1
    return Noise(x.dtype, (1 if n > 5 else 3, n, 4 * n), _positive), *options


def _dwt(x: Tensor, filters: Tensor, level: int, mode: int) -> Sample:
    return Noise(x.dtype, (2, 21)), Noise(x.dtype, tuple(filters.shape)), 2, mode


def _dwt_transposed(y: Tensor, filters: Tensor, level: int, mode: int, length: int) -> Sample:
    first = (20 + filters.shape[1]) // 2
    width = first + 2 * ((first + filters.shape[1] - 1) // 2)
    return Noise(y.dtype, (2, width)), Noise(y.dtype, tuple(filters.shape)), 2, mode, 21


def _digests(noise: Tensor) -> Tensor:
    size = noise.shape[1] // 4
    products = [(noise[:, lag:] * noise[:, : noise.shape[1] - lag]).sum(1) for lag in range(size)]
    return torch.stack([torch.stack(products, 1), noise[:, :size], noise.flip(1)[:, :size]], 1)


def _autoregression(digests: Tensor, n_times: int, burg: bool, floor: float) -> Sample:
    n_times = 4 * (block(digests.shape[2], 8) // 2 + 1)
    return Noise(digests.dtype, (3, n_times), _digests), n_times, burg, 1e-3


def _apart(noise: Tensor) -> Tensor:
    """Short factors that are far from collinear."""
    rank, width = noise.shape[1:]
    own = torch.arange(width) % rank == torch.arange(rank).unsqueeze(1)
    return own + 0.1 * noise.abs()


def _parafac(x: Tensor, start: Tensor, sizes: Sequence[int], principal: bool, *rest: Any) -> Sample:
    if principal or not parafac.fits(start.shape[1], sizes, x.dtype):
        raise Declined
    data = Noise(x.dtype, (1, x.shape[1], 2 * start.shape[1] + 1), Tensor.abs)
    return data, Noise(x.dtype, (1, *start.shape[1:]), _apart), tuple(sizes), False, 1, 0.0, rest[2]


def _hats(_: Tensor) -> Tensor:
    upper = [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2]]
    return torch.tensor(upper + [[b, a, 5] for a, b, _ in upper])


def _octahedron(noise: Tensor) -> Tensor:
    eye = torch.eye(3, dtype=noise.dtype)
    return (torch.cat([eye, -eye]) + 0.05 * noise)[_hats(noise)]


def _rule(noise: Tensor) -> Tensor:
    points = noise.exp() / noise.exp().sum(0)
    return torch.cat([points, torch.full_like(points[:1], 1 / points.shape[1])])


_HATS = Noise(torch.int64, (), _hats)
_SURFACE, _CURLS = Noise(torch.float64, (6, 3), _octahedron), Noise(torch.float64, (8, 3, 3))
_RULES = Noise(torch.float64, (3, 1), _rule), Noise(torch.float64, (3, 3), _rule)
_MAKERS: dict[str, Callable[..., Sample]] = {
    "butterworth": _butterworth,
    "bank_covariance": _bank_covariance,
    "convolution": _convolution,
    "phase_locking": _phase_locking,
    "matrix_function": _matrices,
    "eigenvalues": _matrices,
    "dwt": _dwt,
    "dwt_transposed": _dwt_transposed,
    "autoregression": _autoregression,
    "parafac": _parafac,
    # These reaches give pairs of each kind: distant, near and touching.
    "bem_layers": lambda *_: (_SURFACE, _SURFACE, _HATS, 6, *_RULES, 0.65, 0.5, -0.5, True),
    "bem_curls": lambda *_: (Noise(torch.float64, (8, 8)), _CURLS, _HATS, 6, _CURLS, _HATS, 6),
}
