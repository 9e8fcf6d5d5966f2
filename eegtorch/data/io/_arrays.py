"""Find the signal, its rate, channels and markers among the arrays of a NumPy or MATLAB file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegtorch.data._channels import by_values
from eegtorch.data._gaps import with_joins
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event
from eegtorch.data.io._in_memory import marker_events, marker_label, recording_of_array
from eegtorch.data.io._matlab import FIELDTRIP, load_matlab
from eegtorch.data.io._numpy import load_numpy
from eegtorch.data.io._options import ReadOptions
from eegtorch.errors import InputError, choices

_SIGNAL = ("signal", "signals", "data", "eeg", "x")
_RATE = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate")
_CHANNELS = ("channels", "ch_names", "channel_names", "chans", "label", "labels")
_MARKERS = ("markers", "marker", "triggers", "trigger", "trig", "stim", "event", "events")
_CLASSES = ("y", "labels", "label", "class", "classes", "target", "targets")


def open_array(path: Path, options: ReadOptions) -> LazyRecording:
    """Time is the longer axis, unless the channels' names say otherwise."""
    content = load_matlab(path) if path.suffix.lower() == ".mat" else load_numpy(path)
    signal = content[chosen := _signal_name(content, options.variable)]

    def find(keys: Sequence[str]) -> list[np.ndarray]:
        found = (
            v for key in keys for k, v in content.items() if k.lower().rpartition(".")[2] == key
        )
        return [value for value in found if value is not signal]

    sfreq = options.rate(next((float(v.item()) for v in find(_RATE) if v.size == 1), None))
    lists = [
        [str(name).strip() for name in v.ravel()] for v in find(_CHANNELS) if v.dtype.kind == "U"
    ]
    names, events, firsts = next((n for n in lists if len(n) in (1, *signal.shape)), []), [], []
    if signal.ndim == 3 and (path.suffix.lower() != ".mat" or chosen.endswith(FIELDTRIP)):
        n_epochs, _, size = signal.shape
        labels = next(
            (v.ravel().tolist() for v in find(_MARKERS + _CLASSES) if v.size == n_epochs),
            ["epoch"] * n_epochs,
        )
        firsts = list(range(0, n_epochs * size, size))
        events = [
            Event(k / sfreq, size / sfreq, marker_label(str(v)) or "0")
            for k, v in zip(firsts, labels, strict=True)
        ]
        signal = np.concatenate(signal, 1)
    elif signal.ndim > 2:
        raise InputError(
            f"its signal has shape {signal.shape}; save it as channel by time, or as epoch by "
            f"channel by time in a .npz file"
        )
    else:
        markers = [(v, key) for key in _MARKERS + _CLASSES for v in find([key])]
        signal = np.atleast_2d(signal)
        by_name = len(names) in signal.shape and signal.shape[0] != signal.shape[1]
        if len(names) == signal.shape[1] if by_name else signal.shape[0] > signal.shape[1]:
            signal = signal.T
        events = [
            e
            for v, key in markers
            if v.size == signal.shape[1]
            for e in marker_events(v.ravel(), sfreq, key)
        ]
    if names and len(names) != len(signal):
        raise InputError(
            f"it names {len(names)} channels for a signal of {len(signal)}; mend one of them"
        )
    named = bool(names)
    names = names or (["EEG"] if len(signal) == 1 else [f"ch{k + 1}" for k in range(len(signal))])
    start = signal[:, :4096]
    rows, channels, left_out = options.select(
        names, verdicts=None if named else by_values(start), sample=lambda rows: start[rows]
    )
    unit = next((str(v.item()) for v in find(("unit", "units")) if v.size == 1), "")
    recording = recording_of_array(path, signal, sfreq, channels, [unit] * len(rows), options, rows)
    return with_joins(replace(recording, events=sorted(events), left_out=left_out), firsts)


def _signal_name(content: Mapping[str, np.ndarray], variable: str | None) -> str:
    arrays = [name for name, v in content.items() if v.dtype.kind in "fiu" and v.size > 1]
    if not arrays:
        raise InputError("it holds no array of real numbers; save the signal as channel by time")
    if f"{variable}.signal" in arrays:  # FieldTrip's, by the name of its cells
        return f"{variable}.signal"
    if variable is not None and list(content) != ["signal"]:
        if variable not in arrays:
            raise InputError(f"it has no array variable={variable}; {choices(variable, arrays)}")
        return variable
    named = [name for name in arrays if name.lower().rpartition(".")[2] in _SIGNAL]
    for candidates in (named, [name for name in arrays if content[name].ndim > 1], arrays):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"its signal may be any of {', '.join(arrays[:24])}; name it with variable")
