"""Tell recordings from the other files in a folder, and account for those that are passed over."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from eegtorch._runtime.notices import notify
from eegtorch.data._channels import by_reason
from eegtorch.data.io._bids import in_data_set
from eegtorch.data.io._formats import format_of
from eegtorch.data.io._paths import (
    ARRAYS,
    FORMATS,
    TEXT,
    holds_annotations,
    is_one_recording,
    naming_file_in_errors,
    stem,
    suffix,
)
from eegtorch.errors import InputError, MissingFileError

# FIF also holds events, covariances and more, which MNE's naming convention tells apart.
_OTHER_FIF = re.compile(r"[-_](eve|annot|cov|ave|fwd|inv|ica|proj|trans|src|bem|sol)\.fif")
_EPOCHS = re.compile(r"[-_]epo(-\d+)?\.fif")
_SIDECAR = re.compile(
    r"(.*[-_. ])?(events?|markers|labels|annotations|channels|electrodes|participants|scans"
    r"|sessions"
    r"|predictions|summary|detections|verdicts|features|trials|hypnogram|physio|beh|\w*intervalmarker)",
    re.IGNORECASE,
)
_LATER_PART = re.compile(r"(.*)-\d+(\.fif(?:\.gz)?)|(.*_split-)(\d+)(_.*\.fif(?:\.gz)?)")
_PACKED = re.compile(r".*\.(zip|7z|rar|tar|tgz|gz|bz2|xz)")
_NOT_READ = (".e", ".erd", ".trc", ".rec", ".nwb", ".h5", ".hdf5", ".smr", ".acq", ".easy", ".xlsx")
_PARTS = (".eeg", ".fdt", ".dat", ".data", ".raw")
_SET_ASIDE = ("derivatives", "sourcedata")
_FEWEST_ROWS = 64


def find_recordings(path: str | os.PathLike[str]) -> list[Path]:
    """Find every recording in a folder and below it.

    These are passed over. Those that look like recordings are logged with the reason, and the
    commands print that.

    - hidden files, and the folders ``derivatives`` and ``sourcedata``;
    - whatever in a BIDS data set is not its EEG;
    - tables of events and the like, and text that is not mostly numbers;
    - exports that lie beside their original;
    - the later parts of a split FIF file, which are read through the first part.

    Args:
        path: The folder to search, or a single recording.

    Returns:
        The recordings' paths, sorted. For a single recording, its own path alone.
    """
    return survey(Path(path))[0]


def survey(path: Path) -> tuple[list[Path], dict[Path, str]]:
    """Return the recordings, and the reason for each file or folder that is passed over."""
    if is_one_recording(path):
        return [path], {}
    if not path.is_dir():
        raise MissingFileError(f"{path} does not exist; give a recording or a folder of them")
    reasons = dict(_walk(path))
    candidates = [file for file, reason in reasons.items() if reason is None]
    found = in_data_set(candidates)
    reasons |= dict.fromkeys(set(candidates) - set(found), "not EEG, by its BIDS name or folder")
    passed = by_reason({f.relative_to(path): why for f, why in sorted(reasons.items()) if why})
    if not found:
        raise MissingFileError(
            f"{path} holds no recordings; give a folder with {', '.join(FORMATS)} files{passed}"
        )
    if passed:
        notify(f"{path} has {len(found)} recordings{passed}")
    return sorted(found), {file: why for file, why in reasons.items() if why}


def _walk(root: Path) -> Iterator[tuple[Path, str | None]]:
    """Each file that looks like a recording, with why it is not taken; None if it is."""
    seen, closed = set(), list[OSError]()
    for folder, subfolders, names in os.walk(root, onerror=closed.append, followlinks=True):
        seen.add(Path(folder).resolve())
        whole = [name for name in subfolders if is_one_recording(Path(folder, name))]
        for name in set(subfolders).intersection(_SET_ASIDE):
            yield Path(folder, name), "a folder that BIDS sets aside; give it alone to read it"
        subfolders[:] = [
            name
            for name in sorted(subfolders)
            if name[0] != "."
            and name not in (*_SET_ASIDE, *whole)
            and Path(folder, name).resolve() not in seen
        ]
        files = [Path(folder, name) for name in names + whole if name[0] != "."]
        readable = {file for file in files if os.access(file, os.R_OK)}
        for file in set(files) - readable:
            if file.is_symlink() and not os.path.exists(file):  # noqa: PTH110
                yield file, f"a link to a {'file' if file.suffix else 'folder'} that is missing"
            elif suffix(file):
                yield file, "not readable"
        yield from _among(sorted(readable))
    for error in closed:
        yield Path(error.filename), f"a folder that cannot be opened ({error.strerror})"


def _among(files: list[Path]) -> Iterator[tuple[Path, str | None]]:
    files = [f for f in files if not (_OTHER_FIF.search(f.name.lower()) or holds_annotations(f))]
    binary = {f for f in files if suffix(f) in (".xdf", ".xdfz") or format_of(f)}
    continuous = {f for f in binary if not _EPOCHS.search(f.name.lower())} or binary
    taken, n_headers = set(map(stem, continuous)), len(continuous)
    n_parts = sum(f.suffix.lower() in _PARTS for f in files if f not in binary)
    for file in files:
        name, kind = stem(file), suffix(file)
        if file in continuous:
            if name.endswith(".md") and name[:-3] in taken:
                yield file, "EmotivPRO's motion data"
            elif not _is_later_part(file):
                yield file, None
        elif file in binary:
            yield file, "epochs, in a folder that has continuous recordings"
        elif kind in ARRAYS or (kind in TEXT and _is_numbers(file)):
            yield file, _why_not(file, taken)
        elif file.suffix.lower() in _PARTS and name not in taken and n_parts > n_headers:
            yield file, "perhaps the samples of a recording whose header is missing"
        elif _PACKED.fullmatch(file.name.lower()) and ".nii" not in file.suffixes:
            yield file, "packed; unpack it"
        elif file.suffix.lower() in _NOT_READ and name not in taken:
            yield file, "of a format that is not read; export it as EDF"


def _why_not(file: Path, taken: set[str]) -> str | None:
    """Of arrays, and of text that is mostly numbers."""
    if stem(file) in taken:
        return "named like a recording beside it, so taken for its export or its labels"
    if _SIDECAR.fullmatch(stem(file)):
        return "named like a table of events or results; rename it if it is a recording"
    start = _start(file)
    is_short = start.count(b"\n") + start.count(b"\r") < _FEWEST_ROWS and len(start) < 2**13
    return f"text of under {_FEWEST_ROWS} rows" if suffix(file) in TEXT and is_short else None


def _is_later_part(file: Path) -> bool:
    """Its name suggests it, and the first part's links settle it."""
    if not (match := _LATER_PART.fullmatch(file.name)):
        return False
    name = match[1] + match[2] if match[1] else f"{match[3]}{1:0{len(match[4])}}{match[5]}"
    if (first := file.with_name(name)) == file or not first.is_file():
        return False
    if _EPOCHS.search(name):  # whose parts MNE does not list
        return True
    import mne

    try:
        with naming_file_in_errors(first):
            parts = mne.io.read_raw_fif(first, verbose="error").filenames
    except InputError:  # which reading the first part will report
        return False
    return file.name in {Path(part).name for part in parts}


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(2**14).replace(b"\0", b"")


def _is_numbers(file: Path) -> bool:
    if file.suffix.lower() == ".tsv" and _SIDECAR.fullmatch(stem(file)):  # as all of BIDS's are
        return False
    end = (start := _start(file))[len(start) // 2 :]
    letters, digits = (len(re.findall(kind, end)) for kind in (rb"[A-Za-z]", rb"\d"))
    return digits > 2 * letters and not re.search(rb"(?i)onset\W", start[:1024])
