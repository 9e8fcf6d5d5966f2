"""PhysioNet's EEG Motor Movement/Imagery data set (Schalk and colleagues, 2004)."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from eegtorch.core.checks import check_choice
from eegtorch.data._trials import Trials
from eegtorch.data._windows import cued_or_sliding
from eegtorch.data.datasets._collecting import Source, collect
from eegtorch.data.datasets._subjects import announce_long_reading, as_list, choose_subjects
from eegtorch.data.io._finding import find_recordings
from eegtorch.data.io._reading import read_recording
from eegtorch.errors import InputError, MissingFileError

_N_SUBJECTS = 109
_SFREQ = 160.0  # three subjects were recorded at 128 Hz
_EVENTS = {
    **{run: {"T1": "left", "T2": "right"} for run in (3, 4, 7, 8, 11, 12)},
    **{run: {"T1": "fists", "T2": "feet"} for run in (5, 6, 9, 10, 13, 14)},
}
_FILE = re.compile(r"(S\d{3})R(\d{2})\.edf", re.IGNORECASE)


def load_eegmmidb(
    root: str | os.PathLike[str],
    *,
    runs: Sequence[int] = (3, 4, 7, 8, 11, 12),
    subjects: Sequence[int | str] | None = None,
    tmin: float = 0.5,
    tmax: float = 3.5,
    window: float | None = None,
    step: float | None = None,
    channels: Sequence[str] | None = None,
    sfreq: float = _SFREQ,
    download: bool = False,
    mirror: str | None = None,
    memory: float | None = None,
    grid: str = "event",
) -> Trials:
    """Load PhysioNet's EEG Motor Movement/Imagery data set (Schalk and colleagues, 2004).

    Args:
        root: The folder. Files named like ``S001R03.edf`` may lie anywhere below it.
        runs: The numbers of the runs. Runs 3, 7 and 11 hold executed movements of the ``left`` or
            ``right`` fist, and runs 4, 8 and 12 imagined ones. Runs 5, 9 and 13 hold executed
            movements of both ``fists`` or both ``feet``, and runs 6, 10 and 14 imagined ones.
        subjects: Numbers or names such as ``S001``. By default all that are there, or all 109 with
            ``download``.
        tmin: Start of a trial, in seconds after its cue.
        tmax: End of a trial, in seconds after its cue.
        window: Length of sliding windows in seconds. If given, the sliding windows that lie within
            a cue's span take the place of one trial for each cue.
        step: Seconds between sliding windows; ``window`` if None.
        channels: The channels to use; by default all 64.
        sfreq: The rate to resample to, in hertz.
        download: Fetch missing files into ``root`` through MNE, which verifies their checksums.
        mirror: Address to fetch from in place of PhysioNet's, ending in ``files/eegmmidb/1.0.0/``.
        memory: Gigabytes of trials to hold in memory. Beyond that they go to a temporary file. None
            sets no limit.
        grid: Where sliding windows count from: the start of each ``"event"``, or that of the
            ``"recording"``.

    Returns:
        The trials, whose ``x`` is ``(trial, channel, time)`` in volts.
    """
    root, windowing = Path(root), cued_or_sliding(["T1", "T2"], tmin, tmax, window, step)
    chosen_runs = as_list(runs)
    for run in chosen_runs or [None]:
        check_choice("runs", run, sorted(_EVENTS))
    numbers = [run for run in sorted(_EVENTS) if run in chosen_runs]
    wanted = None if subjects is None else as_list(subjects)
    if download:
        _download(root, wanted, numbers, mirror)
    files = _find(root)
    if not files:
        raise MissingFileError(
            f"{root} holds no eegmmidb files such as S001R03.edf; check data.root, pass "
            "data.download=true, or use data=folder for other recordings"
        )
    names = sorted({subject for subject, _ in files})
    names = names if wanted is None else sorted(set(choose_subjects(wanted, names, root)))
    keys = [(subject, run) for subject in names for run in numbers]
    if missing := [
        f"{subject}R{run:02d}.edf" for subject, run in keys if (subject, run) not in files
    ]:
        raise MissingFileError(
            f"{root} lacks {', '.join(missing[:8])}{', ...' * (len(missing) > 8)}; pass "
            "data.download=true, or narrow data.subjects or data.runs"
        )
    announce_long_reading({files[key]: key[0] for key in keys})
    sources = (
        Source(key[0], files[key].stem, read_recording(files[key]), _EVENTS[key[1]]) for key in keys
    )
    return collect(sources, windowing, channels, sfreq, memory=memory, grid=grid)


def _find(root: Path) -> dict[tuple[str, int], Path]:
    try:
        paths = find_recordings(root)
    except MissingFileError:
        return {}
    matches = ((_FILE.fullmatch(path.name), path) for path in paths)
    return {(match[1].upper(), int(match[2])): path for match, path in matches if match}


def _download(root: Path, wanted: list[object] | None, runs: list[int], mirror: str | None) -> None:
    from mne.datasets import eegbci

    everyone = [f"S{number:03d}" for number in range(1, _N_SUBJECTS + 1)]
    names = everyone if wanted is None else choose_subjects(wanted, everyone, Path("eegmmidb"))
    present = _find(root)
    source = {} if mirror is None else {"base_url": mirror}
    try:
        root.mkdir(parents=True, exist_ok=True)
        for name in names:
            if missing := [run for run in runs if (name, run) not in present]:
                eegbci.load_data(
                    [int(name[1:])],
                    missing,
                    path=root,
                    update_path=False,
                    verbose="error",
                    **source,
                )
    except (OSError, ValueError) as error:
        raise InputError(
            f"downloading eegmmidb into {root} failed ({error}); check the connection and run "
            "again, which keeps the files that arrived"
        ) from error
