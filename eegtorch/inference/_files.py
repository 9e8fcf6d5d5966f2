"""One model on a file or a folder, with a table for each recording."""

import copy
import hashlib
import itertools
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from tqdm import tqdm

from eegtorch._runtime.devices import choose_device
from eegtorch._runtime.files import write_text
from eegtorch._runtime.folders import locked
from eegtorch._runtime.manifests import file_key
from eegtorch.core.checks import check_choice, check_count
from eegtorch.core.numerics.compiling import Compiled
from eegtorch.core.numerics.graphs import Captured
from eegtorch.data import LazyRecording
from eegtorch.data.internal import (
    ChannelNotices,
    Labels,
    ReadOptions,
    SeizureWords,
    check_labels,
    columns_of,
    events_tables,
    failing_alone,
    find_seizures,
    find_subjects,
    raise_failures,
    result_names,
    warn_of_background,
)
from eegtorch.epilepsy import EventRule
from eegtorch.errors import InputError
from eegtorch.inference._adapting import adaptation_of
from eegtorch.inference._detections import write_detections, write_scores
from eegtorch.inference._framed import framed
from eegtorch.inference._frames import frame_events, write_events, write_frames
from eegtorch.inference._opening import channels_used, open_for
from eegtorch.inference._outputs import Outputs, model_key
from eegtorch.inference._prediction import (
    check_frame_options,
    check_options,
    predict,
    predict_frames,
)
from eegtorch.inference._table import prediction_table
from eegtorch.launch import Launcher
from eegtorch.launch.internal import launch, results, runs_here
from eegtorch.models import Model


class _FileJob(NamedTuple):
    file: Path
    patient: str
    outputs: Outputs


class _SharedOptions(NamedTuple):
    model: Model
    device: str | None
    compile: bool
    capture: bool
    key: str
    rule: EventRule | None
    overwrite: bool
    options: dict[str, Any]
    reading: Mapping[str, Any]
    labels: dict[str, str]
    is_labelled: bool


