"""One model on a file or a folder, with a table for each recording."""

import contextlib
import copy
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import torch

from eegtorch._runtime.folders import LOCKS, locked
from eegtorch._runtime.manifests import file_key
from eegtorch._runtime.text import read_lines
from eegtorch.core.checks import check_choice, check_count
from eegtorch.data.internal import (
    Labels,
    ReadOptions,
    SeizureWords,
    check_labels,
    events_tables,
    find_subjects,
    printable,
    raise_failures,
    result_names,
    survey,
    warn_of_background,
)
from eegtorch.epilepsy import EventRule
from eegtorch.errors import InputError, MissingFileError
from eegtorch.inference._adapting import adaptation_of
from eegtorch.inference._outputs import Outputs, finds_seizures, model_key
from eegtorch.inference._prediction import check_frame_options, check_options
from eegtorch.inference._scanning import FileJob, Scan
from eegtorch.inference._scores import write_scores
from eegtorch.inference._summary import scanned, write_summary
from eegtorch.inference._worker import Report, run_jobs
from eegtorch.launch import Launcher
from eegtorch.launch.internal import launch, results, runs_here
from eegtorch.models import Model

_LONG_WAIT = 86_400.0  # seconds, for other shards to write their summaries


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
    files: str | os.PathLike[str] | Sequence[str] | None = None,
    shard: str | None = None,
    pictures: bool = True,
) -> list[Path]:
    """Run a model on a file or a folder, and write ``<stem>_predictions.tsv`` for each recording.

    Subfolders of ``source`` are repeated under ``output``. A recording that cannot be used does not
    stop the others: one error at the end names each such file. Results that the same model and
    options have already written for the same recording are kept, so repeating an interrupted call
    continues it.

    A model that labels every frame has a row for each, and also writes ``<stem>_events.tsv``. A
    speller's word goes to ``<stem>_spelt.txt``; see :attr:`Predictions.spelt`.

    A model that finds events also writes ``<stem>_events.tsv`` and ``<stem>_annotations.edf``, and
    for the whole folder ``summary.tsv``, ``detections.tsv`` and ``review.html``. A seizure model
    adds ``<stem>_timeline.png``, and ``scores.json`` if ``data.read_seizures`` finds reference
    events. The events of a BIDS recording ``X_eeg.edf`` are written to ``X_events.tsv`` as well,
    for SzCORE's evaluator.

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
        refresh: Replace the results of recordings that have changed, and keep the others. If only
            ``detection`` has changed, events are found anew in the stored probabilities.
        files: The recordings to take from the folder ``source``, in place of a search: their paths,
            or a text file with one on each line.
        shard: ``"K/N"`` does every N-th recording. N such calls, with K from 1 or from 0, may share
            one output folder, and the last to end completes the summary.
        pictures: Draw each ``<stem>_timeline.png``, which is most of the work for short files.

    Returns:
        The path of each recording's table of predictions.
    """
    if capture and compile:
        raise InputError("capture and compile exclude each other; choose one")
    check_options(cues, step, batch_size)
    reading = {name: value for name, value in (reading or {}).items() if value}
    ReadOptions(**reading)
    rule, output = detection or model.detection, Path(output)
    if model.windowing.frame is not None:
        check_frame_options(cues, step)
    if rule is not None and (cues is not None or (model.windowing.cues and step is None)):
        raise InputError("events are found in sliding windows, not at cues; pass step, and no cues")
    names = check_labels(labels)
    if finds_seizures(model, rule):
        SeizureWords(names)
    check_choice("unlabelled", unlabelled, ("skip", "background"))
    first, n_shards = _shard(shard)
    every, passed_over = _plan(Path(source), files, output, subject_pattern)
    jobs, launcher = every[first::n_shards], launcher or Launcher()
    workers = max(1, min(check_count("workers", workers), len(jobs)))
    adaptation_of(model, adaptation)
    chosen = [*sorted(reading.items()), *filter(None, [adaptation, rule is None and names])]
    key, answers_key = (
        model_key(model, (cues and list(cues), step, r, *chosen)) for r in (rule, "any rule")
    )
    if not runs_here(launcher, workers):
        tensors = itertools.chain(model.state_dict().values(), [torch.empty(0)])
        device, model = device or next(tensors).device.type, copy.deepcopy(model).cpu()
    scan = Scan(
        *(model, device, compile, capture, key, answers_key, rule, overwrite, cues, step),
        *(batch_size, adaptation, reading, names, unlabelled == "background", pictures),
    )
    with _holding(output, first, n_shards):
        for job in jobs:
            _protect(job, scan, refresh)
        reports = _run(jobs, scan, launcher, workers, progress, output)
        if rule is not None:
            with locked(output, "summary", _LONG_WAIT):
                planned = [printable(job.path) for job in every]
                is_complete = write_summary(output, planned, passed_over, rule.threshold)
                if is_complete and finds_seizures(model, rule):
                    write_scores(output, scanned(output))
    warn_of_background(set().union(*(report.background for report in reports)))
    failures = {path: why for report in reports for path, why in report.failures.items()}
    tables = [job.outputs.table for job in jobs if job.path not in failures]
    raise_failures(sorted(failures.values()), len(jobs), output, tables)
    return tables


