"""A seizure model's events: SzCORE's table, the picture, and scores against a reference."""

from pathlib import Path
from typing import Any

import numpy as np

from eegtorch._runtime.files import atomic, write_json, write_text
from eegtorch._runtime.manifests import MANIFEST_FOLDER, read_manifest
from eegtorch._runtime.tables import table
from eegtorch._runtime.text import number, read_table
from eegtorch.core.events import Span
from eegtorch.data import LazyRecording
from eegtorch.data.internal import ictal_labels, listed, read_events_table
from eegtorch.epilepsy import EventRule, find_events
from eegtorch.epilepsy.internal import summarize_patients
from eegtorch.inference._channels import event_channels
from eegtorch.inference._framed import framed
from eegtorch.inference._outputs import Outputs
from eegtorch.inference._prediction import Predictions
from eegtorch.models import Model

SCORES_FILE = "scores.json"
_COLUMNS = (
    "onset",
    "duration",
    "eventType",
    "confidence",
    "channels",
    "dateTime",
    "recordingDuration",
)


def write_detections(
    model: Model,
    found: Predictions,
    rule: EventRule,
    recording: LazyRecording,
    reference: list[Span] | None,
    outputs: Outputs,
) -> None:
    """The events of the last class, as a table and as a picture."""
    from eegtorch.plots import probability_timeline

    p, onset, window = found.probabilities[:, -1].numpy(), np.array(found.onset), found.duration[0]
    events = find_events(p, onset, window, rule)
    can_name = bool(events) and framed(model) is not None
    channels = event_channels(model, recording, events) if can_name else [[] for _ in events]
    rows: list[tuple[float, float, str, str | None, str | None]] = [
        (
            a,
            b - a,
            "sz",
            f"{np.nanmean(p[(onset >= a) & (onset <= b - window + 1e-6)]):.2f}",
            ",".join(names) or None,
        )
        for (a, b), names in zip(events, channels, strict=True)
    ]
    common = (
        recording.start and f"{recording.start:%Y-%m-%d %H:%M:%S}",
        f"{recording.duration:.2f}",
    )
    lines = [
        (f"{a:.2f}", f"{length:.2f}", *rest, *common)
        for a, length, *rest in rows or [(0, recording.duration, "bckg", None, None)]
    ]
    driving = {
        name: [event for event, names in zip(events, channels, strict=True) if name in names]
        for name in dict.fromkeys([*model.channels, *recording.channels])
    }
    write_text(outputs.events, table(_COLUMNS, lines))
    figure = probability_timeline(
        p,
        onset,
        window,
        events=events,
        reference=reference,
        threshold=rule.threshold,
        channels={name: spans for name, spans in driving.items() if spans},
        title=Path(recording.name).name,
    )
    with atomic(outputs.picture) as scratch:
        figure.savefig(scratch, format="png", dpi=110)


def describe_detections(tables: list[Path]) -> str:
    """How many events go with these tables of predictions, and where they are, as a sentence."""
    outputs = [Outputs.of(path) for path in tables]
    counts = [len(read_events_table(one.events)) for one in outputs]
    found = f"Found {sum(counts)} event{'' if sum(counts) == 1 else 's'}"
    if len(outputs) == 1:
        return f"{found}: see {outputs[0].events} and {outputs[0].picture}"
    return (
        f"{found}, in {np.count_nonzero(counts)} of {len(counts)} recordings: "
        "see each one's _events.tsv and _timeline.png"
    )


def write_scores(folder: Path) -> None:
    """Score every finished recording in ``folder`` that has a reference, and list the others."""
    recordings, labels, probabilities, left_out = [], [], [], {}
    for path in sorted((folder / MANIFEST_FOLDER).rglob("*.json")):
        name = path.relative_to(folder / MANIFEST_FOLDER).with_suffix("")
        manifest = (outputs := Outputs(folder, name)).manifest()
        if not (outputs.table.exists() and outputs.events.exists()):
            continue
        if manifest.get("reference") is None:
            left_out[name.as_posix()] = {
                "reason": manifest.get("unscored", "no label says whether it holds a seizure"),
                "events": len(read_events_table(outputs.events)),
            }
            continue
        recordings.append(
            (
                manifest["patient"],
                manifest["reference"],
                read_events_table(outputs.events),
                manifest["duration"],
            )
        )
        rows = [list(row.values()) for row in read_table(outputs.table, "onset")]
        onset, window, p = (np.array([number(row[k]) for row in rows]) for k in (0, 1, -1))
        labels.append(ictal_labels(onset, window[0], manifest["reference"])[~np.isnan(p)])
        probabilities.append(p[~np.isnan(p)])
    if recordings:
        area = _area(np.concatenate(labels), np.concatenate(probabilities))
        scores = {"n_recordings": len(recordings), "roc_auc": area, "left_out": left_out}
        write_json(folder / SCORES_FILE, scores | summarize_patients(recordings))
    elif left_out and {"n_recordings", "patients"} <= read_manifest(folder / SCORES_FILE).keys():
        (folder / SCORES_FILE).unlink()  # ours, of references that no longer hold


def describe_unscored(scores: dict[str, Any]) -> str:
    """Which recordings the scores leave out, as a line; empty if none."""
    if not (left_out := scores.get("left_out")):
        return ""
    return (
        f"The scores leave out {len(left_out)} recordings without usable labels, in which "
        f"{sum(one['events'] for one in left_out.values())} events were found: "
        f"{listed(list(left_out))}. The reasons are in {SCORES_FILE}; unlabelled=background "
        "counts those that have no labels as free of seizures.\n"
    )


def _area(y: np.ndarray, p: np.ndarray) -> Any:
    from sklearn.metrics import roc_auc_score

    return float(roc_auc_score(y, p)) if len(set(y.tolist())) == 2 else None
