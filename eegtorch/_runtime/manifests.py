"""What made each result in an output folder, so that an interrupted command can go on."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

MANIFEST_FOLDER = ".receipts"  # a part of the output's format, so it keeps this name
_SAMPLED = 2**20  # bytes of a file's start and of its end; hashing days of EEG would take minutes
_COMPANIONS = (".eeg", ".vmrk", ".fdt")
_DATA_OF = {".lay": (".dat",), ".data": (".head",)}


def read_manifest(path: Path) -> dict[str, Any]:
    """Empty if there is none."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def is_a_models_file(file: Path) -> bool:
    """Whether ``predict`` wrote this ``_events.tsv`` or ``_annotations.edf``, as it has noted."""
    name, _, kind = file.name.rpartition("_")
    note = file.resolve().with_name(f"{name}.json")
    notes = (folder / MANIFEST_FOLDER / note.relative_to(folder) for folder in note.parents)
    key = {"events.tsv": "reference", "annotations.edf": "annotations"}.get(kind)
    return any(key in read_manifest(one) for one in notes)


def _parts(path: Path) -> list[Path]:
    companions = _COMPANIONS + _DATA_OF.get(path.suffix.lower(), ())
    files = [path, *map(path.with_suffix, companions), *sorted(path.rglob("*"))]
    return list(filter(os.path.isfile, files))


def file_stamp(path: Path) -> list[int]:
    """When the files were last changed that are too long for :func:`file_key` to read whole."""
    return [int(s.st_mtime) for file in _parts(path) if (s := file.stat()).st_size > 2 * _SAMPLED]


def file_key(path: Path) -> str:
    """The same for a copy of the recording: of its size and its first and last bytes."""
    digest = hashlib.sha256()
    for file in _parts(path):
        size = file.stat().st_size
        with file.open("rb") as stream:
            digest.update(str(size).encode() + stream.read(_SAMPLED))
            stream.seek(max(0, size - _SAMPLED))
            digest.update(stream.read())
    return digest.hexdigest()
