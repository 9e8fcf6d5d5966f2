"""The operations along time: Butterworth banks, streams, resampling and convolution."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eegtorch.kernels._memory import new_output
from eegtorch.kernels._operation import expect, operation, within

KINDS = ("lowpass", "highpass", "bandpass", "bandstop")


def needs_float64(order: int, kind: int) -> bool:
    """A wide band-stop's sections have huge gains that cancel, which float32 cannot bear."""
    return KINDS[kind] == "bandstop" and order > 1


@operation(n_batched=1, is_linear=lambda *_: True)
def butterworth(x: Tensor, edges: Tensor, order: int, kind: int, pad: int) -> Tensor:
    """``(row, time)`` to ``(row, band, time)``; zero phase with ``pad`` samples, causal with 0.

    ``edges`` are fractions of the sampling rate, and ``kind`` is a place in ``KINDS``.
    """
    expect("x", x, None, "item", "time")
    _check_design(x, edges, order, kind, pad)
    n_rows, n_samples = x.shape
    return new_output(x, n_rows, edges.shape[0], n_samples)


@operation()
def butterworth_backward(
    grad: Tensor, x: Tensor, edges: Tensor, order: int, kind: int, pad: int, to_x: bool
) -> tuple[Tensor, Tensor]:
    """The gradients of ``x`` if ``to_x``, and of ``edges`` if ``x`` has any rows."""
    expect("grad", grad, None, "item", edges.shape[0], "time")
    n_rows, n_bands, n_samples = grad.shape
    expect("x", x, grad.dtype, n_rows if x.numel() else 0, n_samples)
    _check_design(x, edges, order, kind, pad)
    of_x = new_output(grad, n_rows if to_x else 0, n_samples)
    return of_x, edges.new_empty(n_bands if x.shape[0] == n_rows else 0, 2)


@butterworth.gradient
def _butterworth_gradient(
    grad: Tensor, needed: Sequence[bool], _: object, x: Tensor, *design: object
) -> Sequence[Tensor]:
    return butterworth_backward(grad, x if needed[1] else x[:0], *design, needed[0])


@operation(n_batched=1, n_results=2)
def bank_covariance(
    x: Tensor, edges: Tensor, filters: Tensor, order: int, kind: int, pad: int, shrinkage: float
) -> tuple[Tensor, Tensor]:
    """Each band's covariance, and its ``filters``' output, of :func:`butterworth` on trials.

    ``x`` is ``(trial, channel, time)``, and ``filters`` is ``(band, component, channel)``, perhaps
    without components. The results have a trial axis and then a band axis.
    """
    shapes = _check_trials(x, edges, filters, order, kind, pad)
    return new_output(x, *shapes[0]), new_output(x, *shapes[1])


@operation()
def bank_covariance_backward(
    of_covariance: Tensor,
    of_filtered: Tensor,
    x: Tensor,
    edges: Tensor,
    filters: Tensor,
    order: int,
    kind: int,
    pad: int,
    shrinkage: float,
    to_x: bool,
) -> tuple[Tensor, Tensor, Tensor]:
    """The gradients of ``x`` if ``to_x``, of ``edges``, and each trial's of ``filters``."""
    shapes = _check_trials(x, edges, filters, order, kind, pad)
    expect("of_covariance", of_covariance, x.dtype, *shapes[0])
    expect("of_filtered", of_filtered, x.dtype, *shapes[1])
    of_x = new_output(x, x.shape[0] if to_x else 0, *x.shape[1:])
    return of_x, edges.new_empty(edges.shape), x.new_empty(x.shape[0], *filters.shape)


@bank_covariance.gradient
def _bank_covariance_gradient(
    grads: Sequence[Tensor | None], needed: Sequence[bool], _: object, x: Tensor, *rest: Any
) -> Sequence[Tensor]:
    pairs = zip(grads, _check_trials(x, *rest[:-1]), strict=True)
    filled = (x.new_zeros(shape) if grad is None else grad for grad, shape in pairs)
    of_x, of_edges, of_filters = bank_covariance_backward(*filled, x, *rest, needed[0])
    return of_x, of_edges, of_filters.sum(0)


def _check_trials(
    x: Tensor, edges: Tensor, filters: Tensor, order: int, kind: int, pad: int
) -> list[tuple[int, ...]]:
    """Returns the shapes of the results."""
    expect("x", x, None, "item", "channel", "time")
    n_trials, n_channels, n_samples = x.shape
    _check_design(x, edges, order, kind, pad)
    expect("filters", filters, x.dtype, edges.shape[0], "item", n_channels)
    return [
        (n_trials, edges.shape[0], n_channels, n_channels),
        (n_trials, *filters.shape[:2], n_samples),
    ]