def _shard(text: str | None) -> tuple[int, int]:
    """Return the place of its first file, and the number of shards."""
    match = re.fullmatch(r"\s*(\d+)\s*/\s*([1-9]\d*)\s*", "0/1" if text is None else str(text))
    if not match or int(match[1]) > int(match[2]):
        raise InputError(f"shard={text} must be K/N, with K from 1 to N, or from 0 to N-1")
    return int(match[1]) % int(match[2]), int(match[2])


@contextlib.contextmanager
def _holding(output: Path, shard: int, n_shards: int) -> Iterator[None]:
    """Lock the folder against all commands but the other shards of the same number."""
    with contextlib.ExitStack() as stack:
        if n_shards > 1:
            stack.enter_context(locked(output, f"shard-{shard}-of-{n_shards}"))
        with contextlib.ExitStack() as entry:  # shards hold the command's lock only for this check
            (entry if n_shards > 1 else stack).enter_context(
                locked(output, wait=20 * (n_shards > 1))
            )
            for lock in (output / LOCKS).glob("shard-*"):
                if not lock.name.endswith(f"-of-{n_shards}"):
                    with locked(output, lock.name):
                        pass
        yield


def _listed(source: Path, files: str | os.PathLike[str] | Sequence[str]) -> list[Path]:
    if not source.is_dir():
        raise MissingFileError(f"{source} is not a folder; with files, give the folder they lie in")
    if isinstance(files, str | os.PathLike):
        if not Path(files).is_file():
            raise MissingFileError(f"files={files} does not exist; give a text file of paths")
        lines = (line.strip().strip('"') for line in read_lines(Path(files)))
        files = [line for line in lines if not line.startswith("# ")]
    found, root = set(), Path(os.path.abspath(source))  # noqa: PTH100
    for name in files:
        options = [Path(os.path.abspath(base / name)) for base in (root, Path())]  # noqa: PTH100
        if not (inside := [path for path in options if path.is_relative_to(root)]):
            raise InputError(f"{name} does not lie in {source}; give a folder that holds all files")
        found.add(source / max(inside, key=os.path.exists).relative_to(root))
    if not found:
        raise InputError("files names no recording; give a path on each line")
    return sorted(found)


def _plan(
    source: Path, files: Any, output: Path, subject_pattern: str | None
) -> tuple[list[FileJob], dict[str, str]]:
    """Return a job for each recording, and why each other path is passed over."""
    found, passed = survey(source) if files is None else (_listed(source, files), {})
    patients = find_subjects(source, subject_pattern=subject_pattern, among=found)
    names = result_names(patients, source)
    jobs, taken = [], {Outputs(output, name).events for name in names.values()}
    for file in found:
        name, reference = names[file], events_tables(file)[0]
        bids = output / name.parent / reference.name
        # Beside the recording, that name would pass for its reference.
        is_bids = name.name.endswith(("_eeg", "_ieeg"))
        free = is_bids and bids not in taken and bids.resolve() != reference.resolve()
        path = file.name if file == source else file.relative_to(source).as_posix()
        jobs.append(
            FileJob(file, path, patients[file], Outputs(output, name, bids if free else None))
        )
    return jobs, {printable(f.relative_to(source).as_posix()): why for f, why in passed.items()}


def _protect(job: FileJob, scan: Scan, refresh: bool) -> None:
    """Refuse, before any work, to replace what this command did not write."""
    manifest, events = job.outputs.manifest(), job.outputs.events
    files = job.outputs.files(scan.model, scan.rule)
    beside = events.resolve() in map(Path.resolve, events_tables(job.file))
    if events in files and beside and events.exists() and "reference" not in manifest:
        raise InputError(
            f"{events} holds the reference events of {job.file}; choose another output"
        )
    if scan.overwrite or not (present := [path for path in files if path.exists()]):
        return
    fault = f"{present[0]} exists, and is not from this model, input and options"
    if scan.changes_only_the_rule(manifest):
        if not refresh:
            raise InputError(
                f"{fault}, as the rule for events differs; pass refresh=true to find the events "
                "anew in the stored probabilities, or try the rule with eegtorch score"
            )
    elif manifest.get("model") != scan.key:
        raise InputError(f"{fault}; choose another output, or pass overwrite=true")
    with contextlib.suppress(OSError):  # a file that cannot be read fails alone
        if not refresh and job.file.exists() and manifest.get("input") != file_key(job.file):
            raise InputError(
                f"{fault}, as {job.file} has changed; pass refresh=true to redo only what has "
                "changed, or overwrite=true"
            )


def _run(
    jobs: list[FileJob], scan: Scan, launcher: Launcher, workers: int, progress: bool, output: Path
) -> list[Report]:
    """Share out the jobs. A worker that dies at a file is started again, and sets that apart."""
    if workers > 1:
        jobs = sorted(jobs, key=lambda job: -job.file.stat().st_size if job.file.exists() else 0)
    shares, reports = [jobs[k::workers] for k in range(workers)], []
    while shares:
        before = [_n_begun(share) for share in shares]
        tasks = [partial(run_jobs, own, scan, progress and k == 0) for k, own in enumerate(shares)]
        outcomes = launch(launcher, tasks, workers, output)
        again = [
            launcher.name == "local" and error is not None and _n_begun(share) > n
            for share, n, (_, error) in zip(shares, before, outcomes, strict=True)
        ]
        reports += results([one for one, is_due in zip(outcomes, again, strict=True) if not is_due])
        shares = list(itertools.compress(shares, again))
    return reports


def _n_begun(jobs: list[FileJob]) -> int:
    return sum(job.outputs.begun.exists() for job in jobs)
