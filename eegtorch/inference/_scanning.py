"""Take one recording from its file to its results."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from eegtorch._runtime.files import write_text
from eegtorch._runtime.manifests import file_key
from eegtorch.data import LazyRecording
from eegtorch.data.internal import SeizureWords, as_opened, find_seizures, printable
from eegtorch.epilepsy import EventRule
from eegtorch.epilepsy.internal import examined
from eegtorch.errors import InputError
from eegtorch.inference._channels import event_channels
from eegtorch.inference._cutting import Cut
from eegtorch.inference._detections import Answers, write_annotations, write_picture, write_szcore
from eegtorch.inference._framed import framed
from eegtorch.inference._frames import frame_events, write_events, write_frames
from eegtorch.inference._opening import open_for
from eegtorch.inference._outputs import Outputs, finds_seizures
from eegtorch.inference._prediction import of_windows
from eegtorch.inference._review import write_review
from eegtorch.inference._table import prediction_table
from eegtorch.models import Model


class FileJob(NamedTuple):
    """A recording. ``path`` is its path below the input."""

    file: Path
    path: str
    patient: str
    outputs: Outputs

    def shown(self, message: str) -> str:
        """Name the file in a message as the summary does, and put that on one line."""
        return " ".join(printable(message.replace(str(self.file), self.path)).split())


class Scan(NamedTuple):
    """What all the jobs share. ``answers_key`` is ``key`` without the rule for events."""

    model: Model
    device: str | None
    compile: bool
    capture: bool
    key: str
    answers_key: str
    rule: EventRule | None
    overwrite: bool
    cues: Sequence[str] | None
    step: float | None
    batch_size: int
    adaptation: str | None
    reading: Mapping[str, Any]
    labels: dict[str, str]
    is_labelled: bool
    pictures: bool

    def changes_only_the_rule(self, stored: dict[str, Any]) -> bool:
        """Whether the probabilities that go with a manifest are this model's, by another rule."""
        return stored.get("model") != self.key and stored.get("answers") == self.answers_key


