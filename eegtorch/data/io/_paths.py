"""Tell recordings from the other files in a folder."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from eegtorch.errors import InputError, MissingFileError

BINARY = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz")
TEXT = (".csv", ".tsv", ".txt")
ARRAYS = (".npy", ".npz", ".mat")
FORMATS = (*BINARY, *TEXT, *ARRAYS)
# FIF also holds events, covariances and more, which MNE's naming convention tells apart.
_OTHER_FIF = re.compile(r"[-_](eve|annot|cov|ave|fwd|inv|ica|proj|trans|src|bem|sol)\.fif")
_EPOCHS = re.compile(r"[-_]epo\.fif")
_SIDECAR = re.compile(
    r"(.*[-_. ])?(events?|markers|labels|annotations|channels|electrodes|participants|scans"
    r"|sessions"
    r"|predictions|features|trials|hypnogram|physio|beh)",
    re.IGNORECASE,
)
_FEWEST_ROWS = 64


def suffix(path: Path) -> str | None:
    """The format's extension, in lower case."""
    return next((known for known in FORMATS if path.name.lower().endswith(known)), None)


def stem(path: Path) -> str:
    """The file's name without its format's extension."""
    return path.name[: -len(suffix(path) or path.suffix) or None]


def events_tables(path: Path, extension: str = ".tsv") -> list[Path]:
    """Where a recording's table of events may be."""
    names = dict.fromkeys([re.sub(r"_i?eeg$", "", stem(path)), stem(path)])
    return [path.with_name(f"{name}_events{extension}") for name in names]


@contextlib.contextmanager
def naming_file_in_errors(path: Path) -> Iterator[None]:
    """Make whatever goes wrong an error that names the file."""
    try:
        yield
    except MemoryError:
        raise
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise type(error)(f"{path}: {error}") from error
    except Exception as error:  # other libraries' parsers raise every kind on a damaged file
        if isinstance(error, Warning):
            raise
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {error}); check that it is whole "
            "and that its extension matches its format"
        ) from error


def find_recordings(path: str | os.PathLike[str]) -> list[Path]:
    """The file itself, or every recording in the folder and below it, sorted.

    Passed over are hidden files, BIDS's ``derivatives`` and ``sourcedata``, tables of events and
    the like, text that is not mostly numbers, and exports that lie beside their original.
    """
    path = Path(path)
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise MissingFileError(f"{path} does not exist; give a recording or a folder of them")
    found, seen = [], set()
    for folder, subfolders, names in os.walk(path, followlinks=True):
        seen.add(Path(folder).resolve())
        subfolders[:] = [
            name
            for name in sorted(subfolders)
            if name[0] != "."
            and name not in ("derivatives", "sourcedata")
            and Path(folder, name).resolve() not in seen
        ]
        found += _among([Path(folder, name) for name in names if name[0] != "."])
    if not found:
        raise MissingFileError(
            f"{path} holds no recordings; give a folder with {', '.join(FORMATS)} files"
        )
    return sorted(found)


def _among(files: list[Path]) -> list[Path]:
    binary = [
        f
        for f in files
        if suffix(f) in BINARY
        and not _OTHER_FIF.search(f.name.lower())
        and not f.stem.lower().endswith("hypnogram")
    ]
    binary = [f for f in binary if not _EPOCHS.search(f.name.lower())] or binary
    taken = set(map(stem, binary))
    others = [f for f in files if stem(f) not in taken and not _SIDECAR.fullmatch(stem(f))]
    return binary + [
        f for f in others if suffix(f) in ARRAYS or (suffix(f) in TEXT and _is_numbers(f))
    ]


def _is_numbers(file: Path) -> bool:
    with file.open("rb") as stream:
        start = stream.read(2**14).replace(b"\0", b"")
    if start.count(b"\n") + start.count(b"\r") < _FEWEST_ROWS and len(start) < 2**13:
        return False
    end = start[len(start) // 2 :]
    letters, digits = (len(re.findall(kind, end)) for kind in (rb"[A-Za-z]", rb"\d"))
    return digits > 2 * letters and not re.search(rb"(?i)onset\W", start[:1024])
