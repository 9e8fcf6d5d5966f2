"""Binary recordings, read through MNE."""

import contextlib
import logging
import math
import re
import tempfile
import warnings
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from shutil import rmtree
from typing import Any

import numpy as np
import torch

from eegtorch._runtime.capacity import check_memory
from eegtorch._runtime.text import decode, read_lines
from eegtorch.data._channels import choose_channels, is_eeg
from eegtorch.data._gaps import shifted_past_gaps, with_gaps, with_joins
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event, Recording
from eegtorch.data.io._edf import Header, read_annotations
from eegtorch.data.io._options import ReadOptions, volts
from eegtorch.data.io._paths import naming_file_in_errors, stem, suffix
from eegtorch.errors import InputError

_READERS = {
    ".edf": "read_raw_edf",
    ".bdf": "read_raw_bdf",
    ".gdf": "read_raw_gdf",
    ".vhdr": "read_raw_brainvision",
    ".set": "read_raw_eeglab",
    ".fif": "read_raw_fif",
    ".fif.gz": "read_raw_fif",
}
_BLOCK = 2**15  # samples read at once, so that MNE's float64 copy stays small
_JOINS = re.compile(r"New Segment/.*|boundary|EDGE boundary")


def open_binary(path: Path, options: ReadOptions) -> LazyRecording:
    """Only the header and the events are read now."""
    header = Header(path, options) if suffix(path) in (".edf", ".bdf") else None
    with _quiet_mne() as notices:
        raw, joins = _raw(path, header, options)
        picks, channels = _picks(raw, options.channels)
        sfreq = options.rate(float(raw.info["sfreq"]))
        _check_length(path, raw, notices, options)
        raw.get_data(picks, max(0, raw.n_times - math.ceil(sfreq)))
        # MNE would resample each part that is read on its own, and spoil its ends.
        if (header is not None and header.slower_than(sfreq, _rows(header, options))) or any(
            "mixed sampling frequencies" in str(notice.message) for notice in notices
        ):
            check_memory(
                16.0 * raw.n_times * len(raw.ch_names),
                torch.device("cpu"),
                "its mixed rates",
                "pick channels of one rate",
            )
            raw.load_data()
        scales = (
            np.ones(len(picks)) if header is None else _rescale(path, raw, picks, header, options)
        )
        breaks = [] if header is None else header.breaks(sfreq)
        # MNE drops the annotations that lie beyond the stored length.
        notes = read_annotations(path) if breaks else _annotations(raw.annotations, raw.first_time)
        events = sorted({*notes, *shifted_past_gaps(_triggers(raw, path), breaks, sfreq)})
    if not breaks:
        for notice in notices:
            if str(notice.message).startswith("Omitted"):
                warnings.warn(f"{path}: {notice.message}", stacklevel=2)
    skips = [
        (round(e.onset * sfreq), round((e.onset + e.duration) * sfreq))
        for e in events
        if e.label == "BAD_ACQ_SKIP"
    ]

    def read(rows: list[int], start: int, stop: int) -> torch.Tensor:
        signal = np.empty((len(rows), stop - start), np.float32)
        with naming_file_in_errors(path):
            for first in range(0, stop - start, _BLOCK):
                last = min(first + _BLOCK, stop - start)
                signal[:, first:last] = raw.get_data(
                    [picks[k] for k in rows], start + first, start + last
                )
        if (scales != 1).any():
            signal *= scales[rows, None]
        for a, b in skips:  # which MNE fills with zeros
            signal[:, max(0, a - start) : max(0, b - start)] = np.nan
        return torch.from_numpy(signal)

    recording = LazyRecording(
        _read=read,
        sfreq=sfreq,
        channels=channels,
        n_samples=int(raw.n_times),
        events=events,
        name=str(path),
        start=raw.info["meas_date"],
    )
    if breaks:
        return with_gaps(recording, breaks)
    joins += [math.ceil(e.onset * sfreq - 0.01) for e in events if _JOINS.fullmatch(e.label)]
    return with_joins(recording, joins)