class Work:
    """One recording, opened. It is finished apart from that, so that short ones can share a batch.

    Attributes:
        cut: None if its results are there already.
        is_answered: Whether its probabilities are there, so that the model need not run.
    """

    def __init__(self, job: FileJob, scan: Scan, words: SeizureWords) -> None:
        self.job, self._scan = job, scan
        model, rule, outputs = scan.model, scan.rule, job.outputs
        cues = (scan.step is None and (scan.cues or model.windowing.cues)) or None
        self.recording = recording = open_for(model, job.file, scan.reading, cues, scan.labels)
        inputs = {"input": file_key(job.file), **as_opened(job.file, recording, cues is not None)}
        self._manifest: dict[str, Any] = {"model": scan.key, **inputs}
        if outputs.events in outputs.files(model, rule):
            self._manifest["reference"] = None  # marks the events as ours
        if rule is not None:
            self._manifest |= {"patient": job.patient, "duration": recording.duration}
        if finds_seizures(model, rule):
            self._manifest |= _reference(job, recording, words, scan.is_labelled)

        # Earlier releases noted less of the input.
        stored = {key: inputs[key] for key in ("changed", "opened")} | outputs.manifest()
        is_kept = stored.get("model") == scan.key and not scan.overwrite
        is_alike = inputs.items() <= stored.items() and outputs.table.exists()
        self.is_answered = (
            rule is not None and is_alike and (is_kept or scan.changes_only_the_rule(stored))
        )
        files = [f for f in outputs.files(model, rule) if scan.pictures or f != outputs.picture]
        files += [] if rule is None else [outputs.annotations, outputs.review]
        about = {k: v for k, v in stored.items() if k not in ("answers", "annotations", "found")}
        self.cut: Cut | None = None
        if not (is_kept and about == self._manifest and all(map(Path.exists, files))):
            self.cut = Cut(model, recording, scan.cues, scan.step, scan.adaptation)
        elif finds_seizures(model, rule):
            outputs.copy_events()

    def finish(self, progress: bool, caught: Sequence[warnings.WarningMessage]) -> None:
        """Write the results. ``caught`` is the list to which this recording's warnings go."""
        cut, model, outputs = self.cut, self._scan.model, self.job.outputs
        assert cut is not None
        if self.is_answered:
            stored = Answers.read(outputs.table)
            cut.warn_of_unknown(torch.from_numpy(stored.p))
            self._write_events(cut, stored, None, caught)
            return
        cut.warn_of_unknown(p := cut.answers(self._scan.batch_size, progress))
        if self._scan.rule is None:
            outputs.claim(self._manifest)
            if model.windowing.frame is not None and not model.regression:
                events = frame_events(p.numpy(), model.windowing.frame, model.classes, None)
                write_events(outputs.events, events)
            self._write_table(cut, p)
            return
        if cut.windows is None:
            window = float(model.windowing.frame or 0)
            onset = np.arange(len(p)) * window
        else:
            window = cut.windows.events[0].duration
            onset = np.array([event.onset for event in cut.windows.events])
        self._write_events(cut, Answers(p.numpy(), onset, window, model.classes), p, caught)

    def _write_table(self, cut: Cut, p: Tensor) -> None:
        model, outputs = self._scan.model, self.job.outputs
        if cut.windows is None:
            write_frames(outputs.table, model, p)
            return
        found = of_windows(model, cut.windows, p)
        try:
            if (word := found.spelt) is not None:
                write_text(outputs.spelt, f"{word}\n")
        except InputError as error:
            warnings.warn(f"{self.job.file} is not spelt: {error}", stacklevel=2)
        write_text(outputs.table, prediction_table(found))

    def _write_events(
        self,
        cut: Cut,
        answers: Answers,
        p: Tensor | None,
        caught: Sequence[warnings.WarningMessage],
    ) -> None:
        """Write ``p`` unless it is stored already, then what follows from it, the events last."""
        job, scan, recording, outputs = self.job, self._scan, self.recording, self.job.outputs
        model, rule, reference = scan.model, scan.rule, self._manifest["reference"]
        assert rule is not None
        events = answers.detections(rule, are_seizures := finds_seizures(model, rule))
        if events and framed(model) is not None:
            names = event_channels(model, recording, [event.span for event in events])
            events = [e._replace(channels=own) for e, own in zip(events, names, strict=True)]
        seen = examined(answers.p[:, -1], answers.onset, answers.window, recording.duration)
        is_free = "annotations" in outputs.manifest() or not outputs.annotations.exists()
        if not is_free:
            warnings.warn(
                f"{outputs.annotations} holds other annotations, and is left as it is; for the "
                "detections as EDF+, choose another output",
                stacklevel=2,
            )
        said = (str(one.message) for one in caught if issubclass(one.category, UserWarning))
        found = {
            "recording": printable(job.path),
            "path": job.path,
            "start": recording.start and recording.start.replace(tzinfo=None).isoformat(),
            "reading": {k: v if np.isscalar(v) else list(v) for k, v in scan.reading.items()},
            "channels": cut.classifier.channels,
            "examined": round(sum(end - start for start, end in seen), 3),
            "warnings": list(dict.fromkeys(map(job.shown, said))),
            "rule": asdict(rule),
            "are_seizures": are_seizures,
            "events": events,
        }
        notes = {"answers": scan.answers_key, "found": found} | (
            {"annotations": True} if is_free else {}
        )
        outputs.claim(self._manifest | notes, keep_table=p is None)
        if p is not None:
            self._write_table(cut, p)
        if is_free:
            write_annotations(outputs.annotations, events, recording.start)
        write_review(outputs.review, model, recording, answers, events, reference, are_seizures)
        if not are_seizures:
            write_events(outputs.events, [event[:3] for event in events])
            return
        if scan.pictures:
            channels, title = [*model.channels, *recording.channels], printable(job.file.name)
            write_picture(
                outputs.picture, answers, events, reference, rule.threshold, channels, title
            )
        write_szcore(outputs.events, events, seen, recording)
        outputs.copy_events()


def _reference(
    job: FileJob, recording: LazyRecording, words: SeizureWords, is_labelled: bool
) -> dict[str, Any]:
    """The manifest's entries for the scores. Labels that cannot be read cost only those."""
    try:
        spans = find_seizures(job.file, recording, words, is_labelled=is_labelled)
    except (OSError, ValueError) as error:
        warnings.warn(f"{job.file} is scanned, but not scored: {error}", stacklevel=2)
        return {"reference": None, "unscored": str(error)}
    return {"reference": None if spans is None else [list(span) for span in spans]}
