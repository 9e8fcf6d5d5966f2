"""The verdicts that a reviewer saved from a scan's page, as labels."""

import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from eegtorch._runtime.notices import notify
from eegtorch._runtime.text import is_missing, number, read_table
from eegtorch.core.events import Span, merged
from eegtorch.data._channels import listed
from eegtorch.data._recording import Event
from eegtorch.data.io._many_files import printable
from eegtorch.errors import InputError, MissingFileError

VERDICTS_FILE = "verdicts.tsv"
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")  # or is that a decimal comma?
_COLUMNS = ("recording", "onset", "duration", "eventtype", "verdict")


class Reviewed(NamedTuple):
    """The verdicts on one recording. All other time, like the rejected events, is background."""

    accepted: list[Event]
    undecided: list[Span]

    def seizures(self, known: list[Span] | None) -> list[Span]:
        """Return the accepted events together with those that other labels give."""
        return merged([*(known or []), *((a, a + length) for a, length, _ in self.accepted)])


def read_verdicts(
    table: str | os.PathLike[str] | None, root: Path, files: Sequence[Path]
) -> dict[Path, Reviewed]:
    """Return the verdicts on those of ``files`` that have any; by default from ``root``'s table."""
    if table is None and not (root / VERDICTS_FILE).is_file():
        return {}
    if not (table := Path(table or root / VERDICTS_FILE)).is_file():
        raise MissingFileError(f"{table} does not exist; give the table that review.html saved")
    by_name = _by_recording(table)
    # The scan may have begun at this folder, or at one above it.
    paths, root = [Path(os.path.abspath(f)) for f in files], Path(os.path.abspath(root))  # noqa: PTH100
    options = [
        {
            file: name
            for file, path in zip(files, paths, strict=True)
            if path.is_relative_to(base)
            and (name := printable(path.relative_to(base).as_posix())) in by_name
        }
        for base in (root, *root.parents)
    ]
    if not (names := max(options, key=len)):
        warnings.warn(
            f"{table} names none of the recordings in {root}, but {listed(list(by_name))}; give "
            "the folder that was scanned",
            stacklevel=2,
        )
    else:
        notify(f"{table} has verdicts on {len(names)} of {len(files)} recordings")
    return {file: by_name[name] for file, name in names.items()}


def _by_recording(table: Path) -> dict[str, Reviewed]:
    found: dict[str, Reviewed] = {}
    judged = set()
    for row in read_table(table, "recording"):
        if absent := [name for name in _COLUMNS if name not in row]:
            raise InputError(f"{table} has no column {absent[0]}; save it again from review.html")
        name = row["recording"].removeprefix("'")  # which keeps a spreadsheet from running it
        onset, duration = number(row["onset"]), number(row["duration"])
        verdict = "open" if is_missing(row["verdict"]) else row["verdict"].lower()
        is_timed = onset >= 0 and duration > 0 and math.isfinite(onset + duration)
        is_timed &= not any(_GROUPED.fullmatch(row[key]) for key in ("onset", "duration"))
        if not is_timed or verdict not in ("accepted", "rejected", "open"):
            raise InputError(
                f"{table} has the row {list(row.values())}; each needs an onset and a duration in "
                "seconds, without thousands marks, and the verdict accepted, rejected or open"
            )
        own = found.setdefault(name, Reviewed([], []))
        if verdict == "open":
            own.undecided.append((onset, onset + duration))
            continue
        judged.add(name)
        if verdict == "accepted":
            own.accepted.append(Event(onset, duration, row["eventtype"]))
    return {name: own for name, own in found.items() if name in judged}
