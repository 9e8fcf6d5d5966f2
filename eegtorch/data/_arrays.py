"""Signals in NumPy and MATLAB files. Nothing in them is unpickled."""

import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegtorch._runtime.capacity import check_memory
from eegtorch._runtime.text import is_missing, number
from eegtorch.data._gaps import parted
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._names import choose, is_eeg
from eegtorch.data._options import Options
from eegtorch.data._recording import Event
from eegtorch.errors import InputError, choices

_SIGNAL = ("signal", "signals", "data", "eeg", "x")
_RATE = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate")
_CHANNELS = ("channels", "ch_names", "channel_names", "chans", "label", "labels")
_MARKERS = ("markers", "marker", "triggers", "trigger", "stim", "y", "labels")
_SAMPLED = 2**15


def held(
    path: Path,
    signal: np.ndarray,
    sfreq: float,
    channels: list[str],
    units: Sequence[str],
    options: Options,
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


def marker_events(column: np.ndarray, sfreq: float) -> Iterator[Event]:
    """An event wherever a marker begins. One that is held over several samples has a duration."""
    column = column.astype(str)
    firsts = np.flatnonzero(np.r_[True, column[1:] != column[:-1]]).tolist()
    for first, end in zip(firsts, [*firsts[1:], len(column)], strict=True):
        if label := _label(str(column[first])):
            yield Event(first / sfreq, (end - first) / sfreq * (end - first > 1), label)


def _label(cell: str) -> str:
    value = number(cell)
    if is_missing(cell) or value == 0:
        return ""
    return cell if math.isnan(value) else f"{value:.12g}"


def open_array(path: Path, options: Options) -> LazyRecording:
    """Time is the longer axis, unless the channels' names say otherwise."""
    content = _load(path)
    signal = content[_signal_name(content, options.variable)]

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
    if signal.ndim == 3 and path.suffix.lower() != ".mat":
        n_epochs, _, size = signal.shape
        labels = next(
            (v.ravel().tolist() for v in find(_MARKERS) if v.size == n_epochs), ["epoch"] * n_epochs
        )
        firsts = list(range(0, n_epochs * size, size))
        events = [
            Event(k / sfreq, size / sfreq, _label(str(v)) or "0")
            for k, v in zip(firsts, labels, strict=True)
        ]
        signal = np.concatenate(signal, 1)
    elif signal.ndim > 2:
        raise InputError(
            f"its signal has shape {signal.shape}; save it as channel by time, or as epoch by "
            f"channel by time in a .npz file"
        )
    else:
        markers, signal = find(_MARKERS), np.atleast_2d(signal)
        by_name = len(names) in signal.shape and signal.shape[0] != signal.shape[1]
        if len(names) == signal.shape[1] if by_name else signal.shape[0] > signal.shape[1]:
            signal = signal.T
        events = [
            e for v in markers if v.size == signal.shape[1] for e in marker_events(v.ravel(), sfreq)
        ]
    if names and len(names) != len(signal):
        raise InputError(
            f"it names {len(names)} channels for a signal of {len(signal)}; mend one of them"
        )
    names = names or (["EEG"] if len(signal) == 1 else [f"ch{k + 1}" for k in range(len(signal))])
    rows, channels = choose(names, list(map(is_eeg, names)), options.channels)
    unit = next((str(v.item()) for v in find(("unit", "units")) if v.size == 1), "")
    recording = held(path, signal, sfreq, channels, [unit] * len(rows), options, rows)
    return parted(replace(recording, events=sorted(events)), firsts)


def _load(path: Path) -> dict[str, np.ndarray]:
    def fits(n_bytes: float) -> None:
        check_memory(
            n_bytes,
            torch.device("cpu"),
            "reading it",
            "save the signal as .npy, which is read in parts",
        )

    if path.suffix.lower() == ".npy":
        return {"signal": np.load(path, mmap_mode="r", allow_pickle=False)}
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            fits(sum(member.file_size for member in archive.infolist()))
            return {
                name.removesuffix(".npy"): _member(archive, name) for name in archive.namelist()
            }
    from scipy import io

    if io.matlab.matfile_version(path)[0] == 2:
        raise InputError("it is in MATLAB's HDF5 format; save it again with save(..., '-v7')")
    fits(sum(8.0 * math.prod(shape) for _, shape, _ in io.whosmat(path)))
    return dict(_fields(io.loadmat(path, simplify_cells=True), ""))


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(stream)
        if dtype.hasobject:
            raise InputError(
                f"its {name} is a pickle, which could run code; save it as numbers or text"
            )
        if math.prod(shape) * dtype.itemsize > archive.getinfo(name).file_size:
            raise InputError(f"its {name} claims the shape {shape}, but holds less; copy it again")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def _fields(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _fields(value, f"{prefix}{name}.")
        elif name == "chanlocs" and isinstance(value, list):
            yield f"{prefix}channels", np.array([str(place.get("labels", "")) for place in value])
        elif not name.startswith("__") and not isinstance(value, list):
            array = np.asarray(value)
            is_text = array.dtype == object and all(isinstance(item, str) for item in array.flat)
            yield prefix + name, array.astype(str) if is_text else array


def _signal_name(content: Mapping[str, np.ndarray], variable: str | None) -> str:
    arrays = [name for name, v in content.items() if v.dtype.kind in "fiu" and v.size > 1]
    if not arrays:
        raise InputError("it holds no array of real numbers; save the signal as channel by time")
    if variable is not None and list(content) != ["signal"]:
        if variable not in arrays:
            raise InputError(f"it has no array variable={variable}; {choices(variable, arrays)}")
        return variable
    named = [name for name in arrays if name.lower().rpartition(".")[2] in _SIGNAL]
    for candidates in (named, [name for name in arrays if content[name].ndim > 1], arrays):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"its signal may be any of {', '.join(arrays[:24])}; name it with variable")
