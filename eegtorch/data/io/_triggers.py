"""Events from trigger channels, as ``mne.find_events`` finds them, but a block at a time."""

import re
import warnings
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from eegtorch.data._recording import Event
from eegtorch.data.io._paths import saved_by_mne, suffix

# What devices call a trigger line that MNE takes for a signal.
MARKER_LINE = re.compile(
    r"(eeg\.)?(marker(valueint|[ _]?hardware|s)?|mk|mkr|trig(gers?)?|events?|stim)", re.IGNORECASE
)
_BLOCK = 2**18


def trigger_events(raw: Any, path: Path | None, untyped: Mapping[str, float]) -> list[Event]:
    """One wherever a code rises, but not for one that holds from the first sample.

    ``untyped`` are other channels that may hold codes, each with the factor that MNE has applied.
    """
    kinds = raw.get_channel_types()
    lines = [name for name, kind in zip(raw.ch_names, kinds, strict=True) if kind == "stim"]
    # These two sum up the single trigger lines of a FIF file.
    lines = sorted((n for n in lines if n in ("STI101", "STI 014")), reverse=True)[:1] or lines
    # BioSemi's upper bits report the amplifier's state.
    source = path or next(filter(None, raw.filenames), None)
    mask = 0xFFFF if source and suffix(Path(source)) == ".bdf" else -1
    starts = [start for name in lines for start in _rises(raw, name, 1.0, mask)]
    n_hasty = sum(b[0] - a[0] == 1 for a, b in pairwise(starts))
    if n_hasty and len(starts) < raw.n_times / 20:  # more are no codes at all
        warnings.warn(
            f"{path or 'the recording'}: {n_hasty} trigger codes last one sample before a higher "
            "one, as when a port's bits do not switch together; both count as events",
            stacklevel=2,
        )
    for name, factor in untyped.items():
        if name not in lines and _holds_codes(_line(raw, name, 0) / factor):
            starts += _rises(raw, name, factor, -1)
    return _events(raw, starts)


def events_beside(raw: Any, path: Path) -> list[Event]:
    """Those that MNE has saved as ``NAME-eve.fif``."""
    import mne

    rows = mne.read_events(file) if (file := saved_by_mne(path, "eve")) else []
    return _events(raw, [(sample - raw.first_samp, code) for sample, _, code in rows])


def _events(raw: Any, starts: list[tuple[int, int]]) -> list[Event]:
    return [Event(float(sample / raw.info["sfreq"]), 0.0, str(code)) for sample, code in starts]


def _line(raw: Any, name: str, first: int) -> np.ndarray:
    stop = min(first + _BLOCK, raw.n_times)
    return np.nan_to_num(raw.get_data([raw.ch_names.index(name)], first, stop)[0])


def _holds_codes(values: np.ndarray) -> bool:
    """Whole numbers, within the rounding of a 16-bit file, that seldom change."""
    codes = np.rint(values)
    return bool(
        np.abs(values - codes).max() < 0.4 and (np.diff(codes) != 0).sum() <= len(codes) / 4
    )


def _rises(raw: Any, name: str, factor: float, mask: int) -> list[tuple[int, int]]:
    found: list[tuple[int, int]] = []
    before = None
    for first in range(0, raw.n_times, _BLOCK):
        codes = np.abs(np.rint(_line(raw, name, first) / factor).astype(np.int64)) & mask
        (rises,) = np.nonzero(np.diff(codes, prepend=codes[0] if before is None else before) > 0)
        found += zip((first + rises).tolist(), codes[rises].tolist(), strict=True)
        before = codes[-1]
    return found
