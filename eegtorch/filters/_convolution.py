"""FFT convolution in chunks that stay in cache, with one forward transform for a whole bank."""

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice
from eegtorch.core.numerics.copying import concatenate
from eegtorch.core.numerics.fft import fast_length
from eegtorch.core.numerics.hosting import designed_for
from eegtorch.core.numerics.reflection import padded
from eegtorch.core.numerics.safe import power
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels

PADDINGS = ("zeros", "reflect", "edge")
# The kernel transforms a vector's width of rows at once. Longer ones would leave the cache.
LONGEST_NATIVE = 2**15


class Convolution:
    """The plan for ``n_out`` samples of a full convolution, from sample ``skip`` on.

    Args:
        taps: ``(band, tap)``, real or complex.
        n_in: Length of the rows.
        n_out: Length of the result before decimation.
        skip: Index in the full convolution of the first sample kept.
        dtype: That of the rows.
        decim: Keep every so many samples. The others are never computed.
        squared: Give the power, which is taken while the result is still in cache.
    """

    def __init__(
        self,
        taps: Tensor,
        n_in: int,
        n_out: int,
        skip: int,
        dtype: torch.dtype,
        *,
        decim: int = 1,
        squared: bool = False,
    ) -> None:
        n_taps = taps.shape[-1]
        self._decim, self._squared, self._n_kept = decim, squared, -(-n_out // decim)
        # Wrap-around may spoil the samples that are skipped, so the transform can be shorter
        # than the full convolution.
        whole = max(n_in + n_taps - 1 - skip, skip + n_out, n_in, n_taps)
        segment = max(8 * n_taps, 2048, 2 * decim)
        self._segmented = whole > 2 * segment
        self._n_fft = decim * fast_length(-(-(segment if self._segmented else whole) // decim))
        self._lead = n_taps - 1 - skip
        self._hop = (self._n_fft - n_taps + 1) // decim * decim
        # Rotated so that the first sample wanted comes out first.
        taps = F.pad(taps, (0, self._n_fft - n_taps)).roll(
            1 - n_taps if self._segmented else -skip, -1
        )
        self._is_real = not taps.is_complex()
        halved = self._is_real and decim == 1
        transform = torch.fft.rfft if halved else torch.fft.fft
        self._spectra = torch.view_as_real(transform(taps, norm="forward")).to(dtype)
        self._segment_growth = len(taps) * (1 if halved else 2)
        self.growth = self._segment_growth * whole / n_in

    def apply(self, x: Tensor) -> Tensor:
        """``(..., n_in)`` to ``(..., band, kept)``."""
        if self._segmented or not self._runs_native(x):
            return map_chunks(self, x, growth=self.growth)
        y = self(x.reshape(-1, x.shape[-1]))  # the kernel makes no temporaries
        return y.view(*x.shape[:-1], *y.shape[1:])

    def __call__(self, rows: Tensor) -> Tensor:
        """``(row, n_in)`` to ``(row, band, kept)``."""
        if not self._segmented:
            return self._circular(rows, self._n_kept)
        each = self._hop // self._decim  # overlap-save
        length = (-(-self._n_kept // each) - 1) * self._hop + self._n_fft
        filled = F.pad(rows, (self._lead, length - self._lead - rows.shape[1]))
        segments = filled.unfold(-1, self._n_fft, self._hop)
        growth = 1 if self._runs_native(rows) else self._segment_growth
        y = map_chunks(lambda part: self._circular(part, each), segments, growth=growth)
        return y.transpose(1, 2).flatten(2)[..., : self._n_kept]

    def _runs_native(self, x: Tensor) -> bool:
        return self._n_kept > 0 and self._n_fft <= LONGEST_NATIVE and kernels.convolution.takes(x)

    def _circular(self, rows: Tensor, n_kept: int) -> Tensor:
        circular = kernels.convolution if self._runs_native(rows) else _convolution
        options = self._n_fft, n_kept, self._decim, self._is_real, self._squared
        y = circular(rows, self._spectra, *options)
        return (
            y if self._is_real or self._squared else torch.view_as_complex(y.unflatten(-1, (-1, 2)))
        )


@kernels.convolution.portable_form
def _convolution(
    rows: Tensor, spectra: Tensor, n_fft: int, n_kept: int, decim: int, real: bool, squared: bool
) -> Tensor:
    rows = concatenate([rows, rows.new_zeros(1, 1).expand(rows.shape[0], n_fft - rows.shape[1])])
    gains = torch.view_as_complex(spectra.contiguous())
    if real and decim == 1:
        terms = torch.fft.rfft(rows).unsqueeze(1)
        # In place spares a temporary, which shows on a CPU with a small cache.
        in_place = len(gains) == 1 and not (terms.requires_grad or gains.requires_grad)
        y = torch.fft.irfft(terms.mul_(gains) if in_place else terms * gains, n_fft, norm="forward")
    else:
        product = torch.fft.fft(rows).unsqueeze(1) * gains
        if decim > 1:  # decimation in time is folding in frequency
            folded = torch.view_as_real(product).unflatten(2, (decim, -1)).sum(2)
            product = torch.view_as_complex(folded)
        y = torch.fft.ifft(product, norm="forward")
    y = y.real[..., :n_kept] if real else y[..., :n_kept]
    return power(y) if squared else y if real else torch.view_as_real(y).flatten(-2)


class Filtering:
    """The plan for an output as long as the input, advanced by ``delay`` samples."""

    def __init__(self, taps: Tensor, like: Tensor, delay: int, padding: str) -> None:
        n_samples, overlap = like.shape[-1], taps.shape[-1] - 1
        self._padding = padding
        self._before, self._after = (0, 0) if padding == "zeros" else (overlap - delay, delay)
        if padding == "reflect" and max(self._before, self._after) >= n_samples:
            raise InputError(
                f"x has {n_samples} samples, but padding='reflect' with {overlap + 1} taps needs "
                f"more than {max(self._before, self._after)}; pass a longer signal, fewer taps or "
                "padding='edge'"
            )
        n_in = self._before + n_samples + self._after
        self._convolution = Convolution(taps, n_in, n_samples, self._before + delay, like.dtype)

    def __call__(self, x: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., band, time)``."""
        if self._padding == "zeros":
            return self._convolution.apply(x)
        return map_chunks(self._filter, x, growth=self._convolution.growth)

    def _filter(self, rows: Tensor) -> Tensor:
        reflect = self._padding == "reflect"
        return self._convolution(padded(rows, self._before, self._after, reflect=reflect))


@full_precision
def convolve(x: Tensor, taps: Tensor, *, zero_phase: bool = True, padding: str = "zeros") -> Tensor:
    """Apply FIR taps of your own, for one filter or a bank. Gradients reach the taps.

    Args:
        x: Signal, ``(..., time)``.
        taps: Real impulse response, ``(tap,)``, or ``(band, tap)`` for a bank.
        zero_phase: Remove the delay of symmetric taps, as SciPy's ``fftconvolve(mode="same")``
            does. Otherwise the filter is causal, like ``lfilter``.
        padding: What lies beyond the ends of the signal: ``"zeros"``, the mirrored signal
            (``"reflect"``) or the end sample (``"edge"``). A causal filter cannot use
            ``"reflect"``.

    Returns:
        The filtered signal, ``(..., time)``, or ``(..., band, time)`` for a bank.
    """
    check_signal(x)
    check_padding(padding, zero_phase)
    taps = torch.as_tensor(taps)
    if taps.ndim not in (1, 2) or taps.numel() == 0 or taps.is_complex():
        raise InputError(
            f"taps has shape {tuple(taps.shape)} and dtype {taps.dtype}; give real taps, "
            "(tap,) or (band, tap)"
        )
    delay = (taps.shape[-1] - 1) // 2 if zero_phase else 0
    bank = torch.atleast_2d(taps)
    y = designed_for(
        x, lambda like: Filtering(bank.to(like.device).double(), like, delay, padding)
    )(x)
    return y if taps.ndim == 2 else y.squeeze(-2)


def check_padding(padding: str, zero_phase: bool) -> None:
    """Require a known padding that suits the filter."""
    check_choice("padding", padding, PADDINGS)
    if padding == "reflect" and not zero_phase:
        raise InputError(
            "padding='reflect' reads future samples, which a causal filter may not; "
            "pass padding='edge' or 'zeros'"
        )