def predict_files(
    model: Model,
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    cues: Sequence[str] | None = None,
    step: float | None = None,
    batch_size: int = 256,
    detection: EventRule | None = None,
    reading: Mapping[str, Any] | None = None,
    workers: int = 1,
    launcher: Launcher | None = None,
    device: str | None = None,
    compile: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    adaptation: str | None = None,
    capture: bool = False,
    labels: Labels | None = None,
    unlabelled: str = "skip",
    subject_pattern: str | None = None,
    refresh: bool = False,
) -> list[Path]:
    """Run a model on a file or a folder, and write ``<stem>_predictions.tsv`` for each recording.

    Subfolders of ``source`` are repeated under ``output``. A recording that cannot be used does not
    stop the others: one error at the end names each such file. Results that the same model and
    options have already written for the same recording are kept, so repeating an interrupted call
    continues it.

    A model that labels every frame has a row for each, and also writes ``<stem>_events.tsv``. A
    speller's word goes to ``<stem>_spelt.txt``; see :attr:`Predictions.spelt`.

    A seizure model also writes ``<stem>_events.tsv`` and ``<stem>_timeline.png``, and
    ``scores.json`` if ``data.read_seizures`` finds reference events. The events of a BIDS recording
    ``X_eeg.edf`` are written to ``X_events.tsv`` as well, for SzCORE's evaluator.

    Args:
        model: The fitted model, such as one from ``models.load``.
        source: A recording, or a folder that is searched for them.
        output: The folder to write to.
        cues: Labels of the events at which to classify, in place of the model's own cues.
        step: Seconds between sliding windows. If given, the window slides and cues are not used.
        batch_size: How many windows are read and classified at once.
        detection: The rule that turns probabilities into events, in place of the model's own.
        reading: Keyword arguments of ``data.read_recording``, such as ``{"sfreq": 250}``.
        workers: How many processes or Slurm jobs share out the files. They also divide the cores
            and GPUs among them.
        launcher: Where the workers run; on the local machine if None.
        device: The device to compute on, such as ``"cpu"`` or ``"auto"``. Each worker looks for it
            on its own. If None, the kind of device that the model is on.
        compile: Run the model through ``torch.compile``.
        overwrite: Replace results that exist.
        progress: Show progress bars.
        adaptation: For a model that aligns or re-centres: ``"recording"`` adapts to all windows of
            a recording, and ``"running"`` to each window and those before it. If None, the model's
            own mode.
        capture: On CUDA, record the model as a CUDA graph and replay that. It excludes ``compile``.
        labels: New names for the recordings' own labels. For a seizure model's scores, map each to
            ``"sz"``, ``"sz_onset"``, ``"sz_offset"`` or ``"bckg"``; for a cued model, to a cue.
        unlabelled: In a seizure model's scores, ``"skip"`` the recordings whose labels do not say
            whether they hold a seizure, or take them for ``"background"``.
        subject_pattern: A regular expression whose first group, found in a path below ``source``,
            names the patient in those scores. By default as in ``data.load_folder``.
        refresh: Replace the results of recordings that have changed, and keep the others.

    Returns:
        The path of each recording's table of predictions.
    """
    if capture and compile:
        raise InputError("capture and compile exclude each other; choose one")
    check_options(cues, step, batch_size)
    reading = {name: value for name, value in (reading or {}).items() if value}
    ReadOptions(**reading)
    rule, output = detection or model.detection, Path(output)
    finds_seizures = rule is not None and model.windowing.frame is None
    if model.windowing.frame is not None:
        check_frame_options(cues, step)
    if rule is not None and (cues is not None or (model.windowing.cues and step is None)):
        raise InputError("events are found in sliding windows, not at cues; pass step, and no cues")
    names = check_labels(labels)
    if finds_seizures:
        SeizureWords(names)
    check_choice("unlabelled", unlabelled, ("skip", "background"))
    is_labelled = unlabelled == "background"
    jobs, launcher = _plan(Path(source), output, subject_pattern), launcher or Launcher()
    workers = min(check_count("workers", workers), len(jobs))
    adaptation_of(model, adaptation)
    chosen = [*sorted(reading.items()), *filter(None, [adaptation, rule is None and names])]
    key = model_key(model, (cues and list(cues), step, rule, *chosen))
    options: dict[str, Any] = {
        "cues": cues,
        "step": step,
        "batch_size": batch_size,
        "adaptation": adaptation,
    }
    if not runs_here(launcher, workers):
        device = (
            device
            or next(itertools.chain(model.state_dict().values(), [torch.empty(0)])).device.type
        )
        model = copy.deepcopy(model).cpu()
    by_size = sorted(jobs, key=lambda job: -job.file.stat().st_size) if workers > 1 else jobs
    shared = _SharedOptions(
        model, device, compile, capture, key, rule, overwrite, options, reading, names, is_labelled
    )
    shards = [
        partial(_run_shard, by_size[k::workers], shared, progress and k == 0)
        for k in range(workers)
    ]
    with locked(output):
        for job in jobs:
            _protect(job, key, job.outputs.files(model, rule), overwrite, refresh)
        failed, background = zip(*results(launch(launcher, shards, workers, output)), strict=True)
        if finds_seizures:
            write_scores(output)
            warn_of_background(set().union(*background))
    failures = sorted(itertools.chain(*failed))
    raise_failures(failures, len(jobs), output)
    return [job.outputs.table for job in jobs]


def _plan(source: Path, output: Path, subject_pattern: str | None) -> list[_FileJob]:
    patients = find_subjects(source, subject_pattern=subject_pattern)
    names = result_names(patients, source)
    jobs, taken = [], {Outputs(output, name).events for name in names.values()}
    for file, name in names.items():
        reference = events_tables(file)[0]
        bids = output / name.parent / reference.name
        # Beside the recording, that name would pass for its reference.
        is_bids = name.name.endswith(("_eeg", "_ieeg"))
        free = is_bids and bids not in taken and bids.resolve() != reference.resolve()
        jobs.append(_FileJob(file, patients[file], Outputs(output, name, bids if free else None)))
    return jobs


def _protect(job: _FileJob, key: str, files: list[Path], overwrite: bool, refresh: bool) -> None:
    """Refuse, before any work, to replace what this command did not write."""
    manifest, events = job.outputs.manifest(), job.outputs.events
    beside = events.resolve() in map(Path.resolve, events_tables(job.file))
    if events in files and beside and events.exists() and "reference" not in manifest:
        raise InputError(
            f"{events} holds the reference events of {job.file}; choose another output"
        )
    if overwrite or not (present := [path for path in files if path.exists()]):
        return
    if manifest.get("model") != key:
        raise InputError(
            f"{present[0]} exists, and is not from this model, input and options; choose another "
            "output, or pass overwrite=true"
        )
    if not refresh and manifest.get("input") != file_key(job.file):
        raise InputError(
            f"{present[0]} exists, and is not from this model, input and options, as {job.file} "
            "has changed; pass refresh=true to redo only what has changed, or overwrite=true"
        )


