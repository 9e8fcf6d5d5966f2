"""What made each result in an output folder, so that an interrupted command can go on."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegtorch.errors import InputError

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


def is_a_models_table(events: Path) -> bool:
    """Return whether ``predict`` wrote this ``NAME_events.tsv``, as its output folder has noted."""
    note = events.resolve().with_name(f"{events.name.removesuffix('_events.tsv')}.json")
    notes = (folder / MANIFEST_FOLDER / note.relative_to(folder) for folder in note.parents)
    return any("reference" in read_manifest(one) for one in notes)


def file_key(path: Path) -> str:
    """The same for a copy of the recording: of its size and its first and last bytes."""
    digest = hashlib.sha256()
    companions = _COMPANIONS + _DATA_OF.get(path.suffix.lower(), ())
    for file in filter(
        os.path.isfile, [path, *map(path.with_suffix, companions), *sorted(path.rglob("*"))]
    ):
        size = file.stat().st_size
        with file.open("rb") as stream:
            digest.update(str(size).encode() + stream.read(_SAMPLED))
            stream.seek(max(0, size - _SAMPLED))
            digest.update(stream.read())
    return digest.hexdigest()


def is_due(results: Sequence[Path], note: Path, manifest: dict[str, Any], overwrite: bool) -> bool:
    """Whether ``results`` are to be written. Refuses to replace those of other input or options."""
    present = [path for path in results if path.exists()]
    if present and not overwrite and read_manifest(note) != manifest:
        raise InputError(
            f"{present[0]} exists, and is not from this input and these options; choose another "
            "output, or pass overwrite=true"
        )
    return overwrite or len(present) < len(results)