def from_mne(raw: Any, *, channels: Sequence[str] | None = None) -> Recording:
    """The EEG of an MNE ``Raw``, or the named channels, with its annotations and triggers."""
    with _quiet_mne():
        picks, names = _picks(raw, channels)
        events = sorted({*_annotations(raw.annotations, raw.first_time), *_triggers(raw, None)})
        signal = torch.from_numpy(raw.get_data(picks)).float()
    return Recording(signal, float(raw.info["sfreq"]), names, events)


def _picks(raw: Any, wanted: Sequence[str] | None) -> tuple[list[int], list[str]]:
    names = _original_names(raw.ch_names)
    kinds = zip(names, raw.get_channel_types(), strict=True)
    return choose_channels(
        names, [kind in ("eeg", "seeg", "ecog") and is_eeg(name) for name, kind in kinds], wanted
    )


def _rows(header: Header, options: ReadOptions) -> list[int]:
    eeg = list(map(is_eeg, header.labels))
    return choose_channels(_original_names(header.labels), eeg, options.channels)[0]


def _raw(path: Path, header: Header | None, options: ReadOptions) -> tuple[Any, list[int]]:
    """MNE's recording, and the samples at which epochs were joined to make it."""
    import mne

    reader = getattr(mne.io, _READERS[suffix(path) or ""])
    if header is not None:
        # MNE brings every channel to the highest rate, which need not be the EEG's.
        most = max(header.sizes[k] for k in _rows(header, options))
        faster = [label for label, n in zip(header.labels, header.sizes, strict=True) if n > most]
        exclude = [label for label in faster if label.lower() not in ("status", "trigger")]
        return reader(path, exclude=exclude, encoding="latin-1"), []
    if path.name != path.name[: len(stem(path))] + (suffix(path) or ""):
        return _through_links(path, options)
    if re.search(r"[-_]epo\.fif", path.name):
        return _joined(mne.read_epochs(path))
    try:
        return reader(path), []
    except TypeError as error:
        if suffix(path) != ".set" or "trials" not in str(error):
            raise
        return _joined(mne.read_epochs_eeglab(path))


def _through_links(path: Path, options: ReadOptions) -> tuple[Any, list[int]]:
    """MNE knows these formats by lower-case extensions only."""
    folder = tempfile.mkdtemp()
    for file in path.absolute().parent.iterdir():
        if file.name.lower().startswith(stem(path).lower()) or file.suffix.lower() in (
            ".eeg",
            ".vmrk",
            ".fdt",
            ".dat",
        ):
            start, end = file.name[: len(stem(file))], file.name[len(stem(file)) :]
            for name in {file.name, start + end.lower()}:
                with contextlib.suppress(FileExistsError):
                    Path(folder, name).symlink_to(file)
    try:
        raw, joins = _raw(Path(folder, stem(path) + (suffix(path) or "")), None, options)
    except BaseException:
        rmtree(folder)
        raise
    weakref.finalize(raw, rmtree, folder, ignore_errors=True)
    return raw, joins


def _joined(epochs: Any) -> tuple[Any, list[int]]:
    import mne

    size, sfreq = len(epochs.times), epochs.info["sfreq"]
    # An event must lie in its own stretch of the timeline, even if the epoch does not hold it.
    before, after = max(0, round(epochs.tmin * sfreq)), max(0, round(-epochs.tmax * sfreq))
    data = np.pad(epochs.get_data(), ((0, 0), (0, 0), (before, after)), constant_values=np.nan)
    firsts = np.arange(len(data)) * (before + size + after)
    raw = mne.io.RawArray(np.concatenate(data, 1), epochs.info)
    labels = {code: label for label, code in epochs.event_id.items()}
    onsets = (firsts + before - round(epochs.tmin * sfreq)) / sfreq
    raw.set_annotations(mne.Annotations(onsets, 0, [labels[code] for code in epochs.events[:, 2]]))
    return raw, firsts.tolist()


