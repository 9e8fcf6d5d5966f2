"""Call the right one of MNE's readers, and mend what it cannot decide."""

import contextlib
import io
import re
import tempfile
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from shutil import rmtree
from typing import Any

import numpy as np

from eegtorch._runtime.text import read_lines
from eegtorch.data.io._bci2000 import read_header
from eegtorch.data.io._extras import needing_extra
from eegtorch.data.io._formats import Format
from eegtorch.data.io._matlab import check_survivable
from eegtorch.data.io._options import looks_like_eeg
from eegtorch.data.io._paths import stem


def open_raw(path: Path, kind: Format, exclude: Sequence[str] = ()) -> tuple[Any, list[int]]:
    """MNE's recording, and the samples at which epochs were joined to make it.

    ``exclude`` names channels of an EDF or BDF file.
    """
    import mne

    reader = partial(getattr(mne.io, f"read_raw_{kind.reader}"), path, **kind.options)
    if kind.reader in ("edf", "bdf"):
        return reader(exclude=exclude, encoding="latin-1"), []
    if not path.name.endswith(kind.extension) and kind.reader != "nihon":
        return _through_links(path, kind)
    if re.search(r"[-_]epo\.fif", path.name):
        return _joined(mne.read_epochs(path))
    if kind.reader == "brainvision":
        return reader(overrides=_renamed(path)), []
    if kind.reader == "bci2k":
        read_header(path)
    if kind.reader == "eeglab":
        check_survivable(path)
    if kind.reader == "cnt":
        return _neuroscan(reader), []
    try:
        # EGI's package prints what it misses.
        with (
            needing_extra(f"reading {kind.extension or kind.reader}"),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            return reader(), []
    except TypeError as error:
        if kind.reader != "eeglab" or "trials" not in str(error):
            raise
        return _joined(mne.read_epochs_eeglab(path))


def _renamed(header: Path) -> dict[str, Any]:
    """A BrainVision header still names its data's old file after both have been renamed."""
    named = re.search(r"^DataFile\s*=\s*(.+)", "\n".join(read_lines(header)), re.I | re.MULTILINE)
    if not named or (header.parent / named[1]).is_file():
        return {}
    endings = (Path(named[1]).suffix, ".eeg", ".EEG", ".dat")
    own = next(filter(Path.is_file, map(header.with_suffix, endings)), None)
    return {"data_fname": own.name} if own else {}


def _neuroscan(reader: Callable[..., Any]) -> Any:
    """Some headers do not say how wide a sample is. Two narrow ones read as one are far too big."""
    with contextlib.suppress(RuntimeError):
        return reader()
    with contextlib.suppress(RuntimeError, ValueError):
        wide = reader(data_format="int32")
        if looks_like_eeg(wide.get_data(stop=min(wide.n_times, 2048))):
            return wide
    return reader(data_format="int16")


def _through_links(path: Path, kind: Format) -> tuple[Any, list[int]]:
    """MNE knows these formats by lower-case extensions only."""
    folder = tempfile.mkdtemp()
    for file in path.absolute().parent.iterdir():
        if file.name.lower().startswith(stem(path).lower()) or file.suffix.lower() in (
            ".eeg",
            ".vmrk",
            ".fdt",
            ".dat",
        ):
            start, end = file.name[: len(stem(file))], file.name[len(stem(file)) :]
            for name in {file.name, start + end.lower()}:
                with contextlib.suppress(FileExistsError):
                    Path(folder, name).symlink_to(file)
    try:
        raw, joins = open_raw(Path(folder, stem(path) + kind.extension), kind)
    except BaseException:
        rmtree(folder)
        raise
    weakref.finalize(raw, rmtree, folder, ignore_errors=True)
    return raw, joins


def _joined(epochs: Any) -> tuple[Any, list[int]]:
    import mne

    size, sfreq = len(epochs.times), epochs.info["sfreq"]
    # An event must lie in its own stretch of the timeline, even if the epoch does not hold it.
    before, after = max(0, round(epochs.tmin * sfreq)), max(0, round(-epochs.tmax * sfreq))
    data = np.pad(epochs.get_data(), ((0, 0), (0, 0), (before, after)), constant_values=np.nan)
    firsts = np.arange(len(data)) * (before + size + after)
    raw = mne.io.RawArray(np.concatenate(data, 1), epochs.info)
    labels = {code: label for label, code in epochs.event_id.items()}
    onsets = (firsts + before - round(epochs.tmin * sfreq)) / sfreq
    raw.set_annotations(mne.Annotations(onsets, 0, [labels[code] for code in epochs.events[:, 2]]))
    return raw, firsts.tolist()
