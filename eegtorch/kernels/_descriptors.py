"""The operations that describe short rows. Only their weights have a compiled gradient."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from eegtorch.kernels._memory import new_output
from eegtorch.kernels._operation import expect, operation, within

FOLDED = 4  # samples that the first layer of `waveform` takes as one step
_SHARES = 16  # of the rows, whose gradients are summed apart, so that threads change no bit
_LONGEST = 2048  # samples; longer rows leave the cache, and long sums lose digits
_SMOOTH = (2 * 3 * 5 * 7 * 11 * 13) ** 11  # every short length of only these factors divides it


def is_short(n_samples: int) -> bool:
    """Whether rows of this length are for these kernels."""
    return n_samples <= _LONGEST


def suits_the_fft(*lengths: int) -> bool:
    """Whether each is short, and has no large prime factor, which ``fft.h`` is slow at."""
    return all(is_short(n) and _SMOOTH % n == 0 for n in lengths)


@operation(n_batched=1)
def band_powers(x: Tensor, taper: Tensor, gains: Tensor, concentration: bool) -> Tensor:
    """``(row, time)`` to ``(row, band)``, or ``(row, 2 * band)`` with ``concentration``."""
    expect("x", x, None, "item", "time")
    expect("taper", taper, x.dtype, x.shape[1])
    expect("gains", gains, x.dtype, x.shape[1] // 2 + 1, "band")
    return new_output(x, x.shape[0], (1 + concentration) * gains.shape[1])


@operation()
def band_powers_backward(
    grad: Tensor, x: Tensor, taper: Tensor, gains: Tensor, concentration: bool
) -> Tensor:
    """The gradient of ``gains``, in parts that are to be summed."""
    expect("grad", grad, x.dtype, *band_powers._outputs(x, taper, gains, concentration).shape)
    return x.new_empty(_SHARES, *gains.shape)


@band_powers.gradient
def _band_powers_gradient(
    grad: Tensor, needed: Sequence[bool], _: object, *arguments: Any
) -> Sequence[Tensor | None] | None:
    return None if any(needed[:2]) else [None, None, band_powers_backward(grad, *arguments).sum(0)]


@operation(n_batched=1)
def fourier_terms(x: Tensor, taper: Tensor, first: int, count: int) -> Tensor:
    """``(item, segment, channel, time)`` to ``(item, frequency, channel, segment * 2)``.

    Each segment is centred and tapered. Its terms from ``first`` on are pairs of real numbers.
    """
    expect("x", x, None, "item", "segment", "channel", "time")
    expect("taper", taper, x.dtype, x.shape[3])
    within("first", first, 0)
    within("count", count, 1, x.shape[3] // 2 + 1 - first)
    return new_output(x, x.shape[0], count, x.shape[2], 2 * x.shape[1])


@operation(n_batched=1)
def power_means(x: Tensor, sizes: list[int]) -> Tensor:
    """Of order 1, 2 and 4, of the magnitudes in each part of a row: ``(row, order * part)``."""
    within("the smallest part", min(sizes, default=0), 1)
    expect("x", x, None, "item", sum(sizes))
    return new_output(x, x.shape[0], 3 * len(sizes))


@operation(n_batched=1)
def band_locking(x: Tensor, spans: list[int]) -> Tensor:
    """``(item, channel, time)`` to ``(item, channel, band)``.

    ``spans`` has each band's first Fourier term and then its end.
    """
    expect("x", x, None, "item", "channel", "time")
    within("the number of bands", len(spans) // 2, 1)
    within("the remainder of the spans", len(spans) % 2, 0, 0)
    for first, end in zip(spans[::2], spans[1::2], strict=True):
        within("a band's first term", first, 1)
        within("a band's end", end, first + 1, x.shape[2] // 2 + 1)
    return new_output(x, *x.shape[:2], len(spans) // 2)


@operation(n_batched=1)
def waveform(x: Tensor, weights: Tensor, filters: list[int]) -> Tensor:
    """The convolutions of ``FrameEncoder``: ``(row, time)`` to ``(row, 2 * filters[-1])``.

    ``weights`` has each layer's ``(filter, tap, channel)`` and then its biases, end to end.
    """
    expect("x", x, None, "item", "time")
    within("the fewest filters", min(filters, default=0), 1)
    layers = waveform_layers(filters)
    steps = x.shape[1] // FOLDED
    for _, taps, _, stride in layers:
        within("a layer's steps", steps := (steps - taps) // stride + 1, 1)
    expect("weights", weights, x.dtype, sum(n * (taps * m + 1) for n, taps, m, _ in layers))
    return new_output(x, x.shape[0], 2 * filters[-1])


@operation()
def waveform_backward(grad: Tensor, x: Tensor, weights: Tensor, filters: list[int]) -> Tensor:
    """The gradient of ``weights``, in parts that are to be summed."""
    expect("grad", grad, x.dtype, *waveform._outputs(x, weights, filters).shape)
    return x.new_empty(_SHARES, len(weights))


@waveform.gradient
def _waveform_gradient(
    grad: Tensor, needed: Sequence[bool], _: object, *arguments: Any
) -> Sequence[Tensor | None] | None:
    return None if needed[0] else [None, waveform_backward(grad, *arguments).sum(0)]


def waveform_layers(filters: list[int]) -> list[tuple[int, int, int, int]]:
    """The filters, taps, input channels and stride of each layer of :func:`waveform`."""
    inputs = [2 * FOLDED, *filters]
    return [(n, 4 if k else 3, inputs[k], 2 if k else 1) for k, n in enumerate(filters)]
