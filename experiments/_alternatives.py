"""What an expert would write in an hour: plain torch in pieces that fit the cache, and Numba."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib.util import find_spec
from multiprocessing import get_context

import numpy as np
import scipy.fft
import scipy.signal
import torch
from torch import Tensor

_LANES = 32


def in_pieces(function: Callable[[Tensor], Tensor], x: Tensor, size: int) -> Tensor:
    first = function(x[:size])
    found = first.new_empty(len(x), *first.shape[1:])
    for k in range(0, len(x), size):
        found[k : k + size] = function(x[k : k + size]) if k else first
    return found


@cache
def _lanes() -> Callable[..., None]:
    import numba

    @numba.njit(fastmath=True)
    def sweep(block, sos, zi, first, stop, step):  # noqa: ANN001, ANN202
        state = np.empty((2, _LANES), np.float32)
        start = block[first].copy()
        for s in range(len(sos)):
            b0, b1, b2, _, a1, a2 = sos[s]
            state[0], state[1] = zi[s, 0] * start, zi[s, 1] * start
            for t in range(first, stop, step):
                for k in range(_LANES):
                    v = block[t, k]
                    block[t, k] = y = b0 * v + state[0, k]
                    state[0, k], state[1, k] = b1 * v - a1 * y + state[1, k], b2 * v - a2 * y

    @numba.njit(parallel=True, fastmath=True)
    def run(x, sos, zi, pad, out):  # noqa: ANN001, ANN202
        n = x.shape[1]
        for group in numba.prange(len(x) // _LANES):
            rows, block = x[group * _LANES :], np.empty((n + 2 * pad, _LANES), np.float32)
            for t in range(n):
                for k in range(_LANES):
                    block[pad + t, k] = rows[k, t]
            for t in range(pad):
                for k in range(_LANES):
                    block[t, k] = 2 * rows[k, 0] - rows[k, pad - t]
                    block[pad + n + t, k] = 2 * rows[k, n - 1] - rows[k, n - 2 - t]
            sweep(block, sos, zi, 0, n + 2 * pad, 1)
            sweep(block, sos, zi, n + 2 * pad - 1, -1, -1)
            for k in range(_LANES):
                for t in range(n):
                    out[group * _LANES + k, t] = block[pad + t, k]

    return run


def sosfiltfilt_in_lanes(sos: np.ndarray, x: np.ndarray) -> np.ndarray:
    """As SciPy's, for a multiple of 32 rows, which a Numba loop takes side by side."""
    rows, zi = x.reshape(-1, x.shape[-1]), scipy.signal.sosfilt_zi(sos).astype(np.float32)
    _lanes()(rows, sos, zi, 3 * (2 * len(sos) + 1), out := np.empty_like(rows))
    return out


def convolved(x: Tensor, taps: Tensor, first: int, rows: int = 256) -> Tensor:
    """The part of each row's convolution from sample ``first`` on. It has a gradient."""
    n = x.shape[-1]
    size = scipy.fft.next_fast_len(n + len(taps) - 1 - first, real=True)
    gains = torch.fft.rfft(taps.to(x), size)

    def apply(part: Tensor) -> Tensor:
        return torch.fft.irfft(torch.fft.rfft(part, size) * gains, size)[:, first : first + n]

    flat = x.reshape(-1, n)
    if x.requires_grad:
        return torch.cat(list(map(apply, flat.split(rows)))).view_as(x)
    return in_pieces(apply, flat, rows).view_as(x)


