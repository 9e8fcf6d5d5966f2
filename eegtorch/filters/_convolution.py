"""FFT convolution in chunks that stay in cache, with one forward transform for a whole bank."""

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
        taps: ``(band, tap)``.
        n_in: Length of the rows.
        n_out: Length of the result.
        skip: Index in the full convolution of the first sample kept.
        dtype: That of the rows.
    """

    def __init__(self, taps: Tensor, n_in: int, n_out: int, skip: int, dtype: torch.dtype) -> None:
        self._n_taps, self._n_out, self._skip = taps.shape[-1], n_out, skip
        # Wrap-around may spoil the samples that are skipped, so the transform can be shorter
        # than the full convolution.
        whole = fast_length(max(n_in + self._n_taps - 1 - skip, skip + n_out, n_in, self._n_taps))
        segment = fast_length(max(8 * self._n_taps, 2048))
        self._segmented = whole > 2 * segment
        self._n_fft = segment if self._segmented else whole
        self._spectrum = torch.fft.rfft(taps, self._n_fft, norm="forward").to(dtype.to_complex())
        self.growth = len(taps) * whole / n_in

    def __call__(self, rows: Tensor) -> Tensor:
        """``(row, n_in)`` to ``(row, band, n_out)``."""
        if not self._segmented:
            zeros = rows.new_zeros(rows.shape[0], self._n_fft - rows.shape[1])
            y = self._circular(concatenate([rows, zeros]))
            return y[..., self._skip : self._skip + self._n_out]
        overlap = self._n_taps - 1  # overlap-save
        hop = self._n_fft - overlap
        before = overlap - self._skip
        after = -(-self._n_out // hop) * hop + overlap - before - rows.shape[1]
        segments = F.pad(rows, (before, after)).unfold(-1, self._n_fft, hop)
        y = map_chunks(
            lambda part: self._circular(part)[..., overlap:], segments, growth=len(self._spectrum)
        )
        return y.transpose(1, 2).flatten(2)[..., : self._n_out]

    def _circular(self, rows: Tensor) -> Tensor:
        product = torch.fft.rfft(rows).unsqueeze(1) * self._spectrum
        return torch.fft.irfft(product, self._n_fft, norm="forward")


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
