"""What the commands that go through a folder of recordings share."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from eegtorch.data.io._paths import stem
from eegtorch.errors import InputError


def result_names(files: Iterable[Path], source: Path) -> dict[Path, Path]:
    """For each file, how its results' paths begin, below the output folder."""
    owners: dict[Path, Path] = {}
    for file in files:
        name = (file.parent.relative_to(source) if source.is_dir() else Path()) / stem(file)
        if (other := owners.setdefault(name, file)) != file:
            raise InputError(
                f"{other} and {file} would both write the results of {name}; rename one"
            )
    return {file: name for name, file in owners.items()}


def failure_message(file: Path, error: InputError) -> str:
    """The message, with the file's name in it."""
    return str(error) if str(file) in str(error) else f"{file}: {error}"


def raise_failures(failures: Sequence[str], n_files: int, output: Path) -> None:
    """One error for all the recordings that could not be used, if there are any."""
    if failures and n_files == 1:
        raise InputError(failures[0])
    if failures:
        raise InputError(
            f"{len(failures)} of {n_files} recordings could not be used, and the tables of "
            f"the rest are in {output}:" + "".join(f"\n  {failure}" for failure in failures)
        )
