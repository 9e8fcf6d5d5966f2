"""Find recordings that are copies of each other, though filtered, resampled or cropped.

Such a pair is related by a linear filter, so at the right lag its phases are locked all the
time, across the band that both keep. Two sessions with the same cues are locked only while a
response lasts, or at one rhythm. The lag comes from a cross-correlation of the whitened signals.
"""

import hashlib
import warnings
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from eegtorch.data._lazy import LazyRecording, long_gaps
from eegtorch.errors import InputError

_RATE = 96.0  # hertz at least, of what is kept of each recording
_SHORTEST = 10.0  # seconds of overlap
_PEAK = 8.0  # times the cross-correlation's RMS, for a lag to be worth a test; chance gives about 6
_LOCKING, _WIDTH = 0.9, 6  # and the bins of 0.5 Hz in which it must hold; one rhythm fills four
_BUDGET = 2**29  # samples of all cross-correlations, which take some seconds
_BLOCK = 2**18


class _Trace(NamedTuple):
    name: str
    subject: str
    sfreq: float
    values: np.ndarray
    duration: float


class CopyFinder:
    """Is shown recordings with the same channels and rate, and keeps one slow trace of each."""

    def __init__(self) -> None:
        self._traces: list[_Trace] = []

    def add(self, recording: LazyRecording, subject: str, rows: tuple[int, ...]) -> None:
        """The trace is the first of ``rows`` less any second, so that the reference cancels."""
        import scipy.signal  # it takes a second, which a command that only predicts can spare

        start, stop = _longest_stretch(recording)
        parts = [
            recording._read(list(rows), first, min(first + _BLOCK, stop)).numpy()
            for first in range(start, stop, _BLOCK)
        ]
        signal, step = np.concatenate(parts, 1), max(1, int(recording.sfreq / _RATE))
        values = signal[0].astype(float) - signal[1:].sum(0)
        steps = np.nan_to_num(np.diff(values), nan=0, posinf=0, neginf=0)  # drifts and gaps go
        if len(steps) >= _SHORTEST * recording.sfreq and steps.any():
            slow = scipy.signal.resample_poly(steps / np.abs(steps).max(), 1, step).astype(
                "float32"
            )
            self._traces.append(
                _Trace(recording.name, subject, recording.sfreq / step, slow, recording.duration)
            )

    def left_out(self) -> set[str]:
        """The copies' names, with a warning. Of each pair the longer is kept, or the first."""
        import scipy.fft

        spectra: dict[tuple[int, int], np.ndarray] = {}

        def whitened(k: int, size: int) -> np.ndarray:
            if (k, size) not in spectra:
                if len(spectra) * size > 2**26:
                    spectra.clear()
                terms = scipy.fft.rfft(self._traces[k].values, size)
                spectra[k, size] = terms / np.abs(terms).clip(min=1e-20)
            return spectra[k, size]

        found: dict[str, str] = {}
        for i, j, size in self._pairs():
            lags = np.abs(scipy.fft.irfft(whitened(i, size) * whitened(j, size).conj(), size))
            lag, (a, b) = int(lags.argmax()), (self._traces[k] for k in (i, j))
            is_peak = lags[lag] > _PEAK * np.sqrt(np.mean(lags**2))
            if is_peak and _are_locked(a, b, lag if lag < len(a.values) else lag - size):
                kept, copy = (b, a) if b.duration > a.duration + 1 else (a, b)
                found.setdefault(copy.name, kept.name)
        if found:
            pairs = "".join(f"\n  {copy} is a copy of {kept}" for copy, kept in found.items())
            warnings.warn(
                "left out recordings that hold the same EEG as another, perhaps filtered, "
                "resampled or cropped, since one could be tested after training on the other:"
                f"{pairs}\n"
                "choose among them with pattern; if they are no copies, pass allow_copies=true",
                stacklevel=4,
            )
        return set(found)

    def _pairs(self) -> Iterator[tuple[int, int, int]]:
        """With their FFT's size. The likeliest come first, as a large set cannot afford all."""
        traces, spent, done = self._traces, 0, set[tuple[int, int]]()
        budget = _BUDGET + 8 * sum(len(trace.values) for trace in traces)

        def likeliest_first() -> Iterator[tuple[int, int]]:
            yield from related_pairs([trace.name for trace in traces])
            yield from pairs_alike([trace.subject for trace in traces])
            yield from pairs_alike([round(trace.duration, 1) for trace in traces])
            yield from combinations(range(len(traces)), 2)

        for pair in likeliest_first():
            if pair not in done:
                size = 1 << sum(len(traces[k].values) for k in pair).bit_length()
                if (spent := spent + size) > budget:
                    return
                done.add(pair)
                yield *pair, size


