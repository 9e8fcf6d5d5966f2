"""Labels from a recording's folder, from ``participants.tsv``, or from a column of its events."""

import dataclasses
import math
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import torch

from eegtorch._runtime.notices import notify
from eegtorch._runtime.text import is_missing, number, split_unit
from eegtorch.data._channels import listed
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import Event
from eegtorch.data._trials import Trials
from eegtorch.data.datasets._corpora import Folder
from eegtorch.data.datasets._subjects import as_list
from eegtorch.data.io._beside import events_table
from eegtorch.data.io._events import column_by_onset
from eegtorch.data.io._tables import rows_with_units
from eegtorch.errors import InputError, choices

Names = Sequence[str | int] | Mapping[str | int, str | int]
FOLDER = "folder"
_PERSON = ("participant_id", "participant", "subject_id", "subject", "id")


def class_names(given: Names | None) -> dict[str, str]:
    """The class of each label."""
    if isinstance(given, Mapping):
        return {str(label): str(name) for label, name in given.items()}
    return {str(label): str(label) for label in as_list(given or [])}


class Target:
    """Finds the value of ``name`` for each trial, and makes classes or numbers of the values.

    Attributes:
        by_event: Whether it is a column of the events tables, which differs from trial to trial.
    """

    def __init__(
        self, name: str, folders: Sequence[Folder], classes: Names | None, regression: bool
    ) -> None:
        if regression and classes is not None:
            raise InputError("a quantity has no classes; pass classes or regression=true, not both")
        self._name, self._classes, self._regression = str(name), class_names(classes), regression
        self._column = split_unit(self._name.lower())[0].replace(" ", "_")
        self._runs = {file: one.run(file) for one in folders for file in one.owners}
        self._of_events: dict[str, list[tuple[float, str]]] = {}
        found = [self._by_recording(one.owners, one.base) for one in folders]
        self._of_runs = {run: value for values, _ in found for run, value in values.items()}
        poorest = min(range(len(folders)), key=lambda k: len(found[k][0]))
        base, known = folders[poorest].base, found[poorest][1]
        if 0 < len(self._of_runs) < len(self._runs):
            raise InputError(
                f"{base} has no participants.tsv with {name}, as the others do; add it"
            )
        self.by_event = not self._of_runs
        for table in filter(None, map(events_table, self._runs)) if self.by_event else ():
            known += [
                key for row in rows_with_units(table, "onset", "start", "time")[:1] for key in row
            ]
        if self.by_event and self._column not in known:
            raise InputError(
                f"target={name} is no column of a participants.tsv in {base} or of the recordings' "
                f"events tables; {choices(name, [FOLDER, *dict.fromkeys(known)])}"
            )
        if not self.by_event:  # these values are known before anything is read
            self._labels(np.array(list(self._of_runs.values())))

    def _by_recording(
        self, owners: Mapping[Path, str], base: Path
    ) -> tuple[dict[str, str], list[str]]:
        """The value of each run if it has one; and the columns that there are."""
        if self._name == FOLDER:
            paths = {file: file.relative_to(base) for file in owners}
            if loose := [path for path in paths.values() if len(path.parts) == 1]:
                raise InputError(
                    f"target=folder takes each recording's class from its folder, but {loose[0]} "
                    f"lies directly in {base}; move it, or leave it out with pattern"
                )
            return {self._runs[file]: path.parts[0] for file, path in paths.items()}, []
        tables = (base / f"participants{kind}" for kind in (".tsv", ".csv"))
        table = next(filter(Path.is_file, tables), None)
        rows = [] if table is None else rows_with_units(table, *_PERSON)
        if not rows or self._column not in rows[0]:
            return {}, list(rows[0]) if rows else []
        values: dict[str, str] = {}
        for row in rows:
            person = next(row[key][0] for key in _PERSON if key in row).removeprefix("sub-")
            if person and values.setdefault(person, row[self._column][0]) != row[self._column][0]:
                raise InputError(f"{table} gives {person} two values of {self._name}; keep one")
        people = {file: owner.removeprefix("sub-") for file, owner in owners.items()}
        if absent := sorted({owners[file] for file in owners if people[file] not in values}):
            raise InputError(
                f"{table} has no row for {', '.join(absent[:8])}; add them, choose others with "
                "subjects, or say what names a person with subject_pattern"
            )
        return {self._runs[file]: values[person] for file, person in people.items()}, []

    def wanted(self, files: Sequence[Path]) -> list[Path]:
        """Without those whose own value is missing, or is none of the classes."""
        if self.by_event:
            return list(files)
        values = {file: self._of_runs[self._runs[file]] for file in files}
        if blank := [self._runs[file] for file, value in values.items() if self._is_blank(value)]:
            warnings.warn(
                f"left out {len(blank)} recordings without a value of {self._name}, such as "
                f"{listed(blank)}",
                stacklevel=3,
            )
        self._announce_unused(values.values(), "recordings")
        return [file for file, value in values.items() if self._is_used(value)]

    def _announce_unused(self, values: Iterable[str], what: str) -> None:
        if unused := [v for v in values if not (self._is_used(v) or self._is_blank(v))]:
            names = listed(sorted(set(unused)))
            notify(f"left out {len(unused)} {what} whose {self._name} is not in classes: {names}")

    def note(self, file: Path, recording: LazyRecording) -> None:
        """Read a recording's events table, if the values are there."""
        if self.by_event:
            table = events_table(file)
            found = [] if table is None else column_by_onset(table, self._column, recording.start)
            moved = recording._past_joins([Event(onset, 0.0, value) for onset, value in found])
            self._of_events[self._runs[file]] = [(event.onset, event.label) for event in moved]

    def labelled(self, trials: Trials) -> Trials:
        """With these labels in place of their own. A trial that has none is left out."""
        values = np.array([self._value(trials, k) for k in range(len(trials))])
        if blank := sum(map(self._is_blank, values)):
            warnings.warn(f"left out {blank} trials without a value of {self._name}", stacklevel=3)
        kept, y, classes = self._labels(values)
        self._announce_unused(values.tolist(), "trials")
        trials = trials if kept.all() else trials[kept]
        return dataclasses.replace(trials, y=y, classes=classes, regression=self._regression)

    def _value(self, trials: Trials, k: int) -> str:
        if not self.by_event:
            return self._of_runs[trials.run[k]]
        cue, rows = trials.onset[k] - trials.windowing.offset, self._of_events[trials.run[k]]
        found = {value for onset, value in rows if abs(onset - cue) < 1.01 / trials.sfreq}
        if len(found) > 1:
            raise InputError(
                f"the events of {trials.run[k]} give {self._name} the values {sorted(found)} at "
                f"{cue:g} s; keep one"
            )
        return found.pop() if found else ""

    def _is_blank(self, value: str) -> bool:
        """A class may well be called ``none``."""
        return is_missing(value) and value not in self._classes

    def _is_used(self, value: str) -> bool:
        return value in self._classes if self._classes else not self._is_blank(value)

    def _labels(self, values: np.ndarray) -> tuple[np.ndarray, torch.Tensor, list[str]]:
        """Which of them are used, their ``y``, and the classes."""
        found = sorted({value for value in values.tolist() if not self._is_blank(value)})
        for name in self._classes:
            if name not in found:
                raise InputError(f"nothing has {self._name}={name}; {choices(name, found)}")
        spellings: dict[str, str] = {}
        for value in found if not self._regression else ():
            other = spellings.setdefault(
                unicodedata.normalize("NFKC", value).casefold().rstrip("."), value
            )
            if other != value and not {other, value} <= self._classes.keys():
                raise InputError(
                    f"{self._name} has both {other} and {value}; spell them alike, or name each in "
                    f"classes, as in {{{other}:{other},{value}:{other},...}}"
                )
        kept = np.array([self._is_used(value) for value in values.tolist()])
        text = [value for value in found if not math.isfinite(number(value))]
        if self._regression and text:
            raise InputError(
                f"{self._name} has the value {text[0]}, which is no number; mend it, write n/a, or "
                "leave regression out"
            )
        names = self._classes or {value: value for value in found}
        if len(classes := list(dict.fromkeys(names.values()))) < 2:
            raise InputError(
                f"{self._name} is only {', '.join(classes) or 'missing'}, so there is nothing to "
                "tell apart; choose another target, or more classes or subjects"
            )
        if self._regression:
            return kept, torch.tensor([number(value) for value in values[kept]]), [self._name]
        if not self._classes and not text and len(found) > max(2, min(10, kept.sum() / 4)):
            raise InputError(
                f"{self._name} holds {len(found)} different numbers, so it looks like a quantity; "
                "pass regression=true, or list the classes"
            )
        return kept, torch.tensor([classes.index(names[v]) for v in values[kept]]), classes
