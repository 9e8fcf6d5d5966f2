"""The discrete wavelet transform, compiled or as banded products, with PyWavelets' filters."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from eegtorch._torch_private import constant_when_compiled
from eegtorch.core import Stage, check_signal, full_precision, map_chunks
from eegtorch.core.checks import check_choice, check_count
from eegtorch.core.numerics.copying import concatenate
from eegtorch.core.numerics.plans import PlanCache, stage_for
from eegtorch.core.numerics.reflection import reflected
from eegtorch.errors import InputError
from eegtorch.kernels import internal as kernels
from eegtorch.spectral.transforms._extension import (
    OTHER_MODES,
    PERIODIZATION,
    merge_periodized,
    split,
)

_MODES = (*kernels.MODES, *OTHER_MODES)
_BLOCK = 32  # samples that one row of a product covers
_DENSE = 256  # up to this length, a dense product is quicker than cutting blocks


class _FilterBank:
    """One level of analysis and of synthesis, from PyWavelets' four filters."""

    def __init__(self, table: Tensor) -> None:
        self.filters, self._reversed = table[:2], table[2:].flip(1)
        self.n_taps = n_taps = table.shape[1]
        self._edges: PlanCache[Tensor] = PlanCache()
        index = torch.arange(_BLOCK + n_taps, device=table.device)
        samples, pairs = index[: _BLOCK + n_taps - 2, None], index[: _BLOCK // 2]
        self._analysis = _banded(table[:2], 2 * pairs + n_taps - 1 - samples)
        coefficients = index[: (_BLOCK + n_taps) // 2 - 1, None]
        self._synthesis = _banded(table[2:], index[:_BLOCK] + n_taps - 2 - 2 * coefficients)

    def split(self, rows: Tensor, mode: str) -> tuple[Tensor, Tensor]:
        """Approximation and detail, each ``(row, (time + n_taps - 1) // 2)``."""
        n, overlap = rows.shape[-1], self.n_taps - 2
        count = (n + self.n_taps - 1) // 2
        index = self._edges.get(
            (int(n), mode), lambda: _outside(rows, overlap, 2 * count - n, mode)
        )
        edges = rows.gather(1, index.expand(rows.shape[0], -1))
        edges = torch.zeros_like(edges) if mode == "zero" else edges
        before, after = edges.split([overlap, 2 * count - n], -1)
        filler = rows.new_zeros(rows.shape[0], -2 * count % _BLOCK)
        blocks = concatenate([before, rows, after, filler]).unfold(-1, _BLOCK + overlap, _BLOCK)
        blocks = blocks.contiguous()
        low, high = ((blocks @ matrix).flatten(1)[:, :count] for matrix in self._analysis.unbind())
        return low, high

    def merge(self, low: Tensor, high: Tensor) -> Tensor:
        """The inverse of :meth:`split`, up to one sample longer."""
        n, width = 2 * high.shape[-1] - self.n_taps + 2, self._synthesis.shape[1]
        both = F.pad(torch.stack([low[:, : high.shape[-1]], high], 1), (0, -n % _BLOCK // 2))
        blocks = both.unfold(-1, width, _BLOCK // 2).transpose(1, 2).flatten(2)
        return (blocks @ self._synthesis.flatten(0, 1)).flatten(1)[:, :n]

    def decompose(self, rows: Tensor, level: int, mode: str) -> list[Tensor]:
        details = []
        for _ in range(level):
            rows, detail = self.split(rows, mode)
            details.append(detail)
        return [rows, *reversed(details)]

    def transform(self, rows: Tensor, level: int, mode: str) -> Tensor:
        """The coefficients side by side, in any mode."""
        if mode in OTHER_MODES:
            details = []
            for _ in range(level):
                rows, detail = split(self._one_level, rows, self.n_taps, mode)
                details.append(detail)
            return torch.cat([rows, *reversed(details)], 1)
        if kernels.dwt.takes(rows):
            return kernels.dwt(rows, self.filters, level, kernels.MODES.index(mode))
        return torch.cat(self.decompose(rows, level, mode), -1)

    def _one_level(self, rows: Tensor, mode: str) -> tuple[Tensor, Tensor]:
        low, high = self.transform(rows, 1, mode).chunk(2, 1)
        return low, high

    def reconstruct(self, joined: Tensor, level: int, length: int, mode: str = "") -> Tensor:
        """The rows of ``length`` samples that have these coefficients."""
        if mode == PERIODIZATION:
            rows, *details = joined.split(_sizes(length, self.n_taps, level, mode), -1)
            for detail in details:
                rows = merge_periodized(
                    lambda y, n: self.reconstruct(y, 1, n), rows, detail, self.n_taps
                )
            return rows[:, :length]
        if kernels.dwt_transposed.takes(joined):
            zero = kernels.MODES.index("zero")
            return kernels.dwt_transposed(joined, self._reversed, level, zero, length)
        rows, *details = joined.split(_sizes(length, self.n_taps, level), -1)
        for detail in details:
            rows = self.merge(rows, detail)
        return rows[:, :length]


@kernels.dwt.portable_form
@full_precision
def _dwt(x: Tensor, filters: Tensor, level: int, mode: int) -> Tensor:
    return torch.cat(_FilterBank(filters.repeat(2, 1)).decompose(x, level, kernels.MODES[mode]), -1)


@kernels.dwt_transposed.portable_form
def _dwt_transposed(y: Tensor, filters: Tensor, level: int, mode: int, length: int) -> Tensor:
    with torch.enable_grad():
        x = y.new_zeros(len(y), length, requires_grad=True)
        return torch.autograd.grad(_dwt(x, filters, level, mode), x, y, create_graph=True)[0]


def _bank_for(wavelet: str, like: Tensor) -> _FilterBank:
    return _FilterBank(torch.tensor(_filters(wavelet), dtype=like.dtype, device=like.device))


@constant_when_compiled
def _filters(wavelet: str) -> tuple[tuple[float, ...], ...]:
    import pywt

    check_choice("wavelet", wavelet, pywt.wavelist(kind="discrete"))
    return tuple(map(tuple, pywt.Wavelet(wavelet).filter_bank))


def _banded(filters: Tensor, tap: Tensor) -> Tensor:
    inside = (tap >= 0) & (tap < filters.shape[1])
    return filters.index_select(1, (tap * inside).flatten()).unflatten(1, tap.shape) * inside


def _outside(rows: Tensor, before: int, after: int, mode: str) -> Tensor:
    """Which samples stand for so many before the rows' start, and then after their end."""
    n, index = rows.shape[-1], torch.arange(-before, after, device=rows.device)
    index = torch.where(index < 0, index, index + n)
    if mode == "symmetric":
        index = torch.minimum(index % (2 * n), (-1 - index) % (2 * n))
    elif mode == "reflect" and n > 1:
        index = reflected(index, n)
    else:
        index = index % n if mode == "periodic" else index.clamp(0, n - 1)
    return index


def _sizes(length: int, n_taps: int, level: int, mode: str = "") -> list[int]:
    n_taps = 2 if mode == PERIODIZATION else n_taps
    details = [length := (length + n_taps - 1) // 2 for _ in range(level)]
    return [length, *reversed(details)]


class _Transform(Stage):
    def __init__(self, wavelet: str, level: int, *, mode: str = "symmetric") -> None:
        super().__init__()
        check_choice("mode", mode, _MODES)
        self._n_taps = len(_filters(wavelet)[0])
        self.wavelet, self.level, self.mode = wavelet, check_count("level", level), mode
        self._banks: PlanCache[_FilterBank] = PlanCache()
        self._tails: PlanCache[tuple[int, Tensor | None]] = PlanCache()

    def extra_repr(self) -> str:
        """The wavelet and the level."""
        return f"{self.wavelet!r}, level={self.level}"

    def _bank(self, x: Tensor) -> _FilterBank:
        check_signal(x)
        return self._banks.get((x.device, x.dtype), lambda: _bank_for(self.wavelet, x))


class DWT(_Transform):
    """A stage that gives the discrete wavelet transform, :func:`dwt`, as one tensor.

    The parts are joined along the last axis, coarsest first. :meth:`sizes` gives their lengths.

    Args:
        wavelet: Any discrete wavelet of PyWavelets, such as ``"db4"`` or ``"bior4.4"``.
        level: Number of halvings. Detail ``k`` covers ``sfreq / 2^(k + 1)`` to ``sfreq / 2^k``.
        mode: PyWavelets' name for what lies beyond the ends; :func:`dwt` lists the choices.
    """

    def output_sfreq(self, sfreq: float | None) -> None:
        """Return None, because the output's last axis is not time.

        Args:
            sfreq: Sampling rate of the input in hertz. It is not used.
        """

    def sizes(self, length: int) -> list[int]:
        """Count the coefficients in each part of the output.

        Args:
            length: Length of the input signal in samples.

        Returns:
            The ``level + 1`` counts, in the order of the output.
        """
        return _sizes(length, self._n_taps, self.level, self.mode)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Transform along the last axis.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            ``(..., coefficient)``.
        """
        bank = self._bank(x)
        if self.mode in OTHER_MODES:
            return map_chunks(lambda rows: bank.transform(rows, self.level, self.mode), x)
        if kernels.dwt.takes(x):
            mode = kernels.MODES.index(self.mode)
            y = kernels.dwt(x.reshape(-1, x.shape[-1]), bank.filters, self.level, mode)
            return y.view(*x.shape[:-1], y.shape[1])
        key = x.device, x.dtype, x.shape[-1]
        n_banded, rest = self._tails.get(key, lambda: self._tail(bank, x))

        def apply(rows: Tensor) -> Tensor:
            coarse, *details = bank.decompose(rows, n_banded, self.mode)
            return concatenate([coarse if rest is None else coarse @ rest, *details])

        return map_chunks(apply, x)

    def _tail(self, bank: _FilterBank, x: Tensor) -> tuple[int, Tensor | None]:
        """How many levels are long, and one dense matrix that does all the short ones at once."""
        lengths = [x.shape[-1], *self.sizes(x.shape[-1])[:1:-1]]
        n_banded = sum(length > _DENSE for length in lengths)
        if n_banded == self.level or lengths[n_banded] > _DENSE:
            return self.level, None
        eye = torch.eye(lengths[n_banded], dtype=x.dtype, device=x.device)
        return n_banded, torch.cat(bank.decompose(eye, self.level - n_banded, self.mode), -1)


class Multiresolution(_Transform):
    """A stage that splits a signal into octave bands that sum to it, :func:`multiresolution`.

    Args:
        wavelet: Any discrete wavelet of PyWavelets, such as ``"db4"`` or ``"bior4.4"``.
        level: Number of halvings. Detail ``k`` covers ``sfreq / 2^(k + 1)`` to ``sfreq / 2^k``.
        mode: PyWavelets' name for what lies beyond the ends; :func:`dwt` lists the choices.
    """

    looks_ahead = True

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        """Split along the last axis.

        Args:
            x: Signal, ``(..., time)``.

        Returns:
            ``(..., level + 1, time)``, from the lowest band to the highest.
        """
        bank, n_parts = self._bank(x), self.level + 1
        eye = torch.eye(n_parts, dtype=x.dtype, device=x.device)
        sizes = _sizes(x.shape[-1], bank.n_taps, self.level, self.mode)
        keep = torch.cat([eye[:, k : k + 1].expand(-1, size) for k, size in enumerate(sizes)], 1)

        def apply(rows: Tensor) -> Tensor:
            alone = (bank.transform(rows, self.level, self.mode).unsqueeze(1) * keep).flatten(0, 1)
            parts = bank.reconstruct(alone, self.level, rows.shape[-1], self.mode)
            return parts.unflatten(0, (-1, n_parts))

        return map_chunks(apply, x, growth=n_parts)


def dwt(x: Tensor, wavelet: str, level: int, *, mode: str = "symmetric") -> list[Tensor]:
    """Discrete wavelet transform of a signal of any length, equal to ``pywt.wavedec``.

    Args:
        x: Signal, ``(..., time)``.
        wavelet: Any discrete wavelet of PyWavelets, such as ``"db4"`` or ``"bior4.4"``.
        level: Number of halvings. Detail ``k`` covers ``sfreq / 2^(k + 1)`` to ``sfreq / 2^k``.
        mode: What lies beyond the ends, by PyWavelets' name: ``"symmetric"``, ``"reflect"``,
            ``"periodic"``, ``"constant"``, ``"zero"``, ``"smooth"``, ``"antisymmetric"`` or
            ``"antireflect"``. ``"periodization"`` gives as many coefficients as samples, if
            ``2^level`` divides the length.

    Returns:
        A list of ``level + 1`` tensors, each ``(..., coefficient)``. The approximation comes first,
        then the details from the coarsest to the finest.

    Example:
        At 128 Hz, a 12 Hz rhythm falls in detail 3, which covers 8 to 16 Hz:

        >>> import torch
        >>> from eegtorch import spectral
        >>> x = torch.sin(2 * torch.pi * 12 * torch.arange(512) / 128)
        >>> parts = spectral.dwt(x, "db4", 3, mode="periodization")  # 0-8, 8-16, 16-32, 32-64 Hz
        >>> [len(part) for part in parts]
        [64, 64, 128, 256]
        >>> [round(float(part.square().sum() / x.square().sum()), 2) for part in parts]
        [0.01, 0.85, 0.14, 0.0]
    """
    transform = stage_for(x, DWT, wavelet, level, mode=mode)
    return list(transform(x).split(transform.sizes(x.shape[-1]), -1))


@full_precision
def idwt(
    coefficients: Sequence[Tensor], wavelet: str, length: int, *, mode: str = "symmetric"
) -> Tensor:
    """Reconstruct a signal from its discrete wavelet transform.

    Args:
        coefficients: The list that :func:`dwt` returns, each part ``(..., coefficient)``.
        wavelet: Name of the wavelet that made the coefficients.
        length: Length of the original signal in samples.
        mode: The mode that made the coefficients. It matters only if it was ``"periodization"``.

    Returns:
        The signal, ``(..., length)``.
    """
    check_choice("mode", mode, _MODES)
    if isinstance(coefficients, Tensor) or len(coefficients) < 2:
        raise InputError("coefficients must be the list that dwt returns, of two or more tensors")
    for part in coefficients:
        check_signal(part)
    sizes = _sizes(
        check_count("length", length), len(_filters(wavelet)[0]), len(coefficients) - 1, mode
    )
    expected = [(*coefficients[0].shape[:-1], size) for size in sizes]
    if (given := [tuple(part.shape) for part in coefficients]) != expected:
        raise InputError(
            f"coefficients have shapes {given}, but wavelet={wavelet!r} and length={length} give "
            f"{expected}; pass the wavelet and the length of the original signal, and its mode"
        )
    joined = torch.cat(list(coefficients), -1)
    bank = _bank_for(wavelet, joined)
    return map_chunks(lambda rows: bank.reconstruct(rows, len(sizes) - 1, length, mode), joined)


def multiresolution(x: Tensor, wavelet: str, level: int, *, mode: str = "symmetric") -> Tensor:
    """Split a signal into octave bands, by turning each part of its :func:`dwt` back into a signal.

    The bands sum to ``x``, and equal those of ``pywt.mra`` with ``transform="dwt"``.

    Args:
        x: Signal, ``(..., time)``.
        wavelet: Any discrete wavelet of PyWavelets, such as ``"db4"`` or ``"bior4.4"``.
        level: Number of halvings. Detail ``k`` covers ``sfreq / 2^(k + 1)`` to ``sfreq / 2^k``.
        mode: PyWavelets' name for what lies beyond the ends; :func:`dwt` lists the choices.

    Returns:
        ``(..., level + 1, time)``, from the lowest band (the approximation) to the highest.
    """
    return stage_for(x, Multiresolution, wavelet, level, mode=mode).forward(x)
