"""Read recordings through MNE."""

import contextlib
import logging
import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegtorch.core._channels import standard_name
from eegtorch.core._checks import check_positive
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event, Recording
from eegtorch.errors import InputError, MissingFileError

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
# FIF also holds events, covariances and more, which MNE's naming convention tells apart.
_OTHER_FIF = re.compile(r"[-_](eve|annot|cov|ave|epo|fwd|inv|ica|proj|trans|src|bem|sol)\.fif")
# Most formats give no channel types, and MNE then takes every channel for EEG.
_NOT_EEG = re.compile(
    r"e[ck]g|emg|eog|(?<![a-z])(resp\w*|trig\w*|stim?|status|mark\w*|mkr|events?|annotations?"
    r"|acc(el\w*)?[xyz]?|gyro\w*|s[ap]o2|etco2|hr|pulse|pleth|ppg|photic|temp\w*|gsr|eda|erg|exg"
    r"|aux|misc|loc|roc|vns|chin|snore|airflow|flow|thorax|abdomen|counter|battery|timestamps?)"
    r"(?![a-z])",
    re.IGNORECASE,
)


def read_recording(path: str | os.PathLike[str], *, sfreq: float | None = None) -> Recording:
    """Read the EEG channels and the events of an EDF, BDF, GDF, BrainVision, EEGLAB or FIF file.

    Channels get their :func:`standard_name`, and a repeated name gets ``#2``, ``#3`` and so on.
    Events come from annotations, from trigger channels (labelled with their code) and from an
    MNE ``-eve.fif`` file beside the recording.

    Args:
        path: The file; for BrainVision its ``.vhdr``.
        sfreq: The rate in hertz, for a file that does not state it. These formats all do, so it is
            checked against theirs. :meth:`Recording.resample` changes the rate.

    Returns:
        The recording, in volts and float32.
    """
    return open_recording(path, sfreq=sfreq).load()


def open_recording(path: str | os.PathLike[str], *, sfreq: float | None = None) -> LazyRecording:
    """:func:`read_recording`, but only the header and the events are read now.

    A file whose EEG has a lower rate than another of its channels is held in memory all the same,
    as MNE can bring it to that rate only as a whole.
    """
    path = Path(path)
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise MissingFileError(f"{path} {cause}; give the path of a recording")
    if _suffix(path) is None:
        raise InputError(f"{path} is of no known format; give one of {', '.join(_READERS)}")
    with _blaming(path):
        recording = _open(path)
    if sfreq is not None and not math.isclose(
        check_positive("sfreq", sfreq), recording.sfreq, rel_tol=1e-4
    ):
        raise InputError(
            f"sfreq={sfreq:g} contradicts the {recording.sfreq:g} Hz that {path} states; leave "
            f"sfreq out, and call .resample({sfreq:g}) to change the rate"
        )
    return recording


def find_recordings(path: str | os.PathLike[str]) -> list[Path]:
    """The file itself, or every recording in the folder and below it, sorted.

    Hidden files, and BIDS's ``derivatives`` and ``sourcedata`` copies, are passed over.
    """
    path = Path(path)
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise MissingFileError(f"{path} does not exist; give a recording or a folder of them")
    found = []
    for folder, subfolders, names in os.walk(path, followlinks=True):
        subfolders[:] = [
            name
            for name in subfolders
            if name[0] != "." and name not in ("derivatives", "sourcedata")
        ]
        files = (Path(folder, name) for name in names if name[0] != ".")
        found += [f for f in files if _suffix(f) and not _OTHER_FIF.search(f.name.lower())]
    if not found:
        raise MissingFileError(
            f"{path} holds no recordings; give a folder with {', '.join(_READERS)} files"
        )
    return sorted(found)


def stem(path: Path) -> str:
    """The file's name without its format's extension."""
    return path.name[: -len(_suffix(path) or path.suffix) or None]


def _suffix(path: Path) -> str | None:
    return next((suffix for suffix in _READERS if path.name.lower().endswith(suffix)), None)


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # MNE's parsers raise every kind of error on a damaged file
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {error}); check that it is whole "
            "and that its extension matches its format"
        ) from error


