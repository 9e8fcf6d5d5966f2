"""Clean a file or a folder, with a new recording and a page for each."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from eegtorch.cleaning._page import render
from eegtorch.cleaning._steps import clean
from eegtorch.cleaning._writing import write_edf, write_fif
from eegtorch.core.checks import check_choice, check_positive
from eegtorch.data import LazyRecording, find_recordings, open_recording
from eegtorch.data.internal import ReadOptions, result_names, write_each

_FORMATS = {"fif": ("_clean_raw.fif", write_fif), "edf": ("_clean.edf", write_edf)}


def clean_files(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    format: str = "fif",
    low: float | None = 0.5,
    high: float | None = 45.0,
    notch: float | None = None,
    bad_channels: str = "interpolate",
    find_bad: bool = True,
    blinks: bool = True,
    reading: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Path]:
    """Run :func:`clean` on a file or a folder, and write each result with a report.

    Each recording gives ``<stem>_clean_raw.fif`` or ``<stem>_clean.edf``, and
    ``<stem>_clean.html``. A recording that cannot be used does not stop the others: the error comes
    at the end. Results that the same options have already written for the same recording are kept.

    Args:
        source: A recording, or a folder that is searched for them.
        output: The folder to write to. Subfolders of ``source`` are repeated in it.
        format: The format to write: ``"fif"`` or ``"edf"``.
        low: Cut-off of the Butterworth high-pass of order 4, in hertz; None for no high-pass.
        high: Cut-off of the Butterworth low-pass of order 4, in hertz; None for no low-pass. It is
            also left out if it is at or above the Nyquist frequency.
        notch: The mains frequency to remove, in hertz; None for no notch.
        bad_channels: What becomes of bad channels: ``"interpolate"`` by spherical splines,
            ``"drop"`` or ``"keep"``. One that cannot be interpolated for lack of positions is
            dropped.
        find_bad: Also count as bad the channels that ``artifacts.channel_quality`` finds noisy,
            railed or flat, and those that are mostly missing.
        blinks: Remove blinks with ``artifacts.remove_blinks``.
        reading: Keyword arguments of ``data.read_recording``, such as ``{"sfreq": 250}``.
        overwrite: Replace results that exist.
        progress: Show a progress bar.

    Returns:
        The paths of the cleaned recordings.
    """
    check_choice("format", format, _FORMATS)
    reading = {key: value for key, value in (reading or {}).items() if value}
    reading["bad_channels"] = "keep"  # they are mended with those that are found
    options: dict[str, Any] = {"low": low, "high": high, "notch": notch}
    check_choice("bad_channels", bad_channels, ("interpolate", "drop", "keep"))
    for key, value in options.items():
        check_positive(key, 1 if value is None else value)
    options |= {"bad_channels": bad_channels, "find_bad": find_bad, "blinks": blinks}
    words = repr((format, options, ReadOptions(**reading)))
    (ending, write), source, output = _FORMATS[format], Path(source), Path(output)
    # The output may lie within the source, and what it holds is not cleaned again.
    files = [f for f in find_recordings(source) if f == source or not _is_result(f, output)]
    names = result_names(files, source)

    def write_one(_: Path, recording: LazyRecording, target: Path, page: Path) -> list[str]:
        cleaned = clean(recording, **options)
        page.write_text(render(recording.load(), cleaned, options), encoding="utf-8", newline="\n")
        write(target, cleaned.recording, recording.start)
        return recording.channels

    endings, opener = (ending, "_clean.html", "_clean.txt"), partial(open_recording, **reading)
    write_each(names, output, endings, {"options": words}, opener, write_one, overwrite, progress)
    return [output / f"{name}{ending}" for name in names.values()]


def _is_result(file: Path, output: Path) -> bool:
    endings = tuple(ending for ending, _ in _FORMATS.values())
    return file.name.endswith(endings) and file.resolve().is_relative_to(output.resolve())
