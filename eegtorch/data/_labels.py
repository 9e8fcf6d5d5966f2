"""What labels mean, wherever they came from: a user's own words, paired marks, and seizures."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from eegtorch.core.events import Span
from eegtorch.data._channels import listed
from eegtorch.data._gaps import JOINS
from eegtorch.data._lazy import GAP, SKIP
from eegtorch.data._recording import Event, match_label, under_label, without_marker_type
from eegtorch.errors import InputError

Labels = Mapping[Any, Any]  # a config may give codes as numbers

_START, _END = "onset|start|starts|begin|begins|beginning|on", "offset|end|ends|stop|stops|off"
_MARK = re.compile(
    rf"(?:(?P<start>{_START})|{_END})(?: of)? (?P<name>.+)"
    rf"|(?P<first>.+) (?:(?P<starts>{_START})|{_END})(?: \d+)?"
)
# The types of SzCORE and of TUSZ, and any name under "seizure_".
_CODE = re.compile(r"sz([_-].*)?|\w\wsz|seizures?_.*")
_SEIZURE = {
    *("sz", "seiz", "seizure", "seizures", "ictal", "absence", "absences", "convulsion"),
    *("convulsions", "gtc", "gtcs", "sgtc", "sgtcs", "fbtc", "fbtcs", "btcs", "fias", "fas"),
    *("cps", "tonicclonic", "epilepticus", "anfall", "aanval", "crise", "crisi", "crisis"),
}
# Words that may stand beside one of those, and leave it a seizure.
_QUALIFIERS = {
    *("focal", "generalized", "generalised", "partial", "complex", "simple", "onset", "aware"),
    *("impaired", "awareness", "tonic", "clonic", "myoclonic", "atonic", "typical", "atypical"),
    *("electrographic", "electroclinical", "clinical", "subclinical", "epileptic", "convulsive"),
    *("nonconvulsive", "motor", "nonmotor", "to", "bilateral", "left", "right", "temporal"),
    *("frontal", "parietal", "occipital", "lobe", "secondary", "secondarily", "eeg", "status"),
    *("nocturnal", "event", "activity", "with"),
}
_NONE = re.compile(
    r"bckg|background|inter ?ictal|no[nt]? ?(sz|seiz\w*|ictal)|(sz|seiz\w*) ?(free|none)"
)
_AROUND = re.compile(r"(pre|post|inter) ?(sz|seiz\w*|ictal)\b.*")
_DOUBTFUL = re.compile(
    r"sz\b|\bsz|seiz|ictal|ictus|convuls|epilep(?!tiform)|anf[aä]ll|aanval|\bcris[ei]|spasm|clon[iu]"
    r"|\b(a?tonic|absences?|auras?|attacks?|episodes?|spells?|fits?|(grand|petit) mal|s?gtcs?"
    r"|f?btcs?|fias|n?cse|pnes)\b|^(onset|offset)$"
)
_OF_THE_FILE = re.compile(rf"{GAP}|{SKIP}|BAD boundary|{JOINS.pattern}")


class UnclearLabelsError(InputError):
    """Labels that could be seizures or their marks. ``labels`` gives a file that has each."""

    def __init__(self, labels: Mapping[str, object]) -> None:
        self.labels = labels
        names = listed([f"{label!r} in {file}" for label, file in labels.items()])
        super().__init__(
            f"it is not clear whether these labels mean a seizure: {names}; say what each "
            "is with labels (in train, data.labels): sz for a whole seizure, sz_onset and "
            "sz_offset for marks at its two ends, or bckg, as in labels={onset:sz_onset,"
            "offset:sz_offset,aura:bckg}"
        )

    def __reduce__(self) -> tuple[type, tuple[object]]:
        """Its argument is not its message."""
        return type(self), (self.labels,)


def check_labels(labels: object) -> dict[str, str]:
    """A user's ``labels`` as text, or an empty mapping for None."""
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError(f"labels={labels!r} must map labels to new ones, as in {{GTCS:sz}}")
    return {str(old): str(new) for old, new in (labels or {}).items()}


def renamed(events: Sequence[Event], labels: Mapping[str, str]) -> list[Event]:
    """With a user's ``labels`` applied."""
    found = (match_label(event.label, list(labels)) if labels else None for event in events)
    pairs = zip(events, found, strict=True)
    return [under_label(event, labels[old]) if old else event for event, old in pairs]


def _words(label: str) -> str:
    """In lower case, parted by single spaces, and without BrainVision's type of marker."""
    bare = without_marker_type(unicodedata.normalize("NFKC", label))
    parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", bare).casefold()
    return " ".join(re.findall(r"[^\W\d_]+|\d+|\?", parted))


def _mark(label: str) -> tuple[str, bool] | None:
    """Of a label such as ``rest start``: the name of what it marks, and whether it starts that."""
    match = _MARK.fullmatch(_words(label))
    return match and (match["name"] or match["first"], bool(match["start"] or match["starts"]))


