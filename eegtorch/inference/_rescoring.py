"""Score a scan's stored probabilities again: by another rule, or against other references."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from eegtorch._runtime.files import atomic, write_json, write_text
from eegtorch._runtime.folders import locked
from eegtorch._runtime.listings import listing_once
from eegtorch._runtime.tables import table
from eegtorch.core.checks import check_choice, check_fraction
from eegtorch.core.events import EventRule, Span, merged, rule_from, touching
from eegtorch.data import Event, LazyRecording
from eegtorch.data.internal import (
    Labels,
    Reviewed,
    SeizureWords,
    check_labels,
    events_beside,
    find_seizures,
    listed,
    open_alone,
    read_verdicts,
    renamed,
    warn_of_background,
)
from eegtorch.epilepsy.internal import THRESHOLDS, Course, count_alarms, examined
from eegtorch.errors import InputError, MissingFileError
from eegtorch.inference._detections import Answers, Detection
from eegtorch.inference._frames import count_matches
from eegtorch.inference._scores import FLAT, SCORES_FILE, UNLABELLED, Tally, within
from eegtorch.inference._summary import Located, Scanned, scanned, write_detections


@listing_once()
def score_files(
    predictions: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    reference: str | os.PathLike[str] | None = None,
    detection: EventRule | Mapping[str, float] | None = None,
    verdicts: str | os.PathLike[str] | None = None,
    labels: Labels | None = None,
    unlabelled: str = "skip",
    overlap: float = 0.2,
) -> dict[str, Any] | None:
    """Find and score events in the probabilities that :func:`predict_files` stored.

    The model is not run. It writes ``detections.tsv``; and if any recording has a reference,
    ``scores.json``, and the events found against false alarms a day as ``alarms.tsv`` and
    ``alarms.png``. Seizures are scored by SzCORE's rules, and other events by their overlap.

    Args:
        predictions: The scan's output folder.
        output: The folder to write to. Earlier scores in it are replaced.
        reference: A folder of labels in the layout of the scanned one, with or without the
            recordings. If None, the seizures that the scan found beside the recordings.
        detection: The rule for events, or changes to the scan's, such as ``{"threshold": 0.9}``.
        verdicts: The table that ``review.html`` saved; by default any ``verdicts.tsv`` in
            ``reference``. It may also be given as ``reference``.
        labels: What the references' own labels mean, as for :func:`predict_files`; or for events
            other than seizures, the class of each label.
        unlabelled: ``"skip"`` the recordings without labels, or take them for ``"background"``.
        overlap: For events other than seizures, the part of their union that two must share.

    Returns:
        The content of ``scores.json``, or None if neither labels nor verdicts were given or noted.
    """
    check_choice("unlabelled", unlabelled, ("skip", "background"))
    check_fraction("overlap", overlap)
    source, output = Path(predictions), Path(output)
    if not (recordings := list(scanned(source))):
        raise MissingFileError(
            f"{source} holds no finished scan; give the output folder of eegtorch predict with a "
            "model that finds events, with its hidden folder .receipts"
        )
    if output.resolve() == source.resolve():
        raise InputError(f"{output} holds the scan's own results; choose another output")
    if reference is not None and verdicts is None and Path(reference).is_file():
        reference, verdicts = None, reference
    if reference is not None and not Path(reference).is_dir():
        raise MissingFileError(f"{reference} is not a folder; give the folder of the labels")
    rule, are_seizures = _rule(recordings, detection), _are_seizures(recordings)
    references = _References(recordings, reference, verdicts, labels, unlabelled, are_seizures)
    grid = THRESHOLDS[::4] if are_seizures else np.arange(1, 20) / 20
    thresholds = sorted({*grid.tolist(), rule.threshold})
    tally, counts, located = Tally(), np.zeros((4, len(thresholds))), list[Located]()
    for one in recordings:
        answers, duration = Answers.read(one.outputs.table), one.manifest["duration"]
        found = answers.detections(rule, are_seizures)
        located += [(one.recording, one.start, event) for event in found]
        try:
            true, undecided = references.of(one, answers)
        except (OSError, ValueError) as error:
            warnings.warn(f"{one.recording} is not scored: {error}", stacklevel=3)
            tally.leave_out(one, str(error), len(found))
            continue
        answers.p[touching(answers.onset, answers.window, undecided)] = np.nan
        if true is None or np.isnan(answers.p).all():
            reason = one.manifest.get("unscored", UNLABELLED) if reference is None else UNLABELLED
            tally.leave_out(one, reason if true is None else FLAT, len(found))
            continue
        if undecided:
            found = answers.detections(rule, are_seizures)
        patient = one.manifest["patient"]
        seen = examined(answers.p[:, -1], answers.onset, answers.window, duration)
        kept = [event for event in true if within([_span(event)], seen)]
        if are_seizures:
            spans = [event.span for event in found]
            tally.add_seizures(patient, answers, duration, list(map(_span, true)), spans)
            course = Course(answers.p[:, -1], *answers[1:3], duration, list(map(_span, kept)))
            own = count_alarms(course, rule, thresholds)
            counts += np.broadcast_arrays(own.found, own.seizures, own.false, own.hours)
            continue
        tally.add_events(patient, answers, duration, true, _events(found), overlap)
        for k, threshold in enumerate(thresholds):
            events = _events(answers.detections(rule._at(threshold), False))
            hits = count_matches(kept, events, overlap)
            counts[:, k] += hits, len(kept), len(events) - hits, sum(b - a for a, b in seen) / 3600
    references.warn()
    if (scores := tally.result()) is None and (reference or verdicts):
        raise InputError(
            f"{reference or verdicts} has usable labels for none of the recordings, such as "
            f"{recordings[0].recording}; lay the labels out as the recordings were. A scan's own "
            "detections are never taken for labels"
        )
    with locked(output):
        write_detections(output, located)
        if scores is not None:
            scores["detection"] = asdict(rule)
            _write_curve(output, thresholds, counts, rule, "seizures" if are_seizures else "events")
            write_json(output / SCORES_FILE, scores)
    return scores


def _span(event: Event) -> Span:
    return event.onset, event.onset + event.duration


def _events(found: list[Detection]) -> list[Event]:
    return [Event(*event[:3]) for event in found]


def _are_seizures(recordings: list[Scanned]) -> bool:
    if len(kinds := {one.found.get("are_seizures", True) for one in recordings}) > 1:
        raise InputError("the folder holds seizures and other events; scan into a folder for each")
    return kinds.pop()


def _rule(recordings: list[Scanned], given: EventRule | Mapping[str, float] | None) -> EventRule:
    changes = asdict(given) if isinstance(given, EventRule) else dict(given or {})
    rules = {tuple((one.found.get("rule", {}) | changes).items()) for one in recordings}
    if min(map(len, rules)) < len(asdict(EventRule())):
        warnings.warn(
            "an earlier release noted no rule for this scan, so what detection leaves open has its "
            "default; repeat the predict command, which notes it without running the model",
            stacklevel=4,
        )
    if len({frozenset(rule) for rule in rules}) > 1:
        raise InputError("the recordings were scanned with different rules; give all of detection")
    return rule_from(dict(rules.pop()))


class _References:
    """Finds each recording's true events."""

    def __init__(
        self,
        recordings: list[Scanned],
        folder: str | os.PathLike[str] | None,
        verdicts: str | os.PathLike[str] | None,
        labels: Labels | None,
        unlabelled: str,
        are_seizures: bool,
    ) -> None:
        self._folder, self._labels = None if folder is None else Path(folder), check_labels(labels)
        self._words = SeizureWords(labels) if are_seizures else None
        self._is_labelled, self._others = unlabelled == "background", set[str]()
        self._uses = Counter(Path(one.recording).name for one in recordings)
        self._root = self._folder or recordings[0].outputs.folder
        files = [self._root / one.recording for one in recordings]
        is_given = verdicts is not None or folder is not None
        self._reviews = read_verdicts(verdicts, self._root, files) if is_given else {}

    def of(self, one: Scanned, answers: Answers) -> tuple[list[Event] | None, list[Span]]:
        """Return them, or None if nothing says; and the spans that await a verdict."""
        true = self._labelled(one)
        review = self._reviews.get(self._root / one.recording)
        if true is None and review is None and not self._is_labelled:
            return None, []
        accepted, undecided = review or Reviewed([], [])
        accepted = [e._replace(label="sz") for e in accepted] if self._words else accepted
        true, classes = [*(true or []), *accepted], ["sz"] if self._words else answers.classes[1:]
        self._others |= {str(event.label) for event in true if event.label not in classes}
        return [
            Event(start, end - start, name)
            for name in classes
            for start, end in merged(_span(event) for event in true if event.label == name)
        ], undecided

    def _labelled(self, one: Scanned) -> list[Event] | None:
        spans = one.manifest.get("reference")
        if self._folder is not None:
            name = Path(one.found.get("path") or f"{one.outputs.name}.edf")
            path = self._folder / name
            if not path.parent.is_dir() and self._uses[Path(one.recording).name] == 1:
                path = self._folder / name.name
            recording = _opened(path, one)
            if self._words is None:
                beside = events_beside(path, recording)
                found = [*(beside or recording.events)]
                is_known = found or beside is not None
                return renamed(found, self._labels) if is_known else None
            spans = find_seizures(path, recording, self._words)
        return None if spans is None else [Event(a, b - a, "sz") for a, b in spans]

    def warn(self) -> None:
        """Name the labels that were taken for background."""
        if self._words is not None:
            warn_of_background(self._words.background)
        elif self._others:
            warnings.warn(
                f"these labels are no class of the model: {listed(sorted(self._others))}; if one "
                "marks its events, map it with labels, as in labels={spindle1:spindle}",
                stacklevel=4,
            )


def _opened(path: Path, one: Scanned) -> LazyRecording:
    """Open the recording for its own annotations; or if it is not there, stand in for it."""
    if os.path.exists(path):  # noqa: PTH110
        return open_alone(path, one.found.get("reading", {}))
    return LazyRecording(
        _read=NotImplemented,
        sfreq=1000.0,
        channels=[],
        n_samples=round(1000 * one.manifest["duration"]),
        name=one.recording,
        start=one.start,
    )


def _write_curve(
    folder: Path, thresholds: list[float], counts: np.ndarray, rule: EventRule, what: str
) -> None:
    from eegtorch.plots.internal import found_against_false, png

    found, true, false, hours = counts
    share, per_day = (
        a / np.where(b > 0, b, np.nan) for a, b in ((found, true), (24 * false, hours))
    )
    header = ["threshold", "found", "sensitivity", "false_alarms", "false_alarms_per_day"]
    write_text(
        folder / "alarms.tsv",
        table(header, zip(thresholds, found, share, false, per_day, strict=True)),
    )
    figure = found_against_false(
        per_day, share, thresholds.index(rule.threshold), rule.threshold, what
    )
    with atomic(folder / "alarms.png") as scratch:
        scratch.write_bytes(png(figure, 130))
