"""The steps around the FFTs of a bank: product and decimation before, cropping and power after.

The transforms are the library's. Complex numbers are pairs along the last axis.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from eegtorch.kernels.gpu.launching import launch

_TILE = 512


def convolution(
    x: Tensor,
    spectra: Tensor,
    n_fft: int,
    n_kept: int,
    decim: int,
    real: bool,
    power: bool,
    y: Tensor,
) -> None:
    """The bank's spectra, and then its whole output, are each written and read once."""
    halved = real and decim == 1
    whole = _circular(_spectrum(x, n_fft, halved), spectra.contiguous(), n_fft, decim, halved)
    n = y.shape[0] * y.shape[1] * n_kept
    launch(_crop, -(-n // _TILE), whole, y, n, n_kept, n_fft // decim, halved, real, power, _TILE)


def convolution_backward(
    grad: Tensor,
    x: Tensor,
    spectra: Tensor,
    n_fft: int,
    n_kept: int,
    decim: int,
    real: bool,
    power: bool,
    to_x: bool,
    to_spectra: bool,
    of_x: Tensor,
    of_spectra: Tensor,
) -> None:
    """For a power, the output is made again."""
    halved, spectra, length = real and decim == 1, spectra.contiguous(), n_fft // decim
    n_rows, (n_bands, n_terms, _) = len(grad), spectra.shape
    terms = _spectrum(x, n_fft, halved) if power or to_spectra else grad
    shape, n = (n_rows, n_bands, length, *(() if halved else (2,))), n_rows * n_bands * length
    whole = _circular(terms, spectra, n_fft, decim, halved) if power else grad.new_empty(shape)
    options = n, n_kept, length, halved, real, power, _TILE
    launch(_uncrop, -(-n // _TILE), whole, grad.contiguous(), *options)
    back = _spectrum(whole if halved else torch.view_as_complex(whole), length, halved)
    period = back.shape[2]
    if to_spectra:
        steps = period, n_bands * period
        _correlation(back, terms, of_spectra, *steps, n_rows, period, doubled=halved)
    if to_x:
        of_terms = grad.new_empty(n_rows, n_terms, 2)
        _correlation(back, spectra, of_terms, n_bands * period, period, n_bands, period)
        if halved:
            of_terms[:, :: n_terms - 1, 1].zero_()
        inverse = torch.fft.irfft if halved else torch.fft.ifft
        rows = inverse(torch.view_as_complex(of_terms), n_fft, norm="forward")
        of_x.copy_(rows.real[:, : of_x.shape[1]])


def _spectrum(x: Tensor, n_fft: int, halved: bool) -> Tensor:
    transform = torch.fft.rfft if halved else torch.fft.fft
    return torch.view_as_real(transform(x, n_fft)).contiguous()


def _circular(terms: Tensor, spectra: Tensor, n_fft: int, decim: int, halved: bool) -> Tensor:
    n_bands, n_terms, _ = spectra.shape
    folded = terms.new_empty(len(terms), n_bands, n_terms // decim, 2)
    n = folded.numel() // 2
    launch(
        _spread, -(-n // _TILE), terms, spectra, folded, n, n_bands, n_terms, decim, halved, _TILE
    )
    if halved:
        return torch.fft.irfft(torch.view_as_complex(folded), n_fft, norm="forward").contiguous()
    whole = torch.fft.ifft(torch.view_as_complex(folded), norm="forward")
    return torch.view_as_real(whole).contiguous()


def _correlation(
    back: Tensor, other: Tensor, result: Tensor, *sizes: int, doubled: bool = False
) -> None:
    n_results, n_terms, _ = result.shape
    n_tiles = -(-n_terms // 32)
    launch(_correlate, n_results * n_tiles, back, other, result, *sizes, n_terms, n_tiles, doubled)


@triton.jit
def _pair(x: tl.tensor, at: tl.tensor, mask: tl.tensor) -> tl.tuple:
    return tl.load(x + 2 * at, mask, 0), tl.load(x + 2 * at + 1, mask, 0)


@triton.jit(do_not_specialize=["n", "n_bands", "n_terms", "decim"])
def _spread(
    terms: tl.tensor,
    spectra: tl.tensor,
    folded: tl.tensor,
    n: tl.tensor,
    n_bands: tl.tensor,
    n_terms: tl.tensor,
    decim: tl.tensor,
    HALVED: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """Each row's terms times each band's. Decimation in time is folding in frequency."""
    at, period = tl.program_id(0).to(tl.int64) * TILE + tl.arange(0, TILE), n_terms // decim
    k, band, row, mask = at % period, at // period % n_bands, at // period // n_bands, at < n
    real = tl.full((TILE,), 0, terms.dtype.element_ty)
    imag = real
    for first in range(0, n_terms, period):
        a, b = _pair(terms, row * n_terms + first + k, mask)
        c, d = _pair(spectra, band * n_terms + first + k, mask)
        real, imag = real + (a * c - b * d), imag + (a * d + b * c)
    if HALVED:  # cuFFT's result is undefined unless these two are real
        imag = tl.where((k == 0) | (k == period - 1), 0, imag)
    tl.store(folded + 2 * at, real, mask)
    tl.store(folded + 2 * at + 1, imag, mask)


@triton.jit(do_not_specialize=["n", "n_kept", "length"])
def _crop(
    whole: tl.tensor,
    y: tl.tensor,
    n: tl.tensor,
    n_kept: tl.tensor,
    length: tl.tensor,
    HALVED: tl.constexpr,
    REAL: tl.constexpr,
    POWER: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    at = tl.program_id(0).to(tl.int64) * TILE + tl.arange(0, TILE)
    source, mask = at // n_kept * length + at % n_kept, at < n
    if REAL:
        a = tl.load(whole + (source if HALVED else 2 * source), mask, 0)
        tl.store(y + at, a * a if POWER else a, mask)
    else:
        a, b = _pair(whole, source, mask)
        if POWER:
            tl.store(y + at, a * a + b * b, mask)
        else:
            tl.store(y + 2 * at, a, mask)
            tl.store(y + 2 * at + 1, b, mask)


@triton.jit(do_not_specialize=["n", "n_kept", "length"])
def _uncrop(
    whole: tl.tensor,
    grad: tl.tensor,
    n: tl.tensor,
    n_kept: tl.tensor,
    length: tl.tensor,
    HALVED: tl.constexpr,
    REAL: tl.constexpr,
    POWER: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """The transpose of :func:`_crop`. For a power, ``whole`` holds the output beforehand."""
    at = tl.program_id(0).to(tl.int64) * TILE + tl.arange(0, TILE)
    source, kept = at // length * n_kept + at % length, (at < n) & (at % length < n_kept)
    places = whole + (at if HALVED else 2 * at)
    if REAL or POWER:
        a = tl.load(grad + source, kept, 0)
        b = tl.full((TILE,), 0, a.dtype)
        if not REAL:
            b = 2 * a * tl.load(places + 1, kept, 0)
        if POWER:
            a = 2 * a * tl.load(places, kept, 0)
    else:
        a, b = _pair(grad, source, kept)
    tl.store(places, a, at < n)
    if not HALVED:
        tl.store(places + 1, b, at < n)


@triton.jit(
    do_not_specialize=["own_step", "summed_step", "n_summed", "period", "n_terms", "n_tiles"]
)
def _correlate(
    back: tl.tensor,
    other: tl.tensor,
    result: tl.tensor,
    own_step: tl.tensor,
    summed_step: tl.tensor,
    n_summed: tl.tensor,
    period: tl.tensor,
    n_terms: tl.tensor,
    n_tiles: tl.tensor,
    DOUBLED: tl.constexpr,
) -> None:
    """The sum of ``conj(other) * back`` over rows or over bands.

    ``DOUBLED`` counts the negative frequencies, which a real transform leaves out.
    """
    own = tl.program_id(0).to(tl.int64) // n_tiles
    k = tl.program_id(0) % n_tiles * 32 + tl.arange(0, 32)
    real = tl.full((8, 32), 0, back.dtype.element_ty)
    imag = real
    for first in range(0, n_summed, 8):
        j = (first + tl.arange(0, 8)[:, None]).to(tl.int64)
        mask = (j < n_summed) & (k < n_terms)[None, :]
        a, b = _pair(other, j * n_terms + k[None, :], mask)
        c, d = _pair(back, own * own_step + j * summed_step + (k % period)[None, :], mask)
        real, imag = real + (a * c + b * d), imag + (a * d - b * c)
    weight = tl.where((k > 0) & (k < n_terms - 1), 2, 1) if DOUBLED else 1
    tl.store(result + 2 * (own * n_terms + k), weight * tl.sum(real, 0), k < n_terms)
    tl.store(result + 2 * (own * n_terms + k) + 1, weight * tl.sum(imag, 0), k < n_terms)
