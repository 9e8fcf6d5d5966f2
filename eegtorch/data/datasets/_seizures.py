"""Seizure corpora as they are downloaded: SzCORE, BIDS, CHB-MIT, Siena and TUSZ."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import torch

from eegtorch.core.checks import check_choice, check_count, check_non_negative, check_positive
from eegtorch.core.events import touching
from eegtorch.data._channels import listed
from eegtorch.data._labels import Labels
from eegtorch.data._stored_windows import stored_windows
from eegtorch.data._trials import Timeline, Trials
from eegtorch.data._windows import filling_a_window, sliding_windows
from eegtorch.data.datasets._copies import CopyFinder, pairs_alike, related_pairs
from eegtorch.data.datasets._corpora import Roots, corpora_of
from eegtorch.data.datasets._seizure_files import SeizureFile, open_corpora
from eegtorch.data.datasets._seizure_frames import frame_labels, framed_windows
from eegtorch.data.datasets._seizure_labels import (
    UNUSED,
    Preictal,
    clock_offsets,
    has_clock,
    ictal_labels,
    preictal_labels,
)
from eegtorch.data.io._accepting import as_lazy
from eegtorch.errors import InputError
from eegtorch.models import Windowing
from eegtorch.spatial.internal import Pairs

_SEARCHED_WHOLE = 20 * 3600.0  # seconds


def load_seizures(
    root: Roots,
    *,
    window: float = 4.0,
    step: float | None = None,
    sfreq: float = 256.0,
    montage: Pairs | None = "longitudinal",
    subjects: Sequence[str | int] | None = None,
    pattern: str | None = None,
    subject_pattern: str | None = None,
    min_seizures: int = 0,
    unlabelled: str = "skip",
    preictal: float | None = None,
    horizon: float = 300.0,
    clearance: float = 3600.0,
    memory: float = 1.0,
    unit: str | None = None,
    allow_truncated: bool = False,
    channels: Sequence[str] | None = None,
    bad_channels: str = "drop",
    allow_copies: bool = False,
    shortest: float | None = None,
    random_crops: bool = False,
    labels: Labels | None = None,
    verdicts: str | None = None,
    frame: float | None = None,
) -> Trials:
    """Load a seizure corpus as labelled sliding windows in a bipolar montage.

    It reads SzCORE, BIDS, CHB-MIT, Siena and TUSZ as they are downloaded, and takes the labels from
    :func:`read_seizures`. The classes are ``bckg`` and ``sz``. A window counts as ``sz`` if at
    least half of it lies within a seizure.

    Args:
        root: The corpus's folder, or one patient's. It may also be a list of corpora, whose
            subjects and runs are then named ``FOLDER/NAME``, and so stay distinct.
        window: Length of a window in seconds.
        step: Seconds between windows; ``window`` if None.
        sfreq: The rate to resample to, in hertz.
        montage: The bipolar pairs, or the name of a montage that ``spatial.bipolar`` knows. They
            are derived from referential or bipolar channels. A pair that is missing or flat is all
            zeros. None takes the recordings' channels as they are, and so does the default if no
            recording has any of its pairs.
        subjects: Names or numbers of the patients to load; all if None. Among several corpora,
            write each as ``FOLDER/NAME``.
        pattern: Only files whose path matches this glob from the right.
        subject_pattern: A regular expression whose first group, found in the path below ``root``,
            names the patient. By default the corpus's own naming is used. CHB-MIT's chb21 counts as
            chb01, as they are one person.
        min_seizures: Leave out patients who have fewer than this many recordings with a seizure.
        unlabelled: What to do with recordings that have no labels: ``"skip"`` them, or take them
            for ``"background"``.
        preictal: For seizure prediction, the length in seconds of the pre-ictal period before each
            seizure. If given, the classes are ``interictal`` and ``preictal``.
        horizon: Seconds from the end of the pre-ictal period to the seizure's onset.
        clearance: Seconds before and after a seizure that do not count as interictal. Those after
            it do not count as pre-ictal either.
        memory: Gigabytes of windows to hold in memory. Windows that take more stay in their files,
            and are read when needed.
        unit: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, for files that do not state their unit. By
            default volts or microvolts, whichever gives a plausible amplitude.
        allow_truncated: Read what is there of files that hold less than their headers claim.
        channels: The channels to derive the montage from; by default each file's EEG channels.
        bad_channels: What becomes of channels that a file marks bad: ``"drop"``, ``"interpolate"``
            by spherical splines, or ``"keep"``. The pairs of a dropped channel are all zeros in
            that recording.
        allow_copies: Do not look for recordings that are filtered, resampled or cropped copies of
            each other, which are otherwise left out with a warning. In a corpus of over 20 hours,
            only files with related names or the same start time are compared.
        shortest: A recording that is shorter than a window, but lasts at least this many seconds,
            is mirrored at its end to fill one. If None, such a recording has no window.
        random_crops: During gradient tuning, cut each window afresh at a random place up to half a
            step from its own. ``memory`` then limits the recordings that are held, not their
            windows.
        labels: What your own labels mean: each is mapped to ``"sz"``, ``"sz_onset"``,
            ``"sz_offset"`` or ``"bckg"``.
        verdicts: The table that a scan's ``review.html`` saved; by default any ``verdicts.tsv`` in
            ``root``. Accepted events are seizures, and events without a verdict are left out.
        frame: Seconds for each label, for a model that labels every frame. Each window then
            answers for its middle ``step`` seconds, and ``y`` is ``(window, frame)``.

    Returns:
        The windows as trials, whose ``x`` is ``(window, pair, time)`` in volts.
    """
    check_choice("unlabelled", unlabelled, ("skip", "background"))
    windowing = Windowing(window, step=step, shortest=None if frame else shortest, frame=frame)
    if (framing := windowing._framing(sfreq) if frame else None) and preictal is not None:
        raise InputError("frame is for detecting seizures, not for predicting them; leave one out")
    corpora = corpora_of(root, subjects)
    options = {
        "unit": unit,
        "allow_truncated": allow_truncated,
        "channels": channels,
        "bad_channels": bad_channels,
    }
    naming, is_labelled = (pattern, subject_pattern), unlabelled == "background"
    pairs, files = open_corpora(corpora, naming, montage, labels, is_labelled, options, verdicts)
    files = _with_enough_seizures(files, check_count("min_seizures", min_seizures, 0))
    if not allow_copies:
        copies = _copies(files, sfreq)
        files = [file for file in files if file.recording.name not in copies]
    recordings = [filling_a_window(f.recording.resample(sfreq), windowing) for f in files]
    room = 1e9 * check_non_negative("memory", memory)
    if (random_crops or frame) and sum(
        4 * len(r.channels) * r.n_samples for r in recordings
    ) <= room:
        recordings = [as_lazy(recording.load()) for recording in recordings]
    cut = (
        framed_windows(r, framing)
        if framing
        else replace(sliding_windows(r, window, step), events=[])
        for r in recordings
    )
    parts = list(zip(cut, (file.derivation for file in files), strict=True))
    if short := [f.run for f, (windows, _) in zip(files, parts, strict=True) if not len(windows)]:
        warnings.warn(
            f"left out, as shorter than {frame or window:g} s: {listed(short)}", stacklevel=2
        )
    starts = [windows.starts.numpy() / sfreq for windows, _ in parts]
    classes, runs = ["bckg", "sz"], [file.run for file in files]
    timelines: Any = {f.run: Timeline(f.recording.duration, f.seizures) for f in files}
    if framing:
        labelled = [frame_labels(f, r, framing) for f, r in zip(files, recordings, strict=True)]
        starts = [own - framing.margin / sfreq for own in starts]
        ys = [own[:, framing.middle].max(1).clip(min=UNUSED).astype(int) for own in labelled]
    elif preictal is None:
        ys = [
            ictal_labels(t, min(window, f.recording.duration), f.seizures)
            for t, f in zip(starts, files, strict=True)
        ]
    else:
        rule = Preictal(
            check_positive("preictal", preictal),
            check_non_negative("horizon", horizon),
            check_non_negative("clearance", clearance),
        )
        classes, timelines = ["interictal", "preictal"], None
        ys, runs, starts = _before_seizures(files, starts, window, rule)

    n_spoilt = 0
    for file, (windows, _), own in () if framing else zip(files, parts, ys, strict=True):
        own[touching(windows.starts.numpy() / sfreq, window, file.undecided)] = UNUSED
        if file.may_have_gaps:
            spoilt = windows.touch_gaps().numpy()
            own[spoilt], n_spoilt = UNUSED, n_spoilt + int(spoilt.sum())
    if n_spoilt:
        warnings.warn(f"left out {n_spoilt} windows that touch a gap or NaN", stacklevel=2)
    part = np.repeat(np.arange(len(files)), [len(one) for one in ys])
    y, run = np.concatenate(ys), np.array(runs)[part]
    if absent := [name for k, name in enumerate(classes) if k not in y]:
        remedy = (
            "check its labels, or shorten window"
            if preictal is None
            else "lower horizon or clearance"
        )
        where = " + ".join(str(corpus.root) for corpus in corpora)
        raise InputError(f"{where} has no {window:g} s window of {' or '.join(absent)}; {remedy}")
    leeway = round((step or window) * sfreq / 2) if random_crops and not frame else 0
    trials = Trials(
        x=stored_windows(parts, len(pairs), leeway),
        y=torch.from_numpy(np.concatenate(labelled) if framing else y),
        strata=y.clip(min=0) if framing else None,
        background=bool(framing),
        subject=np.array([file.patient for file in files])[part],
        run=run,
        onset=np.concatenate(starts),
        event=np.r_[0, np.cumsum((np.diff(y) != 0) | (run[1:] != run[:-1]))],
        channels=pairs,
        sfreq=float(sfreq),
        classes=classes,
        windowing=windowing,
        derives_montage=True,
        timelines=timelines,
        left_out={name: why for file in files for name, why in file.recording.left_out.items()},
        corpus=None if corpora[0].name is None else np.array([f.corpus for f in files])[part],
    )[y != UNUSED]
    is_held = 4 * trials.x.shape.numel() <= room and not (random_crops or frame)
    return trials.load() if is_held else trials


def _copies(files: list[SeizureFile], sfreq: float) -> set[str]:
    """By the first pair of the montage that most files have."""
    if sum(file.recording.duration for file in files) > _SEARCHED_WHOLE:
        starts = [f.recording.start if has_clock(f.recording) else None for f in files]
        suspects = {*chain(*related_pairs([f.recording.name for f in files]), *pairs_alike(starts))}
        files = [files[k] for k in sorted(suspects)]
    finder, pairs = CopyFinder(), [file.derivation.simple_pairs() for file in files]
    commonest = Counter(pair for own in pairs for pair in own).most_common(1)
    for file, own in zip(files, pairs, strict=True):
        if commonest and (rows := own.get(commonest[0][0])):
            finder.add(file.recording.resample(sfreq), file.patient, rows)
    return finder.left_out()


def _with_enough_seizures(files: list[SeizureFile], least: int) -> list[SeizureFile]:
    counts = dict.fromkeys((file.patient for file in files), 0)
    for file in files:
        counts[file.patient] += bool(file.seizures)
    few = [patient for patient, count in counts.items() if count < least]
    if len(few) == len(counts):
        raise InputError(f"no patient has min_seizures={least} recordings with a seizure; lower it")
    if few:
        warnings.warn(
            f"left out {', '.join(few)}, with under {least} recordings of a seizure", stacklevel=3
        )
    return [file for file in files if file.patient not in few]


def _before_seizures(
    files: list[SeizureFile], starts: list[np.ndarray], window: float, rule: Preictal
) -> tuple[list[np.ndarray], list[str], list[np.ndarray]]:
    """Labels, runs and onsets. Files that share a pre-ictal period count as one run."""
    ys, runs, onsets = list(starts), [file.run for file in files], list(starts)
    for patient in dict.fromkeys(file.patient for file in files):
        own = [k for k, file in enumerate(files) if file.patient == patient]
        clock = sorted(
            zip(clock_offsets(patient, [files[k].recording for k in own]), own, strict=True)
        )
        seizures = sorted((t + a, t + b) for t, k in clock for a, b in files[k].seizures)
        first_of: dict[int, tuple[float, str]] = {}
        for offset, k in clock:
            ys[k], owners = preictal_labels(starts[k] + offset, window, seizures, rule)
            periods = np.unique(owners[owners != UNUSED]).tolist()
            origin, runs[k] = next(
                (first_of[n] for n in periods if n in first_of), (offset, runs[k])
            )
            first_of.update(dict.fromkeys(periods, (origin, runs[k])))
            onsets[k] = starts[k] + offset - origin
    return ys, runs, onsets