def plv(x: Tensor) -> Tensor:
    n = x.shape[-1]
    gains = torch.cat([x.new_ones(1), x.new_full((n // 2 - 1,), 2), x.new_ones(1)])

    def apply(part: Tensor) -> Tensor:
        z = torch.view_as_real(torch.fft.ifft(torch.fft.rfft(part) * gains, n))
        size = (z[..., 0].square() + z[..., 1].square()).rsqrt()
        z = torch.view_as_complex(z * size[..., None])
        return (z @ z.mH).abs() / n

    return in_pieces(apply, x, 4)


def morlet_power(x: Tensor, wavelets: list[np.ndarray]) -> Tensor:
    n, half = x.shape[-1], max(map(len, wavelets)) // 2
    size = scipy.fft.next_fast_len(n + half)
    centred = [np.roll(np.pad(w, (0, size - len(w))), -(len(w) // 2)) for w in wavelets]
    gains = torch.from_numpy(np.fft.fft(centred)).to(x.device, torch.complex64) / size

    def apply(part: Tensor) -> Tensor:
        z = torch.fft.ifft(torch.fft.fft(part, size)[:, None] * gains, norm="forward")[..., :n]
        return torch.addcmul(z.real * z.real, z.imag, z.imag)

    return in_pieces(apply, x.reshape(-1, n), 8)


def by_fcwt(n_rows: int, n_samples: int) -> dict[str, Callable[[], object]]:
    """If it is installed. Its wavelets are scaled otherwise, so it gets noise of its own.

    It runs in a process for each core: its own threads slow it on rows this short, and it sets the
    number of OpenMP's threads, and so of torch's, for the whole process.
    """
    if find_spec("fcwt") is None:
        return {}
    n = torch.get_num_threads()
    pool = ProcessPoolExecutor(n, get_context("spawn"))
    shapes = [(n_rows // n, n_samples)] * n

    def run() -> object:
        return list(pool.map(_run_fcwt, shapes))

    return {"fCWT, without squaring or keeping its result": run}


@cache
def _noise(shape: tuple[int, int]) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def _run_fcwt(shape: tuple[int, int]) -> None:
    import fcwt

    wavelet = fcwt.Morlet(7 / (2 * np.pi))
    scales = fcwt.Scales(wavelet, fcwt.FCWT_LINFREQS, 250, 8, 32, 25)
    transform, z = fcwt.FCWT(wavelet, 1, False, True), np.empty((25, shape[1]), np.complex64)
    for row in _noise(shape):
        transform.cwt(row, scales, z)


def parafac(x: Tensor, rank: int, sweeps: int) -> list[Tensor]:
    """Alternating least squares on a batch of three-way tensors, with two passes a sweep."""
    generator, found = torch.Generator().manual_seed(0), []
    for part in x.split(30):
        flat, (count, *sizes) = part.flatten(1, 2), part.shape
        a, b, c = (torch.rand(count, rank, size, generator=generator).to(x) for size in sizes)
        for _ in range(sweeps):
            rest = (c @ flat.mT).unflatten(2, sizes[:2])
            a = torch.linalg.solve((b @ b.mT) * (c @ c.mT), (rest * b[:, :, None]).sum(3))
            b = torch.linalg.solve((a @ a.mT) * (c @ c.mT), (rest * a[..., None]).sum(2))
            both = (a[..., None] * b[:, :, None]).flatten(2)
            c = torch.linalg.solve((a @ a.mT) * (b @ b.mT), both @ flat)
        found.append((a, b, c))
    return [torch.cat(factors) for factors in zip(*found, strict=True)]


@cache
def burg_in_numba() -> Callable[[np.ndarray, int], np.ndarray]:
    import numba

    @numba.njit(parallel=True, fastmath=True)
    def run(x, order):  # noqa: ANN001, ANN202
        found = np.zeros((len(x), order + 1))
        for row in numba.prange(len(x)):
            forward, a = x[row].astype(np.float64), found[row]
            forward -= forward.mean()
            backward, a[0] = forward.copy(), 1
            for m in range(1, order + 1):
                f, b, cross, energy = forward[m:], backward[:-m], 0.0, 0.0
                for t in range(len(f)):
                    cross, energy = cross + f[t] * b[t], energy + f[t] * f[t] + b[t] * b[t]
                k = -2 * cross / energy
                for t in range(len(f)):
                    f[t], b[t] = f[t] + k * b[t], b[t] + k * f[t]
                for j in range(m // 2 + 1):
                    a[j], a[m - j] = a[j] + k * a[m - j], a[m - j] + k * a[j]
        return -found[:, 1:]

    return run


def coherence(x: Tensor, first: int, end: int) -> Tensor:
    window = torch.hann_window(x.shape[-1], periodic=False, device=x.device)

    def terms(part: Tensor) -> Tensor:
        return torch.fft.rfft((part - part.mean(-1, keepdim=True)) * window)[..., first:end]

    z = in_pieces(terms, x, 4).permute(2, 1, 0).contiguous()
    cross = (z @ z.mH).abs()
    scale = cross.diagonal(0, 1, 2).rsqrt()
    return (cross * scale[:, None] * scale[..., None]).permute(1, 2, 0)
