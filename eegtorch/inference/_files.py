"""One model on a file or a folder, with a table for each recording."""

import os
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from eegtorch.core._files import check_writable, write_text
from eegtorch.data import find_recordings, read_recording
from eegtorch.data._reading import stem
from eegtorch.errors import InputError
from eegtorch.inference._prediction import check_options, predict
from eegtorch.inference._table import table
from eegtorch.models import Model


def predict_files(
    model: Model,
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    cues: Sequence[str] | None = None,
    step: float | None = None,
    batch_size: int = 256,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Path]:
    """Write ``<stem>_predictions.tsv`` for each recording, and return the tables' paths.

    Subfolders of ``source`` are repeated under ``output``. A recording that cannot be used does
    not stop the others: the error, naming each such file, comes at the end.

    Args:
        model: As for :func:`predict`, like ``cues``, ``step`` and ``batch_size``.
        source: A recording, or a folder that is searched for them.
        output: The folder to write to.
        cues: Event labels to classify, in place of the model's.
        step: Seconds between sliding windows, in place of cues.
        batch_size: Windows classified at once.
        overwrite: Replace tables that exist.
        progress: Show a progress bar if there are several files.
    """
    check_options(cues, step, batch_size)
    tables = _destinations(Path(source), Path(output), overwrite)
    failures = []
    for path, file in tqdm(tables.items(), unit="file", disable=not progress or len(tables) < 2):
        try:
            found = predict(
                model, read_recording(file), cues=cues, step=step, batch_size=batch_size
            )
        except InputError as error:
            failures.append(error)
            continue
        columns = found.onset, found.duration, found.labels, *found.probabilities.T.tolist()
        header = ["onset", "duration", "label", *found.classes]
        write_text(path, table(header, zip(*columns, strict=True)))
    if failures and len(tables) == 1:
        raise failures[0]
    if failures:
        raise InputError(
            f"{len(failures)} of {len(tables)} recordings could not be used, and the tables of "
            f"the rest are in {output}:" + "".join(f"\n  {failure}" for failure in failures)
        )
    return list(tables)


def _destinations(source: Path, output: Path, overwrite: bool) -> dict[Path, Path]:
    tables: dict[Path, Path] = {}
    for file in find_recordings(source):
        below = file.parent.relative_to(source) if source.is_dir() else Path()
        path = output / below / f"{stem(file)}_predictions.tsv"
        if tables.setdefault(path, file) != file:
            raise InputError(f"{tables[path]} and {file} would both write {path}; rename one")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another output, or pass overwrite=true")
    check_writable(output)
    return tables