def _run_shard(
    jobs: list[_FileJob], task: _SharedOptions, progress: bool
) -> tuple[list[str], set[str]]:
    """Returns the failures, and the labels that were taken for background."""
    if task.device is not None or task.compile or task.capture:
        task = task._replace(model=copy.deepcopy(task.model))
    if task.device is not None:
        task.model.to(choose_device("device", task.device))
    if task.compile or task.capture:
        # A detector's stages are called one by one, so that windows can share their frames.
        parts = framed(task.model)
        for module in [parts.encoder, *parts.rest] if parts else [task.model.pipeline]:
            module.forward = (Compiled if task.compile else Captured)(module, module.forward)
    failures, notices = list[str](), ChannelNotices()
    words = SeizureWords(None if task.rule is None or task.model.windowing.frame else task.labels)
    for job in tqdm(jobs, unit="file", disable=not progress or len(jobs) < 2):
        with failing_alone(job.file, failures):
            _run(job, task, progress, notices, words)
    return failures, words.background


def _reference(
    job: _FileJob, recording: LazyRecording, words: SeizureWords, is_labelled: bool
) -> dict[str, Any]:
    """The manifest's entries for the scores. Labels that cannot be read cost only those."""
    try:
        spans = find_seizures(job.file, recording, words, is_labelled=is_labelled)
    except (OSError, ValueError) as error:
        warnings.warn(f"{job.file} is scanned, but not scored: {error}", stacklevel=2)
        return {"reference": None, "unscored": str(error)}
    return {"reference": None if spans is None else [list(span) for span in spans]}


def _as_opened(recording: LazyRecording, is_cued: bool) -> str:
    """Digest what the files beside a recording decide: its channels, its rate and any cues."""
    events = recording.events if is_cued else []
    about = [recording.channels, recording.sfreq, events, columns_of(events)]
    return hashlib.sha256(json.dumps(about, default=float).encode()).hexdigest()


def _run(
    job: _FileJob,
    task: _SharedOptions,
    progress: bool,
    notices: ChannelNotices,
    words: SeizureWords,
) -> None:
    model, rule, options = task.model, task.rule, task.options
    cues = options["step"] is None and (options["cues"] or model.windowing.cues)
    recording = open_for(model, job.file, task.reading, cues or None, task.labels)
    outputs, manifest = job.outputs, dict[str, Any](model=task.key, input=file_key(job.file))
    finds_seizures = rule is not None and model.windowing.frame is None
    if finds_seizures:
        manifest |= {"patient": job.patient, "duration": recording.duration}
        manifest |= _reference(job, recording, words, task.is_labelled)
    elif outputs.events in outputs.files(model, rule):
        manifest["reference"] = None  # marks the events as ours
    whole = all(path.exists() for path in outputs.files(model, rule))
    manifest["opened"] = _as_opened(recording, bool(cues))
    stored = {"opened": manifest["opened"]} | outputs.manifest()  # an earlier release noted none
    if whole and stored == manifest and not task.overwrite:
        if finds_seizures:
            outputs.copy_events()
        return
    if (frame := model.windowing.frame) is not None:
        answers = predict_frames(model, recording, options["batch_size"], progress, None)
        outputs.claim(manifest)
        if not model.regression:
            write_events(outputs.events, frame_events(answers.numpy(), frame, model.classes, rule))
        write_frames(outputs.table, model, answers)
    else:
        found = predict(model, recording, progress=progress, **options)
        outputs.claim(manifest)
        if rule is not None:
            write_detections(model, found, rule, recording, manifest["reference"], outputs)
            outputs.copy_events()
        try:
            if (word := found.spelt) is not None:
                write_text(outputs.spelt, f"{word}\n")
        except InputError as error:
            warnings.warn(f"{job.file} is not spelt: {error}", stacklevel=2)
        write_text(outputs.table, prediction_table(found))
    notices.say(recording, channels_used(model, recording))
