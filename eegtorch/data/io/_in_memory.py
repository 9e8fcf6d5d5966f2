"""A recording of numbers that are held in an array, as text and array files give them."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from eegtorch._runtime.capacity import check_memory
from eegtorch._runtime.text import is_missing, number
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event
from eegtorch.data.io._options import ReadOptions

CLASS_NAME = re.compile(
    r"y|(\w*[ _.-])?(label|class|target|state|stage|condition|category)(s|es)?([ _]?(id|code))?",
    re.IGNORECASE,
)
_SAMPLED = 2**15


def check_fits(n_bytes: float) -> None:
    """Refuse a file that is read whole and would not fit in memory."""
    remedy = "save the signal as .npy, which is read in parts"
    check_memory(n_bytes, torch.device("cpu"), "reading it", remedy)


def recording_of_array(
    path: Path,
    signal: np.ndarray,
    sfreq: float,
    channels: list[str],
    units: Sequence[str],
    options: ReadOptions,
    rows: Sequence[int] | None = None,
) -> LazyRecording:
    """A recording of some ``rows`` of stored numbers, ``(channel, time)``."""
    picks = np.arange(len(signal)) if rows is None else np.array(rows)
    scales = options.scales(path, units, signal[picks, :_SAMPLED])[:, None]

    def read(wanted: list[int], start: int, stop: int) -> torch.Tensor:
        with np.errstate(over="ignore", invalid="ignore"):
            part = np.multiply(
                signal[picks[wanted], start:stop], scales[wanted], dtype=np.float32, order="C"
            )
        return torch.from_numpy(np.asarray(part))

    return LazyRecording(
        _read=read, sfreq=sfreq, channels=channels, n_samples=signal.shape[1], name=str(path)
    )


def marker_events(column: np.ndarray, sfreq: float, name: str = "") -> Iterator[Event]:
    """An event wherever a marker begins. One that is held over several samples has a duration.

    In a column whose ``name`` says that it holds classes, 0 is one, unless it only parts pulses.
    """
    column = column.astype(str)
    firsts = np.flatnonzero(np.r_[True, column[1:] != column[:-1]]).tolist()
    runs = [(a, b, str(column[a])) for a, b in zip(firsts, [*firsts[1:], len(column)], strict=True)]
    lengths = [end - first for first, end, cell in runs if marker_label(cell)]
    zero_counts = CLASS_NAME.fullmatch(name) and (not lengths or np.median(lengths) > 1)
    for first, end, cell in runs:
        if label := marker_label(cell) or ("0" if zero_counts and number(cell) == 0 else ""):
            yield Event(first / sfreq, (end - first) / sfreq * (end - first > 1), label)


def marker_label(cell: str) -> str:
    """Empty for a cell that marks nothing."""
    value = number(cell)
    if is_missing(cell) or value == 0:
        return ""
    return cell if math.isnan(value) else f"{value:.12g}"
