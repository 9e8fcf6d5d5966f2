"""Scores of a scan's events against references, added up a recording at a time."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eegtorch._runtime.files import write_json
from eegtorch._runtime.manifests import read_manifest
from eegtorch.core.events import Span
from eegtorch.data import Event
from eegtorch.data.internal import ictal_labels, listed, read_events_table
from eegtorch.epilepsy import Scores
from eegtorch.epilepsy.internal import examined, score_examined, summarize_patients
from eegtorch.inference._detections import Answers
from eegtorch.inference._frames import count_matches
from eegtorch.inference._summary import Scanned

SCORES_FILE = "scores.json"
UNLABELLED, FLAT = "no label says whether it holds an event", "it is all flat or missing"
_BINS, _LARGEST = 2**18, 25.0  # of logits. Counting in bins keeps the ROC AUC's memory flat


class Tally:
    """The content of ``scores.json``, as it grows."""

    def __init__(self) -> None:
        self._scores: list[tuple[str, Scores, Scores]] = []
        self._left_out: dict[str, dict[str, Any]] = {}
        self._seconds_lost, self._events_lost = 0.0, 0
        self._histograms = np.zeros((2, _BINS + 1))

    def leave_out(self, one: Scanned, reason: str, n_events: int) -> None:
        """Note a recording that cannot be scored."""
        self._left_out[one.outputs.name.as_posix()] = {"reason": reason, "events": n_events}

    def add_seizures(
        self, patient: str, answers: Answers, duration: float, true: list[Span], found: list[Span]
    ) -> None:
        """Score by SzCORE's rules."""
        seen = examined(answers.p[:, -1], answers.onset, answers.window, duration)
        self._scores.append((patient, *score_examined(true, found, duration, seen)))
        self._seconds_lost += duration - sum(b - a for a, b in seen)
        self._events_lost += len(true) - len(within(true, seen))
        self._rank(answers, -1, true)

    def add_events(
        self,
        patient: str,
        answers: Answers,
        duration: float,
        true: Sequence[Event],
        found: Sequence[Event],
        overlap: float,
    ) -> None:
        """Score by the overlap of events of one class, and by frames."""
        seen = examined(answers.p[:, -1], answers.onset, answers.window, duration)
        seconds = sum(b - a for a, b in seen)
        kept = [e for e in true if within([(e.onset, e.onset + e.duration)], seen)]
        hits, frames = count_matches(kept, found, overlap), Scores()
        for k, name in list(enumerate(answers.classes))[1:]:
            own = [[(a, a + d) for a, d, label in side if label == name] for side in (true, found)]
            y, said = self._rank(answers, k, own[0]), _labels(answers, own[1])
            frames += Scores(int(np.sum(y & said)), int(np.sum(~y & said)), int(np.sum(y & ~said)))
        events = Scores(hits, len(found) - hits, len(kept) - hits, seconds)
        self._scores.append((patient, events, frames))
        self._seconds_lost += duration - seconds
        self._events_lost += len(true) - len(kept)

    def _rank(self, answers: Answers, column: int, true: list[Span]) -> np.ndarray:
        """Count the probabilities by their rows' labels, which are returned."""
        y, p = _labels(answers, true), answers.p[~np.isnan(answers.p[:, -1]), column]
        with np.errstate(divide="ignore"):
            logits = (np.log(p) - np.log1p(-p)).clip(-_LARGEST, _LARGEST)
        bins = ((logits / _LARGEST + 1) * _BINS / 2).astype(int)
        np.add.at(self._histograms, (y.astype(int), bins), 1)
        return y

    def result(self) -> dict[str, Any] | None:
        """Return the scores; None if no recording was scored."""
        if not self._scores:
            return None
        calm, true = self._histograms
        pairs = calm.sum() * true.sum()
        return {
            "n_recordings": len(self._scores),
            "roc_auc": float(true @ (calm.cumsum() - calm / 2) / pairs) if pairs else None,
            "left_out": self._left_out,
            "not_examined": {"hours": self._seconds_lost / 3600, "seizures": self._events_lost},
        } | summarize_patients(self._scores)


def within(events: Iterable[Span], seen: Sequence[Span]) -> list[Span]:
    """Return the events that reach into time that was examined."""
    return [(a, b) for a, b in events if any(a < d and c <= b for c, d in seen)]


def _labels(answers: Answers, events: list[Span]) -> np.ndarray:
    return ictal_labels(answers.onset, answers.window, events)[~np.isnan(answers.p[:, -1])] > 0


def write_scores(folder: Path, recordings: Iterable[Scanned]) -> None:
    """Score each recording for which the scan found a reference, and list the others."""
    tally = Tally()
    for one in recordings:
        found, noted = read_events_table(one.outputs.events), one.manifest
        if noted.get("reference") is None:
            tally.leave_out(one, noted.get("unscored", UNLABELLED), len(found))
        elif np.isnan((answers := Answers.read(one.outputs.table)).p).all():
            tally.leave_out(one, FLAT, len(found))
        else:
            true = [(start, end) for start, end in noted["reference"]]
            tally.add_seizures(noted["patient"], answers, noted["duration"], true, found)
    if scores := tally.result():
        write_json(folder / SCORES_FILE, scores)
    elif {"n_recordings", "patients"} <= read_manifest(folder / SCORES_FILE).keys():
        (folder / SCORES_FILE).unlink()  # ours, of references that no longer hold


def describe_unscored(scores: dict[str, Any]) -> str:
    """Which time and which recordings the scores leave out, as lines; empty if none."""
    lost, text = scores.get("not_examined", {}), ""
    if lost.get("hours"):
        text = (
            f"The scores leave out {60 * lost['hours']:.1f} minutes that are flat, missing, "
            f"between windows or undecided, and the {lost['seizures']} events within them.\n"
        )
    if not (left_out := scores.get("left_out")):
        return text
    return text + (
        f"The scores leave out {len(left_out)} recordings without usable labels or EEG, in which "
        f"{sum(one['events'] for one in left_out.values())} events were found: "
        f"{listed(list(left_out))}. The reasons are in {SCORES_FILE}; unlabelled=background "
        "counts those that have no labels as free of seizures.\n"
    )
