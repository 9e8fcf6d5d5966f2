"""What made each result in an output folder, so that an interrupted command can go on."""

import hashlib
import json
from pathlib import Path
from typing import Any

MANIFEST_FOLDER = ".receipts"  # a part of the output's format, so it keeps this name


_SAMPLED = 2**20  # bytes of a file's start and of its end; hashing days of EEG would take minutes


_COMPANIONS = (".eeg", ".vmrk", ".fdt")


def read_manifest(path: Path) -> dict[str, Any]:
    """Empty if there is none."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def file_key(path: Path) -> str:
    """The same for a copy of the recording: of its size and its first and last bytes."""
    digest = hashlib.sha256()
    for file in filter(Path.is_file, [path, *map(path.with_suffix, _COMPANIONS)]):
        size = file.stat().st_size
        with file.open("rb") as stream:
            digest.update(str(size).encode() + stream.read(_SAMPLED))
            stream.seek(max(0, size - _SAMPLED))
            digest.update(stream.read())
    return digest.hexdigest()
