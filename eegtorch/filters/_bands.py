"""Cut-off frequencies of a filter or a bank: their checks, and their safe tuning."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn

from eegtorch.core.checks import check_frequency, check_positive
from eegtorch.core.numerics.bounds import reflect
from eegtorch.core.numerics.hosting import exact_device
from eegtorch.core.numerics.plans import PlanCache
from eegtorch.errors import InputError

Cutoff = float | Sequence[float | None] | None
Kind = Literal["lowpass", "highpass", "bandpass", "bandstop"]

# Tuned cut-offs keep this far from 0 Hz and from Nyquist, as a fraction of Nyquist, ...
_MARGIN = 1e-4
# ... and the two edges of a band keep this far apart, in log hertz.
_LEAST_WIDTH = 0.01


class _Frame(NamedTuple):
    initial: Tensor  # (band, 2), in hertz; an open edge is 0 Hz or Nyquist
    closed: Tensor  # (band, 2), whether the edge exists
    width: Tensor  # (band,), the least width in log hertz


class Bands(nn.Module):
    """The edges of one or more bands, each either fixed or ``initial * exp(offset)``."""

    offset: nn.Parameter | None

    def __init__(
        self,
        low: Cutoff,
        high: Cutoff,
        sfreq: float,
        *,
        stop: bool = False,
        learnable: bool = False,
        limits: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self.sfreq = check_positive("sfreq", sfreq)
        self.is_bank, pairs = _pair_up(low, high)
        self.pairs = [_check_pair(a, b, self.sfreq, stop) for a, b in pairs]
        self.kinds = [_kind(a, b, stop) for a, b in self.pairs]
        self._limits = self._check_limits(limits)
        self._frames: PlanCache[_Frame] = PlanCache()
        offset = nn.Parameter(torch.zeros(len(self), 2)) if learnable else None
        self.register_parameter("offset", offset)

    def __len__(self) -> int:
        return len(self.pairs)

    def extra_repr(self) -> str:
        return f"{self.pairs}, sfreq={self.sfreq:g}, learnable={self.offset is not None}"

    def forward(self, device: torch.device | None = None) -> Tensor:
        """Edges in hertz, float64, ``(band, 2)``. An open edge is 0 Hz or Nyquist."""
        if device is None:
            device = (
                torch.device("cpu") if self.offset is None else exact_device(self.offset.device)
            )
        frame = self._frames.get(device, lambda: self._frame(device))
        if self.offset is None:
            return frame.initial.clone()
        return _moved(self.offset.to(device), *frame, *map(math.log, self._limits))

    def _frame(self, device: torch.device) -> _Frame:
        initial = [[a or 0.0, b or self.sfreq / 2] for a, b in self.pairs]
        width = [min(_LEAST_WIDTH, math.log(b / a) / 2) if a and b else 0.0 for a, b in self.pairs]
        return _Frame(
            torch.tensor(initial, dtype=torch.float64, device=device),
            torch.tensor([[a is not None, b is not None] for a, b in self.pairs], device=device),
            torch.tensor(width, dtype=torch.float64, device=device),
        )

    def _check_limits(self, limits: Sequence[float] | None) -> tuple[float, float]:
        edges = [edge for pair in self.pairs for edge in pair if edge is not None]
        if limits is None:
            nyquist = self.sfreq / 2
            return min(_MARGIN * nyquist, *edges), max((1 - _MARGIN) * nyquist, *edges)
        if not isinstance(limits, Sequence) or len(limits) != 2:
            raise InputError(f"limits={limits!r} must be two frequencies, (lowest, highest)")
        floor, ceiling = (check_frequency("limits", value, self.sfreq) for value in limits)
        if floor >= ceiling or floor > min(edges) or ceiling < max(edges):
            raise InputError(
                f"limits=({floor:g}, {ceiling:g}) Hz do not enclose the cut-offs, which span "
                f"{min(edges):g} to {max(edges):g} Hz; widen limits"
            )
        return floor, ceiling


def _moved(
    offset: Tensor, initial: Tensor, closed: Tensor, width: Tensor, floor: float, ceiling: float
) -> Tensor:
    start = torch.where(closed, initial, 1).log()
    low, high = (start + offset.to(start)).unbind(-1)
    low = reflect(low, floor, ceiling - width)
    high = reflect(high, torch.where(closed[:, 0], low + width, floor), ceiling)
    return torch.where(closed, initial * (torch.stack([low, high], -1) - start).exp(), initial)


def _pair_up(low: Any, high: Any) -> tuple[bool, list[tuple[Any, Any]]]:
    sides = [side.tolist() if hasattr(side, "tolist") else side for side in (low, high)]
    lists = [isinstance(side, Sequence) and not isinstance(side, str) for side in sides]
    lengths = {len(side) for side, is_list in zip(sides, lists, strict=True) if is_list}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(
            f"low={low} and high={high} do not make a bank; give one value of each for every band"
        )
    count = max(lengths, default=1)
    lows, highs = (s if is_list else [s] * count for s, is_list in zip(sides, lists, strict=True))
    return any(lists), list(zip(lows, highs, strict=True))


def _check_pair(low: Any, high: Any, sfreq: float, stop: bool) -> tuple[float | None, float | None]:
    if low is None and high is None:
        raise InputError("low and high are both None, which filters nothing; give at least one")
    if stop and (low is None or high is None):
        raise InputError(f"stop=True needs both edges, but low={low} and high={high}; give both")
    if low is not None:
        low = check_frequency("low", low, sfreq, "" if stop else " or pass low=None")
    if high is not None:
        high = check_frequency("high", high, sfreq, "" if stop else " or pass high=None")
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"low={low:g} Hz is not below high={high:g} Hz; swap them"
            + ("" if stop else ", and pass stop=True if you want a band-stop filter")
        )
    return low, high


def _kind(low: float | None, high: float | None, stop: bool) -> Kind:
    if low is None:
        return "lowpass"
    if high is None:
        return "highpass"
    return "bandstop" if stop else "bandpass"
