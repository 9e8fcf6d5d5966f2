"""The formats that MNE reads, described as data."""

import re
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple


class Format(NamedTuple):
    """One of MNE's readers, and the files that it is for.

    Attributes:
        extension: In lower case.
        reader: Its name in ``mne.io``, after ``read_raw_``.
        unit: That in which such files keep their numbers, unless one says otherwise.
        start: If the extension has other uses: how the file begins, ...
        beside: ... or the extension of a file that lies beside it.
        is_folder: Whether a recording is a folder.
        holds: If such a folder has no extension, a glob for its files.
        options: Further arguments of the reader.
    """

    extension: str
    reader: str
    unit: str = "uV"
    start: bytes = b""
    beside: str = ""
    is_folder: bool = False
    holds: str = ""
    options: Mapping[str, Any] = MappingProxyType({})


FORMATS = (
    Format(".edf", "edf"),
    Format(".bdf", "bdf"),
    Format(".gdf", "gdf"),
    Format(".vhdr", "brainvision"),
    Format(".ahdr", "brainvision"),
    Format(".set", "eeglab"),
    Format(".fif", "fif", "V"),
    Format(".fif.gz", "fif", "V"),
    Format(".cnt", "ant", start=b"RIFF|RF64"),
    Format(".cnt", "cnt"),
    Format(".mff", "egi", is_folder=True, options={"events_as_annotations": True}),
    Format(".raw", "egi", start=b"\0\0\0[\2-\7]", options={"events_as_annotations": True}),
    Format(".eeg", "nihon", start=rb"(EEG|QI|DAE)-\d"),
    Format(".cdt", "curry"),
    Format(".dat", "bci2k", start=rb"BCI2000V|HeaderLen", options={"preload": True}),
    Format(".dat", "curry", beside=".dap"),
    Format(".lay", "persyst"),
    Format(".data", "nicolet", beside=".head", options={"ch_type": "eeg"}),
    Format(".nxe", "eximia"),
    Format(".nedf", "nedf"),
    *(Format(f".ns{k}", "nsx") for k in range(1, 7)),
    Format(".mefd", "mef", is_folder=True),
    Format(".ds", "ctf", "V", is_folder=True),
    Format(".sqd", "kit", "V"),
    Format(".con", "kit", "V"),
    Format("", "neuralynx", is_folder=True, holds="*.ncs"),
)
EXTENSIONS = tuple(dict.fromkeys(one.extension for one in FORMATS if one.extension))


def format_of(path: Path) -> Format | None:
    """None if it is in none of them."""
    for one in FORMATS:
        if path.name.lower().endswith(one.extension) and one.is_folder == path.is_dir():
            if one.holds and not any(path.glob(one.holds)):
                continue
            companions = (path.with_suffix(end) for end in (one.beside, one.beside.upper()))
            if (not one.beside or any(map(Path.exists, companions))) and _begins(path, one.start):
                return one
    return None


def _begins(path: Path, pattern: bytes) -> bool:
    if not pattern:
        return True
    with path.open("rb") as stream:
        return re.match(pattern, stream.read(32)) is not None
