"""FFT convolution in chunks that stay in cache, with one forward transform for a whole bank."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core._checks import check_choice
from eegtorch.core._fft import fast_length
from eegtorch.core._memory import concatenate
from eegtorch.errors import InputError

PADDINGS = ("zeros", "reflect", "edge")


class Convolution:
    """The plan for ``n_out`` samples of a full convolution, from sample ``skip`` on.

    Args:
        taps: ``(band, tap)``, real or complex.
        n_in: Length of the rows.
        n_out: Length of the result before decimation.
        skip: Index in the full convolution of the first sample kept.
        dtype: That of the rows.
        decim: Keep every so many samples. The others are never computed.
        finish: An elementwise step applied while the result is still in cache.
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
        finish: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        n_taps = taps.shape[-1]
        self._decim, self._finish, self._n_kept = decim, finish, -(-n_out // decim)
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
        self._is_real = not taps.is_complex() and decim == 1
        self._keep_real_part = not taps.is_complex() and decim > 1
        transform = torch.fft.rfft if self._is_real else torch.fft.fft
        self._spectrum = transform(taps, norm="forward").to(dtype.to_complex())
        self._segment_growth = len(taps) * (1 if self._is_real else 2)
        self.growth = self._segment_growth * whole / n_in

    def __call__(self, rows: Tensor) -> Tensor:
        """``(row, n_in)`` to ``(row, band, kept)``."""
        if not self._segmented:
            zeros = rows.new_zeros(1, 1).expand(rows.shape[0], self._n_fft - rows.shape[1])
            return self._circular(concatenate([rows, zeros]), self._n_kept)
        each = self._hop // self._decim  # overlap-save
        length = (-(-self._n_kept // each) - 1) * self._hop + self._n_fft
        padded = F.pad(rows, (self._lead, length - self._lead - rows.shape[1]))
        segments = padded.unfold(-1, self._n_fft, self._hop)
        y = map_chunks(
            lambda part: self._circular(part, each), segments, growth=self._segment_growth
        )
        return y.transpose(1, 2).flatten(2)[..., : self._n_kept]

    def _circular(self, rows: Tensor, n_kept: int) -> Tensor:
        if self._is_real:
            terms, gains = torch.fft.rfft(rows).unsqueeze(1), self._spectrum
            # In place spares a temporary, which shows on a CPU with a small cache.
            in_place = len(gains) == 1 and not (terms.requires_grad or gains.requires_grad)
            product = terms.mul_(gains) if in_place else terms * gains
            y = torch.fft.irfft(product, self._n_fft, norm="forward")
        else:
            product = torch.fft.fft(rows).unsqueeze(1) * self._spectrum
            if self._decim > 1:  # decimation in time is folding in frequency
                folded = torch.view_as_real(product).unflatten(2, (self._decim, -1)).sum(2)
                product = torch.view_as_complex(folded)
            y = torch.fft.ifft(product, norm="forward")
        y = y.real[..., :n_kept] if self._keep_real_part else y[..., :n_kept]
        return y if self._finish is None else self._finish(y)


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
        return map_chunks(self._filter, x, growth=self._convolution.growth)

    def _filter(self, rows: Tensor) -> Tensor:
        if self._padding != "zeros":
            mode = "reflect" if self._padding == "reflect" else "replicate"
            rows = F.pad(rows, (self._before, self._after), mode=mode)
        return self._convolution(rows)


@full_precision
def convolve(x: Tensor, taps: Tensor, *, zero_phase: bool = True, padding: str = "zeros") -> Tensor:
    """Apply any FIR filter or bank along the last axis. Gradients reach the taps.

    Args:
        x: Signal, ``(..., time)``.
        taps: Impulse response, ``(tap,)`` or ``(band, tap)``.
        zero_phase: Remove the delay of symmetric taps, as ``fftconvolve(mode="same")``.
            Otherwise causal, as ``lfilter``.
        padding: What lies beyond the ends: ``"zeros"``, the mirrored signal (``"reflect"``) or
            the end sample (``"edge"``).

    Returns:
        ``(..., time)`` or ``(..., band, time)``.
    """
    check_signal(x)
    check_padding(padding, zero_phase)
    taps = torch.as_tensor(taps, device=x.device)
    if taps.ndim not in (1, 2) or taps.numel() == 0 or taps.is_complex():
        raise InputError(
            f"taps has shape {tuple(taps.shape)} and dtype {taps.dtype}; give real taps, "
            "(tap,) or (band, tap)"
        )
    delay = (taps.shape[-1] - 1) // 2 if zero_phase else 0
    y = Filtering(torch.atleast_2d(taps).double(), x, delay, padding)(x)
    return y if taps.ndim == 2 else y.squeeze(-2)


def check_padding(padding: str, zero_phase: bool) -> None:
    """Require a known padding that suits the filter."""
    check_choice("padding", padding, PADDINGS)
    if padding == "reflect" and not zero_phase:
        raise InputError(
            "padding='reflect' reads future samples, which a causal filter may not; "
            "pass padding='edge' or 'zeros'"
        )
