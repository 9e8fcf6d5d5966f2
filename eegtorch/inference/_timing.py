"""A live source's time stamps: where samples were lost, and when each was taken."""

from collections import deque

import numpy as np

_JUMPS_KEPT = 256


class SampleClock:
    """Puts NaN in the place of lost samples, and keeps the times of the latest ones.

    Args:
        sfreq: The source's nominal rate.
        n_kept: How many samples' times to hold. It is also the most NaN that stand for one gap.
        jitter: Seconds by which stamps may jump ahead with nothing lost. If None, twice their
            largest recent jump back, since a loss only ever moves them ahead.
    """

    def __init__(self, sfreq: float, n_kept: int, jitter: float | None) -> None:
        self._sfreq, self._n_kept, self._jitter = sfreq, n_kept, jitter
        self._times, self._first = np.empty(0), 0
        self._back: deque[float] = deque([0.0], _JUMPS_KEPT)
        self.n_lost = 0

    def filled(self, x: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        """The next samples, ``(channel, time)``, with their gaps."""
        step = 1 / self._sfreq
        before = self._times[-1] if len(self._times) else stamps[0] - step
        jumps = np.diff(stamps, prepend=before) - step
        self._back.append(max(0.0, -jumps.min()))
        allowed = 2 * max(self._back) if self._jitter is None else self._jitter
        lost = np.where(jumps > max(allowed, 0.75 * step), np.round(jumps / step), 0).astype(int)
        if lost.any():
            self.n_lost += int(lost.sum())
            places = np.arange(len(stamps)) + lost.clip(max=self._n_kept).cumsum()
            whole = np.full((len(x), places[-1] + 1), np.nan, x.dtype)
            whole[:, places] = x
            x, stamps = (
                whole,
                np.interp(np.arange(places[-1] + 1), [-1, *places], [before, *stamps]),
            )
        spent = max(0, len(self._times) - self._n_kept)
        self._times, self._first = (
            np.concatenate([self._times[spent:], stamps]),
            self._first + spent,
        )
        return x

    def time_at(self, seconds: float) -> float:
        """The stamp of the sample that lies so long after the first."""
        place = round(seconds * self._sfreq) - self._first
        return float(self._times[min(max(place, 0), len(self._times) - 1)])

    def seconds_at(self, stamp: float) -> float | None:
        """The inverse, to the nearest sample. None if it is yet to come; -inf if it is past."""
        if not len(self._times) or stamp > self._times[-1]:
            return None
        if stamp < self._times[0] - 0.5 / self._sfreq:
            return -np.inf
        return float(self._first + np.abs(self._times - stamp).argmin()) / self._sfreq
