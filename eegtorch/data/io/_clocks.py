"""The sampling rate and the dropped samples that a column of times or a counter shows."""

import numpy as np

from eegtorch.errors import InputError

_AHEAD = 512  # samples within which a late packet is made up for
_SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "msec": 1e-3,
    "us": 1e-6,
    "\xb5s": 1e-6,
    "min": 60.0,
}


def in_seconds(times: np.ndarray, unit: str, sfreq: float | None) -> np.ndarray | None:
    """From the first row on; None if they are no usable times, or may be sample numbers."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < max(3, len(times) / 2):
        return None
    rows, epoch = np.arange(len(times)), times[known[0]]
    times = np.interp(rows, known, times[known] - epoch)
    if not 0 < (step := _rough_period(times[known[0] : known[-1] + 1])) < np.inf:
        return None
    times += step * (rows - rows.clip(known[0], known[-1]) + known[0])  # blank cells at the ends
    if unit.lower() in _SECONDS:
        return times * _SECONDS[unit.lower()]
    if epoch > 1e8:  # since 1970, in seconds or a thousandth, millionth or billionth of one
        scale = 1000.0 ** -int(np.log10(epoch / 1e8) // 3)
        if 5e8 < epoch * scale < 5e9:
            return times * scale
    if step == 1:
        return None
    if sfreq is not None:
        return times * min((1.0, 1e-3, 1e-6), key=lambda scale: abs(np.log(step * scale * sfreq)))
    return times * (1.0 if step < 0.05 else 1e-3 if step < 50 else 1e-6)  # EEG has over 20 Hz


def _rough_period(times: np.ndarray) -> float:
    steps = np.diff(times)
    middle = np.median(steps)
    usual = steps < 1.5 * middle
    if middle > 0 and usual.mean() > 0.9 and (steps > 0.6 * middle).mean() > 0.99:
        return float(steps[usual].mean())
    stride = max(1, min(len(times) // 4, 2048))  # samples that come in packets share a time
    return float(np.median(times[stride:] - times[:-stride]) / stride)


def dropped_by_clock(seconds: np.ndarray, sfreq: float | None) -> np.ndarray:
    """The samples missing after each row but the last: jumps that are never made up for."""
    period = _rough_period(seconds) if sfreq is None else 1 / sfreq
    lag = seconds / period - np.arange(len(seconds))
    size = min(len(lag), 128)
    blocks = lag[: len(lag) // size * size].reshape(-1, size)
    early = np.maximum.accumulate(blocks, 1) - blocks  # gaps only ever make a row later
    tolerance = max(0.6, 2 * float(np.median(early.max(1))))
    if (back := np.flatnonzero(np.diff(lag) < -max(4 * tolerance, 1 / period))).size:
        raise InputError(
            f"its time runs backward after row {back[0] + 1}; sort the rows, or split the file "
            f"there"
        )
    dropped = np.zeros(len(lag) - 1, np.int64)
    for row in np.flatnonzero(np.diff(lag) > tolerance):
        if (lost := lag[row + 1 : row + 1 + _AHEAD].min() - lag[row]) > tolerance:
            dropped[row] = min(round(lost), 2**50)
    # The file may end before a late packet is made up for.
    if tolerance > 2:
        dropped[-size:] *= dropped[-size:] > size
    return dropped


def dropped_by_counter(counter: np.ndarray) -> np.ndarray | None:
    """The same from a counter, which may wrap; None if it is not one."""
    steps = np.diff(counter)
    if len(steps) < 2 or not np.isfinite(counter).all() or (counter % 1).any():
        return None
    step = np.median(steps)
    if step <= 0 or (steps == step).mean() < 0.8:
        return None
    steps = np.where(steps < 0, steps + np.ptp(counter) + step, steps)
    return (steps // step - 1).clip(0, 2**50).astype(np.int64)


def measured_rate(seconds: np.ndarray, dropped: np.ndarray) -> float:
    """By a line through the times. One that jitters is taken for the whole number within 0.1 %."""
    rows, piece = np.arange(len(seconds), dtype=float), np.r_[0, (dropped > 0).cumsum()]
    rows, seconds = (
        v - (np.bincount(piece, v) / np.bincount(piece))[piece] for v in (rows, seconds)
    )
    rate = float(rows @ rows / (rows @ seconds))
    exact = np.abs(seconds * rate - rows).max() < 0.01
    return (
        float(round(rate))
        if abs(round(rate) - rate) < (1e-5 if exact else 1e-3) * rate
        else float(f"{rate:.7g}")
    )


def without_jitter(seconds: np.ndarray, dropped: np.ndarray) -> np.ndarray:
    """The times on a straight line for each stretch between gaps."""
    rows, piece = np.arange(len(seconds), dtype=float), np.r_[0, (dropped > 0).cumsum()]
    middle, level = ((np.bincount(piece, v) / np.bincount(piece))[piece] for v in (rows, seconds))
    rows -= middle
    slopes = np.bincount(piece, rows * (seconds - level)) / np.bincount(piece, rows**2).clip(
        min=1e-9
    )
    return level + slopes[piece] * rows
