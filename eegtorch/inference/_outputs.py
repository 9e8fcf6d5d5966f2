"""The files written for one recording, and the key of the model that wrote them."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import safetensors.torch

from eegtorch._runtime.files import remove, write_json, write_text
from eegtorch._runtime.folders import LOCKS
from eegtorch._runtime.manifests import MANIFEST_FOLDER, read_manifest
from eegtorch.errors import InputError
from eegtorch.models import Model
from eegtorch.models.internal import describe, stored_weights


class Outputs:
    """The files written for one recording. The manifest is written first, and the table next.

    ``bids_events`` is a second name for the events: the one that SzCORE's evaluator looks for.

    Attributes:
        failure: A note of why the recording could not be used.
        begun: It exists while the recording is worked on, and so outlives a crash.
        review: The folder of what the review page loads for it.
    """

    def __init__(self, folder: Path, name: Path, bids_events: Path | None = None) -> None:
        self.folder, self.name, self._bids_events = folder, name, bids_events
        kinds = "predictions.tsv", "events.tsv", "timeline.png", "annotations.edf", "spelt.txt"
        self.table, self.events, self.picture, self.annotations, self.spelt = (
            folder / f"{name}_{kind}" for kind in kinds
        )
        self._manifest = folder / MANIFEST_FOLDER / f"{name}.json"
        self.failure = self._manifest.with_suffix(".failed")
        digest = hashlib.sha256(os.fsencode(name.as_posix())).hexdigest()[:16]
        self.begun, self.review = folder / LOCKS / digest, folder / "review" / digest

    @classmethod
    def of(cls, table: Path, folder: Path | None = None) -> "Outputs":
        """The files that go with a table of predictions, in that output folder."""
        folder = folder or table.parent
        return cls(folder, Path(str(table.relative_to(folder)).removesuffix("_predictions.tsv")))

    def files(self, model: Model, rule: object) -> list[Path]:
        """The table, and those of a model that finds events, which must not replace others."""
        if model.windowing.frame is not None and not finds_seizures(model, rule):
            return [self.table] if model.regression else [self.table, self.events]
        return [self.table] if rule is None else [self.table, self.events, self.picture]

    def manifest(self) -> dict[str, Any]:
        """Empty if there is none."""
        return read_manifest(self._manifest)

    def claim(self, manifest: dict[str, Any], *, keep_table: bool = False) -> None:
        """Drop what another model or input left, and note what is about to be written."""
        if not keep_table:
            self.table.unlink(missing_ok=True)
        if stored := self.manifest():
            self.spelt.unlink(missing_ok=True)
        if "reference" in stored:
            if self._bids_events is not None and _same_content(self._bids_events, self.events):
                self._bids_events.unlink()
            self.events.unlink(missing_ok=True)
            self.picture.unlink(missing_ok=True)
            remove(self.review)
        if "annotations" in stored:
            self.annotations.unlink(missing_ok=True)
        write_json(self._manifest, manifest)

    def copy_events(self) -> None:
        """Give the events their BIDS name too. Any other table there may be a reference."""
        copy = self._bids_events
        if copy is None or _same_content(copy, self.events):
            return
        if copy.exists():
            warnings.warn(
                f"{copy} holds other events, and is left as it is. The detections are in "
                f"{self.events.name}; for SzCORE's evaluator, choose another output",
                stacklevel=2,
            )
        else:
            write_text(copy, self.events.read_text(encoding="utf-8"))


def finds_seizures(model: Model, rule: object) -> bool:
    """Whether its events are seizures, and so are written and scored as SzCORE does."""
    return rule is not None and (model.windowing.frame is None or model.classes[1:] == ["sz"])


def _same_content(a: Path, b: Path) -> bool:
    return a.is_file() and b.is_file() and a.read_bytes() == b.read_bytes()


def model_key(model: Model, options: object) -> str:
    """The same for the same model and options."""
    about = (
        model.channels,
        model.sfreq,
        model.classes,
        model.windowing,
        model.derives_montage,
        model.alignment,
        *model.windowing._extras().items(),
        *filter(None, [model.adaptation, model.regression, model.missing_channels]),
    )
    try:  # without the defaults, so that a stage which gains an argument keeps its key
        structure = json.dumps(describe(model.pipeline, defaults=False))
    except InputError:  # a model need not be one that can be saved
        structure = repr(model.pipeline)
    digest = hashlib.sha256(repr((about, structure, options)).encode())
    digest.update(safetensors.torch.save(stored_weights(model)))
    return digest.hexdigest()
