"""What the commands that go through a folder of recordings share."""

import contextlib
import errno
import hashlib
import json
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from eegtorch._runtime.files import atomic, write_json
from eegtorch._runtime.folders import locked
from eegtorch._runtime.manifests import MANIFEST_FOLDER, file_key, file_stamp, read_manifest
from eegtorch._runtime.notices import notify
from eegtorch.core.channels import channel_key
from eegtorch.data._channels import NOT_ASKED_FOR, describe_channels
from eegtorch.data._lazy import LazyRecording
from eegtorch.data._recording import columns_of
from eegtorch.data.io._paths import stem
from eegtorch.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
_LONGEST = 255 - len("_predictions.tsv")  # bytes


class FailuresError(InputError):
    """Some recordings could not be used. ``written`` has the results of the others."""

    written: Sequence[Path] = ()


def printable(text: str) -> str:
    """Spell out the bytes of a file's name that are not UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def result_names(files: Iterable[Path], source: Path) -> dict[Path, Path]:
    """For each file, how its results' paths begin, below the output folder.

    That is its stem; or its whole name if another file has that stem; or a long name's start.
    """
    owners: dict[Path, Path] = {}
    for file in sorted(files, key=lambda file: not file.suffix.islower()):
        folder = file.parent.relative_to(source) if file != source else Path()
        name = os.fsencode(file.name if folder / stem(file) in owners else stem(file))
        if len(name) > _LONGEST:
            name = name[:200].decode(errors="ignore").encode() + b"-%08x" % zlib.crc32(name)
        if (other := owners.setdefault(folder / os.fsdecode(name), file)) != file:
            raise InputError(f"{other} and {file} would write the same results; rename one")
    return {file: name for name, file in owners.items()}


@contextlib.contextmanager
def failing_alone(file: Path, failures: list[str]) -> Iterator[None]:
    """Note whatever goes wrong with one file, and go on; unless no other could be written."""
    try:
        yield
    except InputError as error:
        failures.append(str(error) if str(file) in str(error) else f"{file}: {error}")
    except Exception as error:
        if getattr(error, "errno", None) in _NO_ROOM or isinstance(error, Warning):
            raise
        failures.append(f"{file}: unexpected {type(error).__name__}: {error}")


def raise_failures(
    failures: Sequence[str], n_files: int, output: Path, written: Sequence[Path] = ()
) -> None:
    """One error for all the recordings that could not be used, if there are any."""
    if failures and n_files == 1:
        raise InputError(failures[0])
    if failures:
        error = FailuresError(
            f"{len(failures)} of {n_files} recordings could not be used, and the results of "
            f"the rest are in {output}:" + "".join(f"\n  {failure}" for failure in failures)
        )
        error.written = written
        raise error


class ChannelNotices:
    """Says which channels a command reads, once for each set of them that it meets."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, recording: LazyRecording, used: Sequence[str]) -> None:
        """Of a recording, of which it takes ``used``."""
        keys = set(map(channel_key, used))
        unused = (name for name in recording.channels if channel_key(name) not in keys)
        text = describe_channels(used, recording.left_out | dict.fromkeys(unused, NOT_ASKED_FOR))
        if text not in self._said:
            self._said.add(text)
            notify(f"{Path(recording.name).name}: {text}")


def as_opened(file: Path, recording: LazyRecording, with_events: bool) -> dict[str, Any]:
    """Notes of what ``file_key`` misses: a change within a long file, or in a file beside it."""
    events = recording.events if with_events else []
    # A few samples show whether a channel is now interpolated.
    first = recording.read(0, min(8, recording.n_samples), allow_gaps=True).tolist()
    about = [recording.channels, recording._bad, recording.sfreq, first, events, columns_of(events)]
    digest = hashlib.sha256(json.dumps(about, default=float).encode())
    return {"changed": file_stamp(file), "opened": digest.hexdigest()}


def write_each(
    names: Mapping[Path, Path],
    output: Path,
    endings: Sequence[str],
    options: Mapping[str, str],
    open_file: Callable[[Path], LazyRecording],
    write: Callable[..., Sequence[str]],
    overwrite: bool,
    progress: bool,
) -> None:
    """Write the results that are missing or outdated. A recording that fails stops no other.

    Results of another recording or of other options are refused before any is written.

    Args:
        names: The :func:`result_names`.
        output: The folder to write to.
        endings: Those of each result's name, and last that of the manifest's.
        options: What the manifest notes of the options.
        open_file: Opens a recording.
        write: Takes the file, the recording and a scratch path for each result. It returns the
            channels that it used.
        overwrite: Replace results that exist.
        progress: Show a progress bar.
    """
    jobs = []
    for file, name in names.items():
        results = [output / f"{name}{ending}" for ending in endings[:-1]]
        note = output / MANIFEST_FOLDER / f"{name}{endings[-1]}"
        source, stored = {**options, "input": file_key(file)}, read_manifest(note)
        present = [] if overwrite else [path for path in results if path.exists()]
        if present and not source.items() <= stored.items():
            raise InputError(
                f"{present[0]} exists, and is not from this input and these options; choose "
                "another output, or pass overwrite=true"
            )
        jobs.append((file, results, note, source, stored if present == results else None))

    failures, notices = list[str](), ChannelNotices()
    with locked(output):
        for file, results, note, source, stored in tqdm(
            jobs, unit="file", disable=not progress or len(jobs) < 2
        ):
            with failing_alone(file, failures), contextlib.ExitStack() as stack:
                recording = open_file(file)
                manifest = source | as_opened(file, recording, with_events=True)
                if stored and stored.items() <= manifest.items():  # earlier releases noted less
                    continue
                scratches = [stack.enter_context(atomic(path)) for path in results]
                used = write(file, recording, *scratches)
                for path in results:  # so that no old result stands under the new manifest
                    path.unlink(missing_ok=True)
                write_json(note, manifest)
                notices.say(recording, used)
    raise_failures(failures, len(names), output)
