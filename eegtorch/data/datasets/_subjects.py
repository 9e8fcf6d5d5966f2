"""Whose each recording in a folder is."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from eegtorch._runtime.notices import notify
from eegtorch.data.io._finding import find_recordings
from eegtorch.data.io._paths import is_one_recording, stem
from eegtorch.errors import InputError, choices

_LONG_READING = 2**28  # bytes
_PERSON = re.compile(
    r"(?<![a-z])(p|pp|pt|s|sb|sbj|sub|subj|subject|participant|patient|person|user|vp|id"
    r"|[ab](?=\d{2,4}[te]\.))"
    r"[-_ ]?0*(\d+)",
    re.IGNORECASE,
)
_BIDS = re.compile(r"(?:^|/)(sub-[A-Za-z0-9]+)")
# How the files of CHB-MIT, Siena, the TUH corpora and Sleep-EDF begin.
_CASE = re.compile(
    r"chb\d\d|PN\d\d(?=-)|([a-z]{8}|\d{8})(?=_s\d{3}_t\d{3})|S(C4|T7)\d\d(?=\d[A-Z]\w-PSG)"
)
_SAME_PERSON = {"chb21": "chb01"}  # recorded a year and a half apart
_SESSION = re.compile(r"(?<![a-z])(ses|sess|session|day|visit)[-_ ]?\d+", re.IGNORECASE)
_PART = r"(?i:(?<![a-z])(ses|sess|session|day|visit|run|block|part|task|rest|eo|ec)(?![a-z]))"
_NO_PERSON = re.compile(
    r"(train(ing)?|dev|test(ing)?|eval(uation)?|val(id(ation)?)?|raw|data|eeg|edf|fif|csv|clean(ed)?"
    r"|filtered|(pre)?processed|ses(sion)?|day|run|block|visit|task|pre|post|rest|left|right"
    r"|controls?|patients|healthy|\d\d_tcp_\w+)([-_ ]?(\d+|set|data))?",
    re.IGNORECASE,
)


def find_subjects(
    root: Path,
    subjects: Sequence[str | int] | None = None,
    pattern: str | None = None,
    subject_pattern: str | None = None,
    *,
    below_classes: bool = False,
    among: Sequence[Path] | None = None,
) -> dict[Path, str]:
    """The recordings that :func:`load_folder` would take, each with its subject.

    With ``below_classes`` the top folders are classes, and so name no one. ``among`` saves
    the search.
    """
    files = [f for f in among or find_recordings(root) if pattern is None or f.match(str(pattern))]
    if not files:
        raise InputError(f"no recording in {root} matches pattern={pattern}; widen it")
    base = root.parent if is_one_recording(root) else root
    owners = {f: _subject(f.relative_to(base), base, subject_pattern, below_classes) for f in files}
    if subjects is not None:
        chosen = choose_subjects(as_list(subjects), sorted(set(owners.values())), root)
        owners = {file: owner for file, owner in owners.items() if owner in chosen}
    return {file: _SAME_PERSON.get(owner, owner) for file, owner in owners.items()}


def as_list(value: object) -> list[object]:
    """A list as it is, or a single value as a list of one."""
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def choose_subjects(wanted: Sequence[object], found: Sequence[str], root: Path) -> list[str]:
    """The wanted subjects, which must all have been found. ``1`` stands for ``01`` or ``S001``."""
    chosen = []
    for subject in wanted:
        numbered = [
            name for name in found if re.fullmatch(rf"\D*0*{re.escape(str(subject))}", name)
        ]
        if str(subject) in found:
            chosen.append(str(subject))
        elif isinstance(subject, int) and len(numbered) == 1:
            chosen += numbered
        else:
            raise InputError(f"{root} holds no subject {subject}; {choices(subject, found)}")
    if not chosen:
        raise InputError("subjects is empty; name at least one, or pass null for all")
    return chosen


def _stated_subject(relative: Path) -> str | None:
    """By BIDS, or by the naming of a well-known corpus."""
    bids, case = _BIDS.search(relative.as_posix()), _CASE.match(relative.name)
    return bids[1] if bids else case[0] if case else None


def _subject(relative: Path, root: Path, pattern: str | None, below_classes: bool) -> str:
    """By the user's pattern, by a convention, by a folder, or in a class's folder by the name."""
    if pattern is not None:
        return _found_by("subject", pattern, relative)
    if stated := _stated_subject(relative):
        return stated
    if not below_classes:
        return (relative.parts[0] if len(relative.parts) > 1 else root.resolve().name) or "subject"
    if folders := [name for name in relative.parts[1:-1] if not _NO_PERSON.fullmatch(name)]:
        return folders[0]
    person = _PERSON.search(relative.name)
    return (
        person[0] if person else re.sub(rf"[-_ ]*{_PART}.*", "", stem(relative)) or stem(relative)
    )


def find_session(relative: Path, pattern: str | None) -> str:
    """That of a recording, from its path; empty if it names none."""
    if pattern is not None:
        return _found_by("session", pattern, relative)
    path = relative.as_posix()
    match = re.search(r"(?<![A-Za-z0-9])ses-[A-Za-z0-9]+", path) or _SESSION.search(path)
    return match[0] if match else ""


def _found_by(what: str, pattern: str, relative: Path) -> str:
    try:
        match = re.search(str(pattern), relative.as_posix())
    except re.error as error:
        raise InputError(f"{what}_pattern={pattern!r} is malformed ({error}); mend it") from error
    name = match and match[min(1, len(match.groups()))]
    if not name:
        raise InputError(
            f"{what}_pattern={pattern!r} finds no {what} in {relative}; change it, or leave the "
            "file out with pattern"
        )
    return name


def warn_of_doubtful_subjects(owners: Mapping[Path, str], root: Path) -> None:
    """Where the guess at who is who looks wrong, one person could be on both sides of a split."""
    people: dict[str, dict[int, str]] = {}
    for file, owner in owners.items():
        below = file.relative_to(root).as_posix() if file != root else ""
        is_settled = _stated_subject(Path(file.name))
        if not is_settled and not _PERSON.fullmatch(owner) and (match := _PERSON.search(below)):
            people.setdefault(owner, {})[int(match[2])] = match[0]
    subjects = list(dict.fromkeys(owners.values()))
    crowded = {owner: list(found.values()) for owner, found in people.items() if len(found) > 1}
    odd = [name for name in subjects if _NO_PERSON.fullmatch(name)] if len(subjects) > 1 else []
    if crowded:
        owner, names = next(iter(crowded.items()))
        doubt = f"{owner} is taken for one subject, but its files name {', '.join(names[:4])}"
        example = re.sub(r"\d+$", r"\\d+", names[0])
    elif odd:
        doubt, example = f"the folders {', '.join(odd[:4])} are taken for subjects", r"P\d+"
    else:
        return
    warnings.warn(
        f"{doubt}, so a split may have one person on both sides; say what names a person in a "
        f"path with subject_pattern, as in data.subject_pattern='({example})'",
        stacklevel=3,
    )


def refuse_one_guessed_person(owners: Mapping[Path, str], root: Path) -> None:
    """Where folders are classes, a name that all files share is seldom a person's."""
    names = set(owners.values())
    if len(names) == 1 and not all(_stated_subject(file.relative_to(root)) for file in owners):
        raise InputError(
            f"every recording in {root} is taken for one person's, {names.pop()}, who would hold "
            "every class; say what names a person in a path with subject_pattern, as in "
            "data.subject_pattern='([^/_]+)_[^/]*$'. If it is one person, give that name there"
        )