def related_pairs(paths: Sequence[str]) -> Iterator[tuple[int, int]]:
    """Of names such as ``run1.edf`` and ``run1_filt_raw.fif``, but not ``run10.edf``.

    Those in one folder come first. A name that many folders have, such as ``run1``, tells nothing.
    """
    files = [Path(path) for path in paths]
    names = [file.name.partition(".")[0] for file in files]
    counts, order = Counter(names), sorted(range(len(names)), key=names.__getitem__)
    found = []
    for place, i in enumerate(order):
        for j in islice(order, place + 1, None):
            if not names[j].startswith(names[i]):
                break
            apart = files[i].parent != files[j].parent
            if not names[j][len(names[i]) :][:1].isdigit() and not (apart and counts[names[i]] > 3):
                found.append((apart, min(i, j), max(i, j)))
    return ((i, j) for _, i, j in sorted(found))


def pairs_alike(keys: Sequence[Hashable | None]) -> Iterator[tuple[int, int]]:
    """The places of each two equal keys but None."""
    groups: dict[Hashable, list[int]] = {}
    for place, key in enumerate(keys):
        groups.setdefault(key, []).append(place)
    return (
        pair for key, group in groups.items() if key is not None for pair in combinations(group, 2)
    )


def refuse_copy(name: str, signal: torch.Tensor, digests: dict[bytes, str]) -> None:
    """Note the signal in ``digests``, and raise if the very same is there already."""
    digest = hashlib.sha256(signal.contiguous().numpy().data).digest()
    if digest in digests:
        raise InputError(
            f"{name} holds the same signal as {digests[digest]}, so one could be tested after "
            "training on the other; remove one of them"
        )
    digests[digest] = name


def _longest_stretch(recording: LazyRecording) -> tuple[int, int]:
    """All of it, unless it is mostly gaps."""
    edges = [t for gap in long_gaps(recording) for t in (gap.onset, gap.onset + gap.duration)]
    ends = [0, *(round(t * recording.sfreq) for t in edges), recording.n_samples]
    return max(zip(ends[::2], ends[1::2], strict=True), key=lambda pair: pair[1] - pair[0])


def _are_locked(a: _Trace, b: _Trace, lag: int) -> bool:
    """Whether ``a`` from ``lag`` on is ``b`` through some filter."""
    x, y = a.values[max(lag, 0) :], b.values[max(-lag, 0) :]
    if (n := min(len(x), len(y))) < _SHORTEST * a.sfreq:
        return False
    size = round(2 * a.sfreq)
    first, second = (_phasors(signal[:n], size) for signal in (x, y))
    count = max(_SHORTEST - 1, (first.any(1) & second.any(1)).sum())  # gaps are flat
    # A rhythm that both have, such as the mains, is locked at any lag, and a copy only at one.
    locked, shifted = (
        np.abs((first * np.roll(second, shift, 0).conj()).sum(0)) / count
        for shift in (0, len(first) // 3)
    )
    return int(((locked > _LOCKING) & (shifted < 0.6)).sum()) >= _WIDTH


def _phasors(signal: np.ndarray, size: int) -> np.ndarray:
    """``(segment, frequency)``, of the half-overlapping segments; 0 where one is flat."""
    segments = np.lib.stride_tricks.sliding_window_view(signal, size)[:: max(1, size // 2)]
    terms = np.fft.rfft(segments * np.hanning(size))
    return terms / np.abs(terms).clip(min=1e-20)
