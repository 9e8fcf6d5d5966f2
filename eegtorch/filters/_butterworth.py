"""Butterworth filters and banks."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Self

import torch
from torch import Tensor

from eegtorch.core import check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_count
from eegtorch.core.numerics.hosting import designed_for, has_float64
from eegtorch.core.numerics.plans import stage_for
from eegtorch.errors import InputError
from eegtorch.filters._band_filter import BandFilter
from eegtorch.filters._bands import Bands, Cutoff, Kind
from eegtorch.filters._iir import Streaming, joined, plan_for
from eegtorch.filters._ladder import butterworth_order, design
from eegtorch.filters._state_space import System
from eegtorch.kernels import internal as kernels

_NARROW = 0.025  # of its upper edge: float32 sections would misplace a narrower band's poles


class Butterworth(BandFilter):
    """Butterworth filter or filter bank, zero-phase or causal, whose cut-offs can be learnt.

    The zero-phase filter equals SciPy's ``sosfiltfilt``, at the ends of the signal too. The causal
    filter equals ``sosfilt``, and can also take a signal in chunks, with :meth:`stream`.

    It maps ``(..., time)`` to ``(..., time)``, or to ``(..., band, time)`` for a bank.

    Args:
        low: Lower cut-off in hertz; None for a low-pass. A sequence makes a bank, with one band for
            each entry.
        high: Upper cut-off in hertz; None for a high-pass. A sequence makes a bank.
        sfreq: Sampling rate in hertz.
        order: Order of the low-pass prototype, as in ``scipy.signal.butter``. A band-pass or
            band-stop has twice as many poles.
        zero_phase: Run the filter forward and then backward, which removes its delay and squares
            its gain. Otherwise it is causal.
        learnable: Let gradients move the cut-offs. They stay ordered and within ``limits``.
        stop: Reject the band between ``low`` and ``high`` instead of passing it.
        limits: Lowest and highest frequency in hertz that a tuned cut-off may take. By default
            just above 0 Hz and just below Nyquist.

    Example:
        A bank of two bands separates a 10 Hz rhythm of amplitude 1 from a 20 Hz rhythm of
        amplitude 2:

        >>> import torch
        >>> from eegtorch import filters
        >>> t = torch.arange(1000) / 250
        >>> x = torch.sin(2 * torch.pi * 10 * t) + 2 * torch.sin(2 * torch.pi * 20 * t)
        >>> bank = filters.Butterworth([8, 16], [12, 24], 250, learnable=True)
        >>> y = bank(x)
        >>> y.shape
        torch.Size([2, 1000])
        >>> [round(peak, 1) for peak in y[:, 250:750].amax(-1).tolist()]
        [1.0, 2.0]

        A gradient reaches the cut-offs. Asked to pass less power, a low-pass lowers its cut-off:

        >>> low_pass = filters.Butterworth(None, 20, 250, learnable=True)
        >>> low_pass(x).square().mean().backward()
        >>> with torch.no_grad():  # one step downhill, as an optimiser would take
        ...     for parameter in low_pass.parameters():
        ...         parameter -= 0.1 * parameter.grad.sign()
        >>> [round(edge, 1) for edge in low_pass.cutoffs.tolist()]
        [0.0, 18.1]
    """

    def __init__(
        self,
        low: Cutoff,
        high: Cutoff,
        sfreq: float,
        *,
        order: int = 4,
        zero_phase: bool = True,
        learnable: bool = False,
        stop: bool = False,
        limits: Sequence[float] | None = None,
    ) -> None:
        bands = Bands(low, high, sfreq, stop=stop, learnable=learnable, limits=limits)
        super().__init__(bands, zero_phase)
        self.order = check_count("order", order)
        # Neighbouring bands of one kind have as many states and as long a pad: they run together.
        kinds = bands.kinds
        starts = [i for i, kind in enumerate(kinds) if i == 0 or kind != kinds[i - 1]]
        self._runs = [(kinds[i], i, j) for i, j in pairwise([*starts, len(kinds)])]
        self._longest_padded, self._is_bank = max(kinds, key=self._n_states), bands.is_bank
        # Whether the kernel would lose accuracy in float32.
        self._in_float64 = any(
            kernels.needs_float64(self.order, kernels.KINDS.index(kind))
            or (low and high and high - low < _NARROW * high)
            for kind, (low, high) in zip(kinds, bands.pairs, strict=True)
        )

    @classmethod
    def from_specification(
        cls,
        passband: float | tuple[float, float],
        stopband: float | tuple[float, float],
        sfreq: float,
        *,
        ripple: float = 3.0,
        attenuation: float = 40.0,
        zero_phase: bool = True,
        learnable: bool = False,
    ) -> Self:
        """Build the filter of least order that meets a pass-band and stop-band specification.

        :func:`butterworth_order` chooses the order and the cut-offs.

        Args:
            passband: Edge of the pass band in hertz, or its two edges.
            stopband: Edge of the stop band in hertz, or its two edges. Where it lies relative to
                ``passband`` decides the kind of filter.
            sfreq: Sampling rate in hertz.
            ripple: Greatest loss in the pass band, in positive decibels.
            attenuation: Least loss in the stop band, in positive decibels.
            zero_phase: Run the filter forward and backward. The specification then holds for both
                passes together.
            learnable: Let gradients move the cut-offs.

        Returns:
            The filter.
        """
        low, high, order, stop = butterworth_order(
            passband, stopband, sfreq, ripple=ripple, attenuation=attenuation, zero_phase=zero_phase
        )
        return cls(
            low, high, sfreq, order=order, zero_phase=zero_phase, learnable=learnable, stop=stop
        )

    def extra_repr(self) -> str:
        """The settings that the bands do not show."""
        return f"order={self.order}, zero_phase={self.zero_phase}"

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Filter along the last axis.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            ``(..., time)``, or ``(..., band, time)`` for a bank.
        """
        check_signal(x)
        pad = self._pad(self._longest_padded)
        if x.shape[-1] <= pad:
            raise InputError(
                f"x has {x.shape[-1]} samples, but a zero-phase filter of order={self.order} needs "
                f"more than {pad}; pass a longer signal, lower order or pass zero_phase=False"
            )
        if kernels.butterworth.takes(x):
            return self._by_kernel(x)
        plans = self._plan((x.device, x.dtype, x.shape[-1]), lambda: designed_for(x, self._build))
        y = map_chunks(
            lambda rows: _join([plan(rows) for plan in plans], 1), x, growth=len(self.bands)
        )
        return self._drop_band_axis(y)

    def stream(self, x: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Filter the next chunk of a signal. The filter must have ``zero_phase=False``.

        Chunks of any lengths give the same result as a single pass over the whole signal.

        Args:
            x: The next samples, ``(..., time)``.
            state: The state that the previous call returned; None to start at rest.

        Returns:
            The filtered chunk, ``(..., time)`` or ``(..., band, time)``, and the state to pass with
            the next chunk.
        """
        check_signal(x, min_samples=0)
        if not has_float64(x.device):
            raise InputError(
                f"Butterworth.stream keeps its state in float64, which {x.device.type} does not "
                "have; run it on the CPU"
            )
        batch, n_samples = x.shape[:-1], x.shape[-1]
        sizes = [(j - i) * self._n_states(kind) for kind, i, j in self._runs]
        self._check_stream(state, (*batch, sum(sizes)))
        if state is None:
            state = x.new_zeros(*batch, sum(sizes), dtype=torch.float64)
        if x.numel() == 0:
            return self._drop_band_axis(x.new_empty(*batch, len(self.bands), n_samples)), state
        rows = x.reshape(-1, n_samples)
        plans: list[Any]
        if kernels.runs_native(rows):
            systems = self._plan("stream", lambda: list(map(joined, self._design(x.device))))
            plans = [partial(_stream_natively, system) for system in systems]
        else:
            plans = self._plan(
                (x.device, "stream", n_samples),
                lambda: [Streaming(system, n_samples) for system in self._design(x.device)],
            )
        parts = state.reshape(len(rows), -1).to(x.device, torch.float64).split(sizes, -1)
        results = [
            plan(rows, part.unflatten(-1, (j - i, -1)))
            for plan, part, (_, i, j) in zip(plans, parts, self._runs, strict=True)
        ]
        y = _join([output for output, _ in results], 1).reshape(*batch, -1, n_samples)
        state = _join([after.flatten(1) for _, after in results], 1).reshape(*batch, -1)
        return self._drop_band_axis(y.to(x.dtype)), state

    def frequency_response(self, freqs: Tensor | Sequence[float]) -> Tensor:
        """The filter's complex gain. That of a zero-phase filter includes both passes.

        Args:
            freqs: Frequencies in hertz, ``(frequency,)``.

        Returns:
            ``(frequency,)``, or ``(band, frequency)`` for a bank.
        """
        freqs = self._frequencies(freqs)
        z = torch.exp(2j * math.pi / self.sfreq * freqs)[:, None, None]
        gains = []
        for system in self._design(freqs.device):
            a, b, c, d = (matrix.unsqueeze(1).to(z.dtype) for matrix in system)
            eye = torch.eye(a.shape[-1], dtype=a.dtype, device=a.device)
            gains.append((d + b @ torch.linalg.inv_ex(z * eye - a).inverse @ c)[..., 0, 0])
        gain = _join(gains, 0)
        return self._drop_band_axis(gain * gain.conj() if self.zero_phase else gain)

    def _n_states(self, kind: Kind) -> int:
        return self.order if kind in ("lowpass", "highpass") else 2 * self.order

    def _pad(self, kind: Kind) -> int:
        return 3 * (self._n_states(kind) + 1) if self.zero_phase else 0  # SciPy's default

    def _by_kernel(self, x: Tensor) -> Tensor:
        designs, shape = self._for_kernels(x.device), x.shape
        if len(designs) == 1 and (x.dtype == torch.float64 or not self._in_float64):
            y = kernels.butterworth(x if len(shape) == 2 else x.reshape(-1, shape[-1]), *designs[0])
            return y.view(*shape[:-1], -1, shape[-1]) if self._is_bank else y.view_as(x)

        def apply(rows: Tensor) -> Tensor:  # this makes temporaries, and the kernel alone none
            rows = rows.double() if self._in_float64 else rows
            return _join([kernels.butterworth(rows, *design) for design in designs], 1).to(x.dtype)

        return self._drop_band_axis(map_chunks(apply, x, growth=len(self.bands) / 8))

    def _for_kernels(self, device: torch.device) -> list[tuple[Tensor, int, int, int]]:
        """The edges, order, kind and pad of each run of bands, as the kernels take them."""

        def build() -> list[tuple[Tensor, int, int, int]]:
            edges = self.bands(device) / self.sfreq
            return [
                (edges[i:j], self.order, kernels.KINDS.index(kind), self._pad(kind))
                for kind, i, j in self._runs
            ]

        offset = self.bands.offset
        if offset is not None and device.type != "cpu":
            return build()  # a look at the cut-offs would make the host wait
        return self._plans.while_unchanged(offset, ("kernels", device), build)

    def _design(self, device: torch.device) -> list[System]:
        edges = self.bands(device)
        return [design(edges[i:j], self.sfreq, self.order, kind) for kind, i, j in self._runs]

    def _build(self, x: Tensor) -> list[Callable[[Tensor], Tensor]]:
        systems, n = self._design(x.device), x.shape[-1]
        return [
            plan_for(system, kind, self._pad(kind), n, x.dtype)
            for system, (kind, _, _) in zip(systems, self._runs, strict=True)
        ]


def _stream_natively(system: Tensor, rows: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    return kernels.stream(rows, state, system)


def _join(parts: list[Tensor], dim: int) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts, dim)


def butterworth(
    x: Tensor,
    low: Cutoff,
    high: Cutoff,
    sfreq: float,
    *,
    order: int = 4,
    zero_phase: bool = True,
    stop: bool = False,
) -> Tensor:
    """Apply a Butterworth filter or bank with fixed cut-offs, as :class:`Butterworth` does.

    Args:
        x: Signal, ``(..., time)``.
        low: Lower cut-off in hertz; None for a low-pass. A sequence makes a bank, with one band for
            each entry.
        high: Upper cut-off in hertz; None for a high-pass. A sequence makes a bank.
        sfreq: Sampling rate in hertz.
        order: Order of the low-pass prototype, as in ``scipy.signal.butter``. A band-pass or
            band-stop has twice as many poles.
        zero_phase: Run the filter forward and then backward, which removes its delay and squares
            its gain. Otherwise it is causal.
        stop: Reject the band between ``low`` and ``high`` instead of passing it.

    Returns:
        The filtered signal, ``(..., time)``, or ``(..., band, time)`` for a bank.

    Example:
        A 10 Hz rhythm survives a band-pass without delay, and 50 Hz hum is gone:

        >>> import torch
        >>> from eegtorch import filters
        >>> t = torch.arange(1000) / 250
        >>> rhythm, hum = torch.sin(2 * torch.pi * 10 * t), torch.sin(2 * torch.pi * 50 * t)
        >>> y = filters.butterworth(rhythm + hum, 5, 20, 250)
        >>> round(float((y - rhythm)[250:750].abs().max()), 2)  # away from the ends
        0.0
    """
    return stage_for(
        x, Butterworth, low, high, sfreq, order=order, zero_phase=zero_phase, stop=stop
    ).forward(x)
