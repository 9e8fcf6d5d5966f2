"""A whole scan's results: ``summary.tsv``, ``detections.tsv`` and ``review.html``."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from eegtorch._runtime.files import write_text
from eegtorch._runtime.manifests import MANIFEST_FOLDER, read_manifest
from eegtorch._runtime.tables import table
from eegtorch._runtime.text import number, read_table
from eegtorch.data.internal import printable
from eegtorch.inference._detections import Detection
from eegtorch.inference._outputs import Outputs

SUMMARY_FILE, DETECTIONS_FILE, REVIEW_FILE = "summary.tsv", "detections.tsv", "review.html"
_SUMMARY = "recording status reason patient start seconds examined_seconds events channels warnings"
_DETECTIONS = "rank recording onset duration eventType confidence start end channels"
_PAGE = '<!doctype html>\n<html lang="en" data-eegtorch="review">'


class Scanned(NamedTuple):
    """A finished recording. The receipts of earlier releases have nothing under ``found``."""

    outputs: Outputs
    manifest: dict[str, Any]

    @property
    def found(self) -> dict[str, Any]:
        """What the scan noted of it."""
        return self.manifest.get("found", {})

    @property
    def recording(self) -> str:
        """Its path below the input."""
        return self.found.get("recording") or printable(self.outputs.name.as_posix())

    @property
    def start(self) -> datetime | None:
        """When it began."""
        return datetime.fromisoformat(start) if (start := self.found.get("start")) else None

    @property
    def events(self) -> list[Detection]:
        """In order of time."""
        if self.found:
            return [Detection(*event) for event in self.found["events"]]
        rows = [row for row in read_table(self.outputs.events, "onset") if row["eventtype"] == "sz"]
        return [
            Detection(number(r["onset"]), number(r["duration"]), "sz", number(r["confidence"]))
            for r in rows
        ]


def scanned(folder: Path) -> Iterator[Scanned]:
    """Yield the recordings of an output folder whose events are there, by name."""
    for path in sorted((notes := folder / MANIFEST_FOLDER).rglob("*.json")):
        outputs = Outputs(folder, path.relative_to(notes).with_suffix(""))
        is_whole = outputs.table.exists() and outputs.events.exists()
        if (
            is_whole
            and not outputs.failure.exists()
            and "duration" in (noted := outputs.manifest())
        ):
            yield Scanned(outputs, noted)


def write_summary(
    folder: Path, planned: Iterable[str], passed_over: Mapping[str, str], threshold: float
) -> bool:
    """Write the three files, and return whether no planned recording is still to come."""
    rows = {name: {"status": "passed over", "reason": why} for name, why in passed_over.items()}
    rows |= {name: {"status": "pending", "reason": "not scanned yet"} for name in planned}
    for path in (folder / MANIFEST_FOLDER).rglob("*.failed"):
        note = read_manifest(path)
        is_planned = rows.get(note.get("recording", ""), {}).get("status") == "pending"
        if is_planned or ("path" in note and Path(note["path"]).exists()):
            rows.pop(note["recording"], None)
            rows[note["recording"]] = {"status": "failed", "reason": note["reason"]}
    found, shown = [], {}
    for one in scanned(folder):
        events = one.events
        own: dict[str, Any] = {
            "status": "done",
            "patient": printable(one.manifest["patient"]),
            "start": _clock(one.start, 0),
            "seconds": round(one.manifest["duration"], 3),
            "examined_seconds": one.found.get("examined"),
            "events": len(events),
            "channels": ",".join(one.found.get("channels", ())) or None,
            "warnings": " | ".join(one.found.get("warnings", ())) or None,
        }
        rows[one.recording], shown[one.recording] = own, one.outputs.review.name
        found += [(one.recording, one.start, event) for event in events]
    names = sorted(rows)
    lines = [[name, *map(rows[name].get, _SUMMARY.split()[1:])] for name in names]
    _write_own(folder / SUMMARY_FILE, table(_SUMMARY.split(), lines), "recording\tstatus\treason")
    found = write_detections(folder, found)

    from eegtorch.plots.internal import render_page

    places = {name: k for k, name in enumerate(names)}
    scan = {
        "threshold": threshold,
        "recordings": [{"name": name, "folder": shown.get(name), **rows[name]} for name in names],
        "events": [[places[name], *event] for name, _, event in found],
    }
    _write_own(folder / REVIEW_FILE, render_page("review.html.jinja", scan=scan), _PAGE)
    return all(row["status"] != "pending" for row in rows.values())


Located = tuple[str, datetime | None, Detection]


def write_detections(folder: Path, found: Iterable[Located]) -> list[Located]:
    """Rank events, each given with its recording and that one's start, and write their table."""
    ranked = sorted(found, key=lambda one: (-one[2].confidence, one[0], one[2].onset))
    lines = (
        [k, name, *e[:4], *(_clock(start, t) for t in e.span), ",".join(e.channels) or None]
        for k, (name, start, e) in enumerate(ranked, 1)
    )
    _write_own(folder / DETECTIONS_FILE, table(_DETECTIONS.split(), lines), "rank\trecording\t")
    return ranked


def _clock(start: datetime | None, seconds: float) -> str | None:
    return f"{start + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}" if start else None


def _write_own(path: Path, text: str, beginning: str) -> None:
    """Write it, unless a file of that name is the user's."""
    if path.exists():
        with path.open(encoding="utf-8", errors="replace") as file:
            if file.read(len(beginning)) != beginning:
                warnings.warn(
                    f"{path} is not eegtorch's, and is left as it is; move it, and repeat the "
                    "command",
                    stacklevel=3,
                )
                return
    write_text(path, text)


def describe_detections(tables: Sequence[Path], folder: Path) -> str:
    """How many events go with these tables of predictions, and where they are, as a sentence."""
    outputs = [Outputs.of(path, folder) for path in tables]
    counts = [len(Scanned(one, one.manifest()).events) for one in outputs]
    found = f"Found {sum(counts)} event{'' if sum(counts) == 1 else 's'}"
    if len(outputs) == 1:
        files = filter(Path.exists, (outputs[0].events, outputs[0].picture))
        return f"{found}: see {' and '.join(map(str, files))}"
    where = f"in {sum(map(bool, counts))} of {len(counts)} recordings"
    return f"{found}, {where}: see {folder / DETECTIONS_FILE}"
