"""Several corpora read as one, with their subjects kept apart."""

import os
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from eegtorch.data._channels import listed
from eegtorch.data.datasets._subjects import (
    announce_long_reading,
    as_list,
    find_subjects,
    refuse_one_guessed_person,
    warn_of_doubtful_subjects,
    warn_of_numbered_namesakes,
)
from eegtorch.data.io._paths import is_one_recording
from eegtorch.errors import InputError, choices

Roots = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Corpus(NamedTuple):
    """A folder and the subjects wanted of it. One that is read on its own has no name."""

    root: Path
    name: str | None
    subjects: Sequence[str | int] | None

    def qualified(self, name: str) -> str:
        """Of a subject or a run: distinct from those of other corpora."""
        return name if self.name is None else f"{self.name}/{name}"


class Folder(NamedTuple):
    """A corpus's files with their subjects, and the folder from which their names count."""

    corpus: Corpus
    owners: dict[Path, str]
    base: Path

    def run(self, file: Path) -> str:
        """Return the name of one of its recordings."""
        return self.corpus.qualified(file.relative_to(self.base).as_posix())


def corpora_of(root: Roots, subjects: Sequence[str | int] | None) -> list[Corpus]:
    """Each is named by its folder, with as many parents as tell it from the others."""
    if isinstance(root, str | os.PathLike):
        return [Corpus(Path(root), None, subjects)]
    if not (isinstance(root, Sequence) and root and all(_is_path(one) for one in root)):
        raise InputError(f"root={root!r} must be a folder, or a list of folders")
    roots = [Path(one) for one in root]
    for a, b in combinations(roots, 2):
        if a.resolve().is_relative_to(b.resolve()) or b.resolve().is_relative_to(a.resolve()):
            raise InputError(
                f"{a} and {b} hold the same recordings, which would count as other people's; give "
                "each corpus once"
            )
    paths, depth = [Path(os.path.normpath(one.absolute())).parts for one in roots], 1
    while len(set(names := ["-".join(parts[-depth:]) for parts in paths])) < len(roots):
        if depth >= max(map(len, paths)):
            raise InputError(f"two corpora would share one of the names {names}; rename a folder")
        depth += 1
    if subjects is None:
        return [Corpus(one, name, None) for one, name in zip(roots, names, strict=True)]
    wanted: dict[str, list[str | int]] = {name: [] for name in names}
    for subject in as_list(subjects):
        name, _, own = str(subject).partition("/")
        if name not in wanted or not own:
            raise InputError(
                f"subjects has {subject}; among several corpora, name each as CORPUS/SUBJECT; "
                f"{choices(name, names)}"
            )
        wanted[name].append(int(own) if own.isdecimal() and own[0] != "0" else own)
    if not any(wanted.values()):
        raise InputError("subjects is empty; name at least one, or pass null for all")
    return [Corpus(r, n, wanted[n]) for r, n in zip(roots, names, strict=True) if wanted[n]]


def find_folders(
    root: Roots,
    subjects: Sequence[str | int] | None,
    pattern: str | None,
    subject_pattern: str | None,
    by_folder: bool = False,
) -> list[Folder]:
    """Find each corpus's files and their subjects. ``by_folder`` if the top folders are classes."""
    return [
        Folder(
            one,
            find_subjects(
                one.root, one.subjects, pattern, subject_pattern, below_classes=by_folder
            ),
            one.root.parent if is_one_recording(one.root) else one.root,
        )
        for one in corpora_of(root, subjects)
    ]


def check_subjects(
    folders: Sequence[Folder], files: Sequence[Path], is_guessed: bool, by_folder: bool = False
) -> None:
    """Warn or raise where one person might be taken for several, or several for one."""
    for corpus, owners, base in folders:
        if is_guessed and by_folder:
            refuse_one_guessed_person({f: owners[f] for f in files if f in owners}, base)
            warn_of_numbered_namesakes(owners)
        if is_guessed:
            warn_of_doubtful_subjects(owners, corpus.root)
        announce_long_reading(owners)
    counts = Counter(name for folder in folders for name in set(folder.owners.values()))
    if shared := sorted(name for name, count in counts.items() if count > 1):
        warnings.warn(
            f"{listed(shared)} in one folder of root and in another count as different people; if "
            "they are the same, give the folder above as root, with a subject_pattern",
            stacklevel=3,
        )


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike) and bool(os.fspath(value))
