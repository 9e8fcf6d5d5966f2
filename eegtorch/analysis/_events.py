"""A recording's events, grouped by name for its page."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegtorch.data import Event, LazyRecording
from eegtorch.data.internal import GAP, SeizureWords, find_seizures
from eegtorch.errors import InputError
from eegtorch.plots.internal import EventRow, short_name

_LISTED = "seizure (listed)"
_COLOURS = ("#1f77b4", "#d62728", "#2ca02c", "#9467bd", "#17becf", "#e377c2", "#8c564b", "#9a9b12")
_GREY = "#6b7280"
_MOST_NAMES, _LONGEST_LABEL = 200, 200


class Events:
    """Its annotations and triggers, and the seizures that a file beside it lists.

    Attributes:
        counts: Events by name, the most frequent first. A name's place here is its number.
        notes: Sentences for the reader of the page.
    """

    def __init__(self, recording: LazyRecording) -> None:
        self.notes: list[str] = []
        events = [*recording.events, *self._listed_seizures(recording)]
        self.counts = dict(Counter(e.label for e in events).most_common())
        self._names = list(self.counts)
        numbers = {name: k for k, name in enumerate(self._names)}
        self._kinds = np.array([numbers[e.label] for e in events], int)
        self._spans = np.array([(e.onset, e.onset + e.duration) for e in events]).reshape(-1, 2)
        self._inside = self._within(0, np.nextafter(recording.duration, np.inf))
        if outside := int((~self._inside).sum()):
            self.notes.append(f"Outside the recording, and so counted but not drawn: {outside:,}.")
        if (more := len(self._names) - _MOST_NAMES) > 0:
            self.notes.append(f"The table leaves out the {more:,} least frequent names.")

    def table(self) -> list[list[str]]:
        """Number, name, count, first and last onset, and summed duration."""
        rows = []
        for k, name in enumerate(self._names[:_MOST_NAMES]):
            starts, ends = self._spans[self._kinds == k].T
            times = (f"{t:.2f}" for t in (starts.min(), starts.max(), (ends - starts).sum()))
            rows.append([str(k + 1), printable(name), f"{len(starts):,}", *times])
        return rows

    def rows(self, start: float, end: float, most: int) -> list[EventRow]:
        """Those that touch this stretch: a row a name, and past ``most`` one for all the others."""
        within = self._within(start, end)
        kinds, spans = self._kinds[within], self._spans[within]
        present = np.unique(kinds)
        named = present if len(present) <= most else present[: most - 1]
        rows = [
            EventRow(
                short_name(printable(self._names[k]), f"#{k + 1}"),
                _COLOURS[k % len(_COLOURS)],
                spans[kinds == k],
            )
            for k in named
        ]
        if others := len(present) - len(named):
            rows.append(EventRow(f"{others:,} other names", _GREY, spans[kinds > named[-1]]))
        return rows

    def rarest(self) -> tuple[str, float] | None:
        """The least frequent name that has an onset in the recording, and the first such onset."""
        begun = self._inside & (self._spans[:, 0] >= 0)
        if GAP in self.counts:  # which has no signal to show
            begun &= self._kinds != self._names.index(GAP)
        if not begun.any():
            return None
        kind = self._kinds[begun].max()
        onset = self._spans[begun & (self._kinds == kind), 0].min()
        return printable(self._names[kind]), float(onset)

    def _within(self, start: float, end: float) -> np.ndarray:
        onsets, ends = self._spans.T
        return (onsets < end) & ((onsets >= start) | (ends > start))

    def _listed_seizures(self, recording: LazyRecording) -> list[Event]:
        """Corpora keep these in files that reading a recording passes over."""
        try:
            path, bare = Path(recording.name), replace(recording, events=[])
            spans = find_seizures(path, bare, SeizureWords()) or []
        except InputError as error:
            self.notes.append(f"No seizures were taken from the files beside it: {error}.")
            return []
        own = {  # a BIDS table's seizures are among the events already
            (round(e.onset, 3), round(e.onset + e.duration, 3))
            for e in recording.events
            if spans and re.search("sz|seiz|ictal", e.label, re.IGNORECASE)
        }
        new = [(a, b) for a, b in spans if (round(a, 3), round(b, 3)) not in own]
        if new:
            self.notes.append(f"“{_LISTED}” comes from a list of seizures beside the file.")
        return [Event(a, b - a, _LISTED) for a, b in new]


def printable(text: str) -> str:
    """On one line, of bounded length, and with control characters spelt out."""
    kept = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:_LONGEST_LABEL])
    return (kept + "…" * (len(text) > _LONGEST_LABEL)) or "(no name)"
