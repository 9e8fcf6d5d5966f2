"""What made each table in an output folder, so that an interrupted command can go on."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors.torch

from eegtorch.core._files import write_json
from eegtorch.errors import InputError
from eegtorch.models import Model
from eegtorch.models._description import describe
from eegtorch.models._storage import stored_weights

FOLDER = ".receipts"
_SAMPLED = 2**20  # bytes of a file's start and of its end; hashing days of EEG would take minutes
_COMPANIONS = (".eeg", ".vmrk", ".fdt")


class Outputs:
    """The files written for one recording. The receipt is written first, and the table last."""

    def __init__(self, folder: Path, name: Path) -> None:
        self.table, self.events, self.picture = (
            folder / f"{name}_{kind}" for kind in ("predictions.tsv", "events.tsv", "timeline.png")
        )
        self._receipt = folder / FOLDER / f"{name}.json"

    def files(self, with_events: bool) -> list[Path]:
        """The table, and those of a seizure model."""
        return [self.table, self.events, self.picture] if with_events else [self.table]

    def receipt(self) -> dict[str, Any]:
        """Empty if there is none."""
        return read_receipt(self._receipt)

    def claim(self, receipt: dict[str, Any]) -> None:
        """Drop what another model or input left, and note what is about to be written."""
        self.table.unlink(missing_ok=True)
        if "reference" in self.receipt():
            self.events.unlink(missing_ok=True)
            self.picture.unlink(missing_ok=True)
        write_json(self._receipt, receipt)


def read_receipt(path: Path) -> dict[str, Any]:
    """Empty if there is none."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def model_key(model: Model, options: object) -> str:
    """The same for the same model and options."""
    about = (
        model.channels,
        model.sfreq,
        model.classes,
        model.windowing,
        model.derives_montage,
        model.alignment,
    )
    try:  # without the defaults, so that a stage which gains an argument keeps its key
        structure = json.dumps(describe(model.pipeline, defaults=False))
    except InputError:  # a model need not be one that can be saved
        structure = repr(model.pipeline)
    digest = hashlib.sha256(repr((about, structure, options)).encode())
    digest.update(safetensors.torch.save(stored_weights(model)))
    return digest.hexdigest()


def file_key(path: Path) -> str:
    """The same for a copy of the recording: of its size and its two ends."""
    digest = hashlib.sha256()
    for file in filter(Path.is_file, [path, *map(path.with_suffix, _COMPANIONS)]):
        size = file.stat().st_size
        with file.open("rb") as stream:
            digest.update(str(size).encode() + stream.read(_SAMPLED))
            stream.seek(max(0, size - _SAMPLED))
            digest.update(stream.read())
    return digest.hexdigest()