def _check_design(x: Tensor, edges: Tensor, order: int, kind: int, pad: int) -> None:
    expect("edges", edges, torch.float64, "band", 2)
    within("order", order, 1)
    within("kind", kind, 0, len(KINDS) - 1)
    within("pad", pad, 0, x.shape[-1] - 1)
    if needs_float64(order, kind):
        expect("the input of a band-stop", x, torch.float64, *x.shape)


@operation(n_batched=2, n_results=2)
def stream(x: Tensor, state: Tensor, system: Tensor) -> tuple[Tensor, Tensor]:
    """``(row, band, time)`` and the next state, by ``(state, output) = (state, x) @ system``."""
    expect("x", x, None, "item", "time")
    expect("state", state, torch.float64, x.shape[0], "band", "state")
    n_rows, n_bands, n_states = state.shape
    expect("system", system, torch.float64, n_bands, n_states + 1, n_states + 1)
    return new_output(x, n_rows, n_bands, x.shape[1]), state.new_empty(state.shape)


@operation(n_batched=1)
def polyphase(x: Tensor, taps: Tensor, down: int, reach: int) -> Tensor:
    """Resample ``(row, time)`` by ``up / down``, with ``taps`` of shape ``(up, width)``.

    A period's first tap lies ``reach`` samples before it. It has no compiled backward.
    """
    expect("x", x, None, "item", "time")
    expect("taps", taps, x.dtype, "phase", "tap")
    within("the number of taps", taps.shape[1], 1, x.shape[1] - 1)
    within("down", down, 1, taps.shape[1])
    within("reach", reach, 0, taps.shape[1] - 1)
    return new_output(x, x.shape[0], -(-x.shape[1] * taps.shape[0] // down))


@operation(n_batched=1, is_linear=lambda *arguments: not arguments[-1])
def convolution(
    x: Tensor, spectra: Tensor, n_fft: int, n_kept: int, decim: int, real: bool, power: bool
) -> Tensor:
    """The first ``n_kept`` of every ``decim`` samples of a circular convolution with each band.

    ``spectra`` is ``(band, frequency, 2)``, up to Nyquist if ``real`` without decimation. The
    result is ``(row, band, n_kept)``, or ``2 * n_kept`` long with the parts of complex numbers.
    """
    expect("x", x, None, "item", "time")
    width = _check_convolution(x, spectra, n_fft, n_kept, decim, real, power)
    return new_output(x, x.shape[0], spectra.shape[0], width)


@operation()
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
) -> tuple[Tensor, Tensor]:
    """The gradients of ``x`` and of ``spectra``; empty unless asked for.

    The rows of ``x`` are needed only for a power or for the gradient of ``spectra``.
    """
    expect("grad", grad, None, "item", "band", "time")
    expect("x", x, grad.dtype, grad.shape[0] if power or to_spectra else "item", "time")
    width = _check_convolution(x, spectra, n_fft, n_kept, decim, real, power)
    expect("grad", grad, None, "item", spectra.shape[0], width)
    of_x = new_output(x, grad.shape[0] if to_x else 0, x.shape[1])
    return of_x, spectra.new_empty(spectra.shape[0] if to_spectra else 0, *spectra.shape[1:])


@convolution.gradient
def _convolution_gradient(
    grad: Tensor,
    needed: Sequence[bool],
    _: object,
    x: Tensor,
    spectra: Tensor,
    n_fft: int,
    n_kept: int,
    decim: int,
    real: bool,
    power: bool,
) -> Sequence[Tensor]:
    reads_x = power or needed[1]
    if real and decim == 1 and len(spectra) == 1 and not reads_x:  # the same filter, reversed
        conjugate = torch.stack([spectra[..., 0], -spectra[..., 1]], -1)
        return [convolution(grad[:, 0], conjugate, n_fft, x.shape[1], 1, True, False)[:, 0]]
    options = n_fft, n_kept, decim, real, power
    return convolution_backward(grad, x if reads_x else x[:0], spectra, *options, *needed[:2])


def _check_convolution(
    x: Tensor, spectra: Tensor, n_fft: int, n_kept: int, decim: int, real: bool, power: bool
) -> int:
    """Returns the length of the result's last axis."""
    halved = real and decim == 1
    within("decim", decim, 1)
    within("n_fft", n_fft, x.shape[1])
    within("the remainder of n_fft", n_fft % (2 if halved else decim), 0, 0)
    within("n_kept", n_kept, 1, n_fft // decim)
    expect("spectra", spectra, x.dtype, "band", n_fft // 2 + 1 if halved else n_fft, 2)
    return n_kept if real or power else 2 * n_kept
