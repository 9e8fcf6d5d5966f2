"""The files written for one recording, and the key of the model that wrote them."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors.torch

from eegtorch._runtime.files import write_json
from eegtorch._runtime.manifests import MANIFEST_FOLDER, read_manifest
from eegtorch.errors import InputError
from eegtorch.models import Model
from eegtorch.models.internal import describe, stored_weights


class Outputs:
    """The files written for one recording. The manifest is written first, and the table last."""

    def __init__(self, folder: Path, name: Path) -> None:
        self.table, self.events, self.picture = (
            folder / f"{name}_{kind}" for kind in ("predictions.tsv", "events.tsv", "timeline.png")
        )
        self._manifest = folder / MANIFEST_FOLDER / f"{name}.json"

    def files(self, with_events: bool) -> list[Path]:
        """The table, and those of a seizure model."""
        return [self.table, self.events, self.picture] if with_events else [self.table]

    def manifest(self) -> dict[str, Any]:
        """Empty if there is none."""
        return read_manifest(self._manifest)

    def claim(self, manifest: dict[str, Any]) -> None:
        """Drop what another model or input left, and note what is about to be written."""
        self.table.unlink(missing_ok=True)
        if "reference" in self.manifest():
            self.events.unlink(missing_ok=True)
            self.picture.unlink(missing_ok=True)
        write_json(self._manifest, manifest)


def model_key(model: Model, options: object) -> str:
    """The same for the same model and options."""
    about = (
        model.channels,
        model.sfreq,
        model.classes,
        model.windowing,
        model.derives_montage,
        model.alignment,
        *model.windowing._corrections().items(),
    )
    try:  # without the defaults, so that a stage which gains an argument keeps its key
        structure = json.dumps(describe(model.pipeline, defaults=False))
    except InputError:  # a model need not be one that can be saved
        structure = repr(model.pipeline)
    digest = hashlib.sha256(repr((about, structure, options)).encode())
    digest.update(safetensors.torch.save(stored_weights(model)))
    return digest.hexdigest()