def _check_length(
    path: Path, raw: Any, notices: list[warnings.WarningMessage], options: ReadOptions
) -> None:
    if raw.n_times == 0:
        raise InputError("it holds no samples; copy it again")
    if any(str(notice.message).startswith("Invalid tag with only") for notice in notices):
        options.truncated(path, "it ends in the middle of its data")
    if suffix(path) == ".vhdr":
        match = re.search(r"^DataPoints\s*=\s*(\d+)", "\n".join(read_lines(path)), re.MULTILINE)
        if match and int(match[1]) > raw.n_times:
            options.truncated(
                path, f"its header claims {match[1]} samples, but it holds {raw.n_times}"
            )


def _rescale(
    path: Path, raw: Any, picks: list[int], header: Header, options: ReadOptions
) -> np.ndarray:
    """The factors that mend the units which MNE does not know, and takes for volts."""
    present = set(_original_names(raw.ch_names))
    kept = [k for k, label in enumerate(_original_names(header.labels)) if label in present]
    units, applied = [header.units[kept[k]] for k in picks], np.array(header.applied)[kept][picks]
    if all(map(volts, units)):
        return np.array([volts(unit) for unit in units]) / applied
    stored = raw.get_data(picks, 0, min(raw.n_times, _BLOCK)) / applied[:, None]
    return options.scales(path, units, stored) / applied


@contextlib.contextmanager
def _quiet_mne() -> Iterator[list[warnings.WarningMessage]]:
    """Silence MNE, and collect its warnings. Ours are passed on."""
    import mne

    logger = logging.getLogger("mne")
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        handlers, logger.handlers = logger.handlers, [logging.NullHandler()]
        try:
            yield caught
        finally:
            logger.handlers = handlers
    for notice in caught:
        if notice.category is UserWarning and notice.filename == __file__:
            warnings.warn(notice.message, stacklevel=2)


def _respelt(text: str) -> str:
    """Text that was read as Latin-1, in UTF-8 if it is that."""
    return decode(text.encode("latin-1")) if max(text, default="") <= "\xff" else text


def _original_names(names: list[str]) -> list[str]:
    """Undo MNE's renaming of repeated names, which it numbers from ``-0``."""
    bases = [re.sub(r"-\d+$", "", name) for name in names]
    counts = Counter(names)
    repeated = {base for base in bases if counts[f"{base}-0"] and counts[f"{base}-1"]}
    return [
        _respelt(base if base in repeated else name)
        for name, base in zip(names, bases, strict=True)
    ]


def _annotations(notes: Any, origin: float) -> list[Event]:
    found = zip(notes.onset, notes.duration, notes.description, strict=True)
    return [
        Event(float(a - origin), float(length), _respelt(str(text)).strip())
        for a, length, text in found
    ]


def _triggers(raw: Any, path: Path | None) -> list[Event]:
    import mne

    kinds = raw.get_channel_types()
    lines = [name for name, kind in zip(raw.ch_names, kinds, strict=True) if kind == "stim"]
    # These two sum up the single trigger lines of a FIF file.
    lines = [name for name in lines if name in ("STI101", "STI 014")][:1] or lines
    starts: list[tuple[int, int]] = []
    before = np.zeros((len(lines), 1), np.int64)
    for first in range(0, raw.n_times if lines else 0, 8 * _BLOCK):
        block = raw.get_data(
            list(map(raw.ch_names.index, lines)), first, min(first + 8 * _BLOCK, raw.n_times)
        )
        codes = np.rint(np.nan_to_num(block)).astype(np.int64)
        if path and suffix(path) == ".bdf":
            codes &= 0xFFFF  # BioSemi's upper bits report the amplifier's state
        changes = np.nonzero((np.diff(codes, prepend=before) != 0) & (codes != 0))
        starts += zip((first + changes[1]).tolist(), codes[changes].tolist(), strict=True)
        before = codes[:, -1:]
    beside = path and path.with_name(re.sub(r"[-_]raw$", "", stem(path)) + "-eve.fif")
    if beside and beside.is_file():
        starts += [(sample - raw.first_samp, code) for sample, _, code in mne.read_events(beside)]
    return [Event(float(sample / raw.info["sfreq"]), 0.0, str(code)) for sample, code in starts]