def _paired(marks: Iterable[tuple[Event, bool]]) -> tuple[list[Span], list[Event]]:
    """The span from each start to the end that comes next, and the marks that are left over."""
    spans, lone, start = [], [], None
    for event, starts in sorted(set(marks), key=lambda mark: (mark[0].onset, mark[1])):
        if start is not None and not starts:
            spans.append((start.onset, event.onset))
        elif start is not None or not starts:
            lone.append(start or event)
        start = event if starts else None
    return spans, lone if start is None else [*lone, start]


def with_spans(events: Sequence[Event], wanted: Iterable[str], name: str) -> list[Event]:
    """With a span for each wanted label that is only there as marks, such as ``rest start``."""
    found = list(events)
    for label in wanted:
        if any(match_label(event.label, [label]) for event in events):
            continue
        words = _words(label)
        own = ((e, mark[1]) for e in events if (mark := _mark(e.label)) and mark[0] == words)
        spans, lone = _paired(own)
        found += [Event(a, b - a, label) for a, b in spans]
        if lone:
            warnings.warn(f"{name}: {_listed(lone)} has no other end; left out", stacklevel=3)
    return sorted(found) if len(found) > len(events) else found


def _listed(events: Sequence[Event]) -> str:
    return ", ".join(f"{str(event.label)!r} at {event.onset:g} s" for event in events[:8])


def _is_seizure(words: str) -> bool:
    own = set(re.findall(r"[^\s\d]+", words.replace("tonic clonic", "tonicclonic")))
    return bool(own & _SEIZURE) and own <= _SEIZURE | _QUALIFIERS


def _meaning(label: str) -> str:
    """``sz``, ``start``, ``end``, ``bckg``, ``unclear``, or ``other`` for any other label."""
    words = _words(label)
    if _NONE.fullmatch(words):
        return "bckg"
    if _AROUND.fullmatch(words):
        return "other"
    if (mark := _mark(label)) and _is_seizure(mark[0]):
        return "start" if mark[1] else "end"
    is_hedged = re.search(r"\?|\b(possibl|probabl|suspect|maybe|like|uncertain|not?\b)", words)
    if _is_seizure(words) or (_CODE.fullmatch(label.casefold()) and not is_hedged):
        return "sz"
    return "unclear" if _DOUBTFUL.search(words) else "other"


class Finding(NamedTuple):
    """What one source says. ``is_explicit`` if it has a seizure, or says that there is none."""

    seizures: list[Span]
    is_explicit: bool
    others: set[str]


class SeizureWords:
    """Finds seizures among events, and remembers which labels were taken for background."""

    def __init__(self, labels: Labels | None = None) -> None:
        self._labels, self.background = check_labels(labels), set[str]()
        for old, new in self._labels.items():
            if _meaning(new) in ("unclear", "other"):
                raise InputError(
                    f"labels maps {old} to {new}; map it to sz, sz_onset, sz_offset or bckg"
                )

    def read(self, events: Sequence[Event], source: object, instant: float = 0.0) -> Finding:
        """A duration of up to ``instant`` is none, as some formats give every marker one sample."""
        kinds: dict[str, list[Event]] = {}
        for event in renamed(events, self._labels):
            names = (event.label, *getattr(event.label, "others", ())[:2])
            kind = next((one for one in map(_meaning, names) if one != "other"), "other")
            kinds.setdefault(kind, []).append(event)
        if "unclear" in kinds:
            raise UnclearLabelsError({str(event.label): source for event in kinds["unclear"]})
        whole, ends = kinds.get("sz", []), kinds.get("end", [])
        spans = [(e.onset, e.onset + e.duration) for e in whole if e.duration > instant]
        starts = kinds.get("start", []) + [e for e in whole if e.duration <= instant]
        paired, lone = _paired([*((e, True) for e in starts), *((e, False) for e in ends)])
        spans += paired
        # Only "sz_onset" and its like can also be a type of seizure, with a duration of its own.
        typed = [e for e in lone if e in starts and e.duration > instant and _CODE.match(e.label)]
        spans += [(e.onset, e.onset + e.duration) for e in typed]
        # A mark within a seizure that has its own duration adds nothing.
        if lone := [e for e in lone if not any(a - 1 <= e.onset <= b + 1 for a, b in spans)]:
            raise InputError(
                f"{source} has a seizure without an onset and a duration in seconds, or a mark "
                f"without its other end: {_listed(lone)}; add the duration or the other mark, or "
                "name that one with labels, as in labels={over:sz_offset}"
            )
        others = {str(e.label) for e in kinds.get("other", []) if not _OF_THE_FILE.match(e.label)}
        return Finding(spans, bool(spans) or "bckg" in kinds, others)


def warn_of_background(labels: Iterable[str]) -> None:
    """Name the labels that are not understood, so that a seizure among them can be noticed."""
    if names := sorted(labels):
        warnings.warn(
            f"these labels were taken for background: {listed(names)}; if one is a seizure, map it "
            "to sz with labels (in train, data.labels)",
            stacklevel=3,
        )
