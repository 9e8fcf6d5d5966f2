"""Go through recordings a few windows at a time, and write what is found."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from eegtorch._runtime.devices import choose_device
from eegtorch._runtime.tables import table
from eegtorch.analysis._features import QUALITIES, Features
from eegtorch.analysis._page import render
from eegtorch.analysis._summary import RunningSummary
from eegtorch.core.checks import check_positive
from eegtorch.core.numerics.hosting import has_float64
from eegtorch.core.numerics.transfers import if_out_of_memory, uploaded
from eegtorch.data import LazyRecording, Windows, find_recordings, open_recording, sliding_windows
from eegtorch.data.internal import ReadOptions, result_names, write_each
from eegtorch.errors import InputError

_AT_ONCE = 2**21  # samples of all channels


def analyze(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    window: float = 4.0,
    step: float | None = None,
    bands: Mapping[str, Sequence[float]] | None = None,
    reading: Mapping[str, Any] | None = None,
    device: str = "cpu",
    overwrite: bool = False,
    progress: bool = False,
) -> list[Path]:
    """Write ``<stem>_features.csv`` and ``<stem>_report.html`` for each recording.

    The table has band power, spectral shape, Hjorth parameters and a quality label for each window
    and channel. The page shows the file's filter settings, events, traces, spectra up to the
    Nyquist frequency, band power and connectivity. The signal is not filtered, and is read a few
    windows at a time.

    A recording that cannot be used does not stop the others: the error comes at the end. What the
    same options have already written for the same recording is kept.

    Args:
        source: A recording, or a folder that is searched for them.
        output: The folder to write to. Subfolders of ``source`` are repeated in it.
        window: Seconds in a window.
        step: Seconds from one window's start to the next; ``window`` if None.
        bands: ``(low, high)`` in hertz, by name; by default the standard ones, up to 45 Hz.
        reading: Options of ``data.read_recording``, such as ``{"sfreq": 250}``.
        device: Where the features are computed: ``"cpu"``, ``"cuda"``, ``"cuda:N"`` or ``"auto"``.
        overwrite: Replace results that exist.
        progress: Show progress bars.

    Returns:
        The tables' paths.
    """
    check_positive("window", window)
    check_positive("step", window if step is None else step)
    where, output = choose_device("device", device), Path(output)
    if not has_float64(where):
        raise InputError(
            f"analyze needs float64, which {where.type} does not have; pass device=cpu"
        )
    names = result_names(find_recordings(source), Path(source))
    reading = {name: value for name, value in (reading or {}).items() if value}
    options = {"options": repr((window, step, bands, ReadOptions(**reading)))}

    def write(_: Path, recording: LazyRecording, csv: Path, page: Path) -> list[str]:
        if not len(windows := sliding_windows(recording, window, step)):
            raise InputError(
                f"it lasts {recording.duration:g} s, under window={window:g}; shorten that"
            )
        features = Features(recording.sfreq, windows.n_samples, bands)
        summary = RunningSummary(windows, features)
        with csv.open("w", encoding="utf-8", newline="") as stream:
            stream.writelines(_lines(windows, features, summary, where, progress))
        text = render(windows, features, summary, ReadOptions(**reading))
        page.write_text(text, encoding="utf-8", newline="\n")
        return recording.channels

    endings = "_features.csv", "_report.html", "_analysis.txt"
    opener = partial(open_recording, **reading)
    write_each(names, output, endings, options, opener, write, overwrite, progress)
    return [output / f"{name}_features.csv" for name in names.values()]


def _lines(
    windows: Windows,
    features: Features,
    summary: RunningSummary,
    device: torch.device,
    progress: bool,
) -> Iterator[str]:
    channels = windows.recording.channels
    yield table(["onset", "duration", "channel", "quality", *features.columns], [], delimiter=",")
    size = max(1, _AT_ONCE // (len(channels) * windows.n_samples))
    for first in tqdm(range(0, len(windows), size), leave=False, delay=1, disable=not progress):
        x = windows.read(slice(first, first + size), allow_gaps=True)
        with if_out_of_memory("shorten window, or pass device=cpu"):
            quality, values, psd = features(uploaded(x, device))
        quality, values, psd = quality.cpu(), values.cpu(), psd.cpu()
        summary.add(first, x, quality, values[..., : len(features.bands)], psd)
        rows: list[list[Any]] = [
            [f"{event.onset:.10g}", event.duration, name, QUALITIES[kind], *row]
            for event, *found in zip(
                windows.events[first : first + size], quality.tolist(), values.tolist(), strict=True
            )
            for name, kind, row in zip(channels, *found, strict=True)
        ]
        yield table(None, rows, delimiter=",", missing="", digits=6)