def warn_of_numbered_namesakes(owners: Mapping[Path, str]) -> None:
    """``anna_1``, ``anna_2`` and ``ben_1`` in one class's folder may be two people, not three."""
    stems: dict[Path, Counter[str]] = {}
    for folder, owner in dict.fromkeys((file.parent, owner) for file, owner in owners.items()):
        if match := re.fullmatch(r"(.+?)[-_ ]\d+", owner):
            stems.setdefault(folder, Counter())[match[1]] += 1
    for counts in stems.values():
        name, count = counts.most_common(1)[0]
        if len(counts) > 1 and count > 1:
            warnings.warn(
                f"{count} files whose names begin with {name} are taken for as many people, so a "
                "split may have one person on both sides; say what names a person in a path with "
                "subject_pattern, as in data.subject_pattern='/([a-z]+)_'",
                stacklevel=3,
            )
            return


def describe_subjects(owners: Iterable[str]) -> str:
    """From the subject of each recording."""
    counts = Counter(owners)
    listed = ", ".join(f"{name} ({count})" for name, count in list(counts.items())[:32])
    more = f" and {len(counts) - 32} more" * (len(counts) > 32)
    return f"{len(counts)} subject{'s' * (len(counts) > 1)} (recordings): {listed}{more}"


def announce_long_reading(owners: Mapping[Path, str]) -> None:
    """Say whose the files are, if reading them is itself long work."""
    if sum(file.stat().st_size for file in owners) > _LONG_READING:
        notify(f"reading {describe_subjects(owners.values())}")
