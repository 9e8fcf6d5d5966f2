"""What BIDS says of a folder: which files are EEG, and which sidecars apply to each."""

import re
from pathlib import Path

from eegtorch._runtime.listings import files_beside
from eegtorch._runtime.text import is_missing, read_table
from eegtorch.core.channels import channel_key
from eegtorch.data.io._options import ChannelRow
from eegtorch.errors import InputError

_NAME = re.compile(r"((?:[a-zA-Z]+-[a-zA-Z0-9+]+_)*)([a-zA-Z0-9]+)\..*")
_SIGNALS = ("eeg", "ieeg")
_OTHER_MODALITIES = {
    *("anat", "beh", "dwi", "emg", "fmap", "func", "meg", "micr", "motion", "mrs", "nirs"),
    *("perf", "pet"),
}


def in_data_set(files: list[Path]) -> list[Path]:
    """Without those that lie in a BIDS data set and are not its EEG.

    A data set without EEG files keeps its MEG files, which may hold EEG channels.
    """
    roots = {folder: _root(folder) for folder in {file.parent for file in files}}
    with_eeg = {roots[file.parent] for file in files if _kind(file) in _SIGNALS}
    with_subjects = {roots[file.parent] for file in files if _lies_with_a_subject(file)}

    def is_wanted(file: Path) -> bool:
        root, kind = roots[file.parent], _kind(file)
        if root is None:
            return not (
                _is_named_for_a_subject(file) and file.parent.name in _OTHER_MODALITIES - {"meg"}
            )
        if root not in with_eeg:
            return root not in with_subjects or _lies_with_a_subject(file)
        return (
            _is_named_for_a_subject(file)
            and kind in _SIGNALS
            and file.parent.name not in _OTHER_MODALITIES
        )

    return list(filter(is_wanted, files))


def sidecar(path: Path, kind: str) -> Path | None:
    """The table that applies by inheritance: the nearest whose entities the recording all has."""
    if not _is_named_for_a_subject(path) or (own := _entities(path)) is None:
        return None
    folders = [path.absolute().parent]
    root = _root(folders[0])
    # Without a description, the data set begins above the subject's folder.
    depth = next((k for k, f in enumerate(path.absolute().parents) if f.name[:4] == "sub-"), -1)
    while folders[-1] != root and (root is not None or len(folders) <= depth + 1):
        folders.append(folders[-1].parent)
    for folder in folders:
        found = {
            file: entities
            for file in files_beside(folder / path.name, ending=f"{kind}.tsv")
            if _kind(file) == kind and (entities := _entities(file)) is not None and entities <= own
        }
        if found:
            return max(sorted(found), key=lambda file: len(found[file]))
    return None


def read_channels(file: Path) -> dict[str, ChannelRow]:
    """A ``channels.tsv``, by :func:`channel_key`."""
    rows = {}
    for row in read_table(file, "name"):
        if "name" not in row:
            raise InputError(f"{file} has no column name; add it")
        kind = "" if is_missing(row.get("type", "")) else row["type"].lower()
        rows[channel_key(row["name"])] = ChannelRow(kind, row.get("status", "").lower() == "bad")
    return rows


def _root(folder: Path) -> Path | None:
    """Of the data set that ``folder`` is, or lies in. A folder of derivatives stands alone."""
    folder = folder.absolute()
    for above in (folder, *folder.parents):
        if (above / "dataset_description.json").is_file():
            return above
        if above.name in ("derivatives", "sourcedata"):
            break
    return None


def _lies_with_a_subject(file: Path) -> bool:
    return any(folder.name.startswith("sub-") for folder in file.absolute().parents)


def _is_named_for_a_subject(file: Path) -> bool:
    return file.name.startswith("sub-")


def _kind(file: Path) -> str | None:
    match = _NAME.fullmatch(file.name)
    return match[2].lower() if match else None


def _entities(file: Path) -> set[str] | None:
    match = _NAME.fullmatch(file.name)
    return set(filter(None, match[1].split("_"))) if match else None
