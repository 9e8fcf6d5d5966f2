"""A seizure model's events: SzCORE's table, the picture, and scores against a reference."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from eegtorch._runtime.files import atomic, write_json, write_text
from eegtorch._runtime.manifests import MANIFEST_FOLDER, read_manifest
from eegtorch._runtime.tables import table
from eegtorch._runtime.text import number, read_table
from eegtorch.core.events import Span, merged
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
_SLACK = 0.05  # seconds between adjoining windows, whose starts are rounded to samples
_COLUMNS = (
    "onset",
    "duration",
    "eventType",
    "confidence",
    "channels",
    "dateTime",
    "recordingDuration",
)


def _examined(onset: np.ndarray, window: float, p: np.ndarray, duration: float) -> list[Span]:
    """The stretches that windows with an answer cover. An end too short for a window counts too."""
    spans = merged(((start, start + window) for start in onset[~np.isnan(p)].tolist()), _SLACK)
    if spans and spans[-1][1] > duration - window:
        spans[-1] = spans[-1][0], duration
    return spans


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
    examined = _examined(onset, window, p, recording.duration)
    rows = rows or [(a, b - a, "bckg", None, None) for a, b in examined]
    lines = [(f"{a:.2f}", f"{length:.2f}", *rest, *common) for a, length, *rest in rows]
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
        title=Path(recording.name).name.encode(errors="replace").decode(),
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
    lost, n_unseen = defaultdict[str, float](float), 0
    for path in sorted((folder / MANIFEST_FOLDER).rglob("*.json")):
        name = path.relative_to(folder / MANIFEST_FOLDER).with_suffix("")
        manifest = (outputs := Outputs(folder, name)).manifest()
        if not (outputs.table.exists() and outputs.events.exists()):
            continue
        rows = [list(row.values()) for row in read_table(outputs.table, "onset")]
        onset, window, p = (np.array([number(row[k]) for row in rows]) for k in (0, 1, -1))
        events, reference = read_events_table(outputs.events), manifest.get("reference")
        if reference is None or np.isnan(p).all():
            reason = manifest.get("unscored", "no label says whether it holds a seizure")
            reason = reason if reference is None else "it is all flat or missing"
            left_out[name.as_posix()] = {"reason": reason, "events": len(events)}
            continue
        patient, duration = manifest["patient"], manifest["duration"]
        examined = _examined(onset, window[0], p, duration)
        seen = [(a, b) for a, b in reference if any(a < d and c <= b for c, d in examined)]
        recordings.append((patient, seen, events, duration))
        lost[patient] += duration - sum(b - a for a, b in examined)
        n_unseen += len(reference) - len(seen)
        labels.append(ictal_labels(onset, window[0], reference)[~np.isnan(p)])
        probabilities.append(p[~np.isnan(p)])
    if recordings:
        area = _area(np.concatenate(labels), np.concatenate(probabilities))
        scores = {"n_recordings": len(recordings), "roc_auc": area, "left_out": left_out}
        scores["not_examined"] = {"hours": sum(lost.values()) / 3600, "seizures": n_unseen}
        write_json(folder / SCORES_FILE, scores | summarize_patients(recordings, lost))
    elif left_out and {"n_recordings", "patients"} <= read_manifest(folder / SCORES_FILE).keys():
        (folder / SCORES_FILE).unlink()  # ours, of references that no longer hold


def describe_unscored(scores: dict[str, Any]) -> str:
    """Which time and which recordings the scores leave out, as lines; empty if none."""
    lost, text = scores.get("not_examined", {}), ""
    if lost.get("hours"):
        text = (
            f"The scores leave out {60 * lost['hours']:.1f} minutes that are flat, missing or "
            f"between windows, and the {lost['seizures']} seizures within them.\n"
        )
    if not (left_out := scores.get("left_out")):
        return text
    return text + (
        f"The scores leave out {len(left_out)} recordings without usable labels or EEG, in which "
        f"{sum(one['events'] for one in left_out.values())} events were found: "
        f"{listed(list(left_out))}. The reasons are in {SCORES_FILE}; unlabelled=background "
        "counts those that have no labels as free of seizures.\n"
    )


def _area(y: np.ndarray, p: np.ndarray) -> Any:
    from sklearn.metrics import roc_auc_score

    return float(roc_auc_score(y, p)) if len(set(y.tolist())) == 2 else None