def _open(path: Path) -> LazyRecording:
    import mne

    with _mne_notices(path) as notices:
        raw = getattr(mne.io, _READERS[_suffix(path) or ""])(path)
        names = _original_names(raw.ch_names)
        kinds = zip(names, raw.get_channel_types(), strict=True)
        picks = [i for i, (name, kind) in enumerate(kinds) if _is_eeg(name, kind)]
        if not picks or raw.n_times == 0:
            raise InputError(
                f"{path} holds no EEG ({raw.n_times} samples of {', '.join(names)}); "
                "give a recording with EEG channels"
            )
        events = sorted({*_annotations(raw), *_triggers(raw, path)})
        raw.get_data(picks, 0, min(raw.n_times, math.ceil(raw.info["sfreq"])))
        if any("mixed sampling frequencies" in str(notice.message) for notice in notices):
            raw.load_data()
            events = sorted({*_annotations(raw), *_triggers(raw, path)})

    def read(rows: list[int], start: int, stop: int) -> torch.Tensor:
        signal = np.empty((len(rows), stop - start), np.float32)
        with _blaming(path):
            for first in range(0, stop - start, _BLOCK):
                last = min(first + _BLOCK, stop - start)
                signal[:, first:last] = raw.get_data(
                    [picks[k] for k in rows], start + first, start + last
                )
        return torch.from_numpy(signal)

    return LazyRecording(
        _read=read,
        sfreq=float(raw.info["sfreq"]),
        channels=_distinct([standard_name(names[i]) for i in picks]),
        n_samples=int(raw.n_times),
        events=events,
        name=str(path),
        start=raw.info["meas_date"],
    )


@contextlib.contextmanager
def _mne_notices(path: Path) -> Iterator[list[warnings.WarningMessage]]:
    """Silence MNE, but for its warnings that the file holds less than it should."""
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
        if re.search("does not match the file size|^Omitted", str(notice.message)):
            warnings.warn(f"{path}: {notice.message}", stacklevel=5)


def _is_eeg(name: str, kind: str) -> bool:
    placeholder = not any(character.isalnum() for character in name)
    return kind in ("eeg", "seeg", "ecog") and not placeholder and not _NOT_EEG.search(name)


def _original_names(names: list[str]) -> list[str]:
    """Undo MNE's renaming of repeated names, which it numbers from ``-0``."""
    bases = [re.sub(r"-\d+$", "", name) for name in names]
    repeated = {base for base in bases if f"{base}-0" in names and f"{base}-1" in names}
    return [base if base in repeated else name for name, base in zip(names, bases, strict=True)]


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct


def _annotations(raw: Any) -> list[Event]:
    notes = raw.annotations
    return [
        Event(float(onset - raw.first_time), float(duration), str(label).strip())
        for onset, duration, label in zip(
            notes.onset, notes.duration, notes.description, strict=True
        )
    ]


def _triggers(raw: Any, path: Path) -> list[Event]:
    import mne

    kinds = raw.get_channel_types()
    lines = [name for name, kind in zip(raw.ch_names, kinds, strict=True) if kind == "stim"]
    # These two sum up the single trigger lines of a FIF file.
    lines = [name for name in lines if name in ("STI101", "STI 014")][:1] or lines
    starts: list[tuple[int, int]] = []
    before = np.zeros((len(lines), 1), np.int64)
    for first in range(0, raw.n_times if lines else 0, 8 * _BLOCK):
        block = raw.get_data(lines, first, min(first + 8 * _BLOCK, raw.n_times))
        codes = np.rint(np.nan_to_num(block)).astype(np.int64)
        if _suffix(path) == ".bdf":
            codes &= 0xFFFF  # BioSemi's upper bits report the amplifier's state
        changes = np.nonzero((np.diff(codes, prepend=before) != 0) & (codes != 0))
        starts += zip((first + changes[1]).tolist(), codes[changes].tolist(), strict=True)
        before = codes[:, -1:]
    beside = path.with_name(re.sub(r"[-_]raw$", "", stem(path)) + "-eve.fif")
    if beside.is_file():
        starts += [(sample - raw.first_samp, code) for sample, _, code in mne.read_events(beside)]
    return [Event(float(sample / raw.info["sfreq"]), 0.0, str(code)) for sample, code in starts]
