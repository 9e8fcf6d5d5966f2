"""What a file's name says: its format, and which files beside it belong to it."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from eegtorch._runtime.listings import files_beside
from eegtorch._runtime.manifests import is_a_models_file
from eegtorch.data.io._edf import Layout
from eegtorch.data.io._formats import EXTENSIONS, format_of
from eegtorch.errors import InputError

BINARY = (*EXTENSIONS, ".xdf", ".xdfz")
TEXT = (".csv", ".tsv", ".txt")
ARRAYS = (".npy", ".npz", ".mat")
FORMATS = (*BINARY, *TEXT, *ARRAYS)
_ANNOTATIONS = re.compile(
    r"(.*?)[-_. ]?(hypnogram|annot(?:ations?)?|events|(?:sleep[-_ ]?)?(?:scoring|stages))\.[eb]df",
    re.IGNORECASE,
)
_SLEEP_EDF = re.compile(r"(S[CT]\d{4}[A-Z])\w-(?:PSG|Hypnogram)")  # the last letter is the scorer's


def suffix(path: Path) -> str | None:
    """The format's extension, in lower case."""
    return next((known for known in FORMATS if path.name.lower().endswith(known)), None)


def stem(path: Path) -> str:
    """The file's name without its format's extension."""
    return path.name[: -len(suffix(path) or path.suffix) or None]


def exists(file: Path) -> bool:
    """Whether that file is there. A name made from a long one may be too long, and then is not."""
    return os.path.isfile(file)  # noqa: PTH113


def is_one_recording(path: Path) -> bool:
    """Whether it is a file, or a folder that some format takes for one recording."""
    return path.is_file() or (path.is_dir() and format_of(path) is not None)


def events_tables(path: Path, extension: str = ".tsv") -> list[Path]:
    """Where a recording's table of events may be."""
    names = dict.fromkeys([re.sub(r"_i?eeg$", "", stem(path)), stem(path)])
    return [path.with_name(f"{name}_events{extension}") for name in names]


def saved_by_mne(path: Path, kind: str) -> Path | None:
    """The recording's ``NAME-annot.fif`` or ``NAME-eve.fif``, if it has one."""
    names = dict.fromkeys([re.sub(r"[-_](raw|eeg)$", "", stem(path)), stem(path)])
    files = (path.with_name(f"{name}{mark}{kind}.fif") for name in names for mark in "-_")
    return next(filter(exists, files), None)


def holds_annotations(file: Path) -> bool:
    """Whether it is an EDF+ file of annotations alone, by its name and then by its header."""
    if not (match := _ANNOTATIONS.fullmatch(file.name)):
        return False
    try:
        return match[2].lower() == "hypnogram" or not Layout(file).has_signals
    except (OSError, ValueError):  # it is then taken for a recording, whose reader says why not
        return False


def annotation_files(path: Path) -> list[Path]:
    """Those beside a recording that are named after it, such as its hypnogram."""

    def key(name: str) -> str:
        match = _SLEEP_EDF.match(name)
        return match[1] if match else re.sub(r"[-_ ](psg|i?eeg|raw)$", "", name, flags=re.I)

    own = key(stem(path))
    return [
        file
        for file in files_beside(path, own)
        if (match := _ANNOTATIONS.fullmatch(file.name))
        and own in (key(file.name), key(match[1]))
        and file != path
        and holds_annotations(file)
        and not is_a_models_file(file)
    ]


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
        cause = f"{type(error).__name__}: {error}"
        remedy = "check that it is whole and that its extension matches its format"
        if isinstance(error, FileNotFoundError):
            remedy = "a file that belongs to it is missing, so put that beside it"
        elif isinstance(error, PermissionError):
            remedy = "ask for the permission to read it"
        elif path.is_file() and not path.stat().st_size:
            cause, remedy = "it is empty", "copy it again"
        raise InputError(f"{path} cannot be read ({cause}); {remedy}") from error
