"""Keep two commands from writing to one output folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from eegtorch._runtime.files import made_if_used
from eegtorch.errors import InputError

LOCKS = ".locks"


@contextlib.contextmanager
def locked(folder: Path, name: str = "command", wait: float = 0) -> Iterator[None]:
    """Hold the folder's lock ``name``, which the system frees if this process dies.

    Raise if another process still holds it after ``wait`` seconds.
    """
    file = folder / LOCKS / name
    with made_if_used(file.parent):
        try:
            lock = FileLock(file).acquire(timeout=wait)
        except Timeout as error:
            raise InputError(
                f"another command is still running in {folder}; wait for it, end it (on Slurm, "
                "with scancel), or choose another output"
            ) from error
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # on Windows, the release removes it
                file.unlink()
            lock.lock.release()
            with contextlib.suppress(OSError):  # it may hold other locks
                file.parent.rmdir()
