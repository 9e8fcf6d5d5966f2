"""Atomic writes: a reader finds the old file or the new one, never a part."""

import contextlib
import ctypes
import errno
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from eegtorch.errors import InputError

BUILTIN = "builtin:"  # in place of a model's folder, it starts the name of a shipped one
_HERE, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, for a file or folder that then takes its place."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield scratch
        for file in scratch.rglob("*") if scratch.is_dir() else [scratch]:
            if file.is_file():
                with file.open("rb+") as stream:
                    os.fsync(stream.fileno())
        if scratch.is_dir() and path.is_dir():
            _swap_folder(scratch, path)
        else:
            scratch.replace(path)
    except (OSError, RuntimeError) as error:  # torch reports a full disk as the latter
        cause = error if isinstance(error, OSError) else error.__context__
        if not (
            isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        ):
            raise
        raise OSError(
            cause.errno,
            f"there is no room to write {path}; what was written before is whole, so free some "
            "space and repeat the command (train with resume=true)",
        ) from error
    finally:
        remove(scratch)


def _swap_folder(new: Path, path: Path) -> None:
    # A folder cannot be renamed over a full one. Linux can exchange the two in one step; elsewhere
    # the old one steps aside first.
    if sys.platform == "linux":
        exchange = getattr(ctypes.CDLL(None), "renameat2", None)
        if exchange and exchange(_HERE, bytes(new), _HERE, bytes(path), _EXCHANGE) == 0:
            return
    old = new.with_suffix(".previous")
    path.replace(old)
    try:
        new.replace(path)
    except BaseException:
        old.replace(path)
        raise
    remove(old)


def check_writable(folder: Path) -> None:
    """Require that ``folder`` is a folder that can be written, or can be made one."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not a folder that can be written; choose another output")


@contextlib.contextmanager
def made_if_used(folder: Path) -> Iterator[None]:
    """Check that ``folder`` can be written. What is made of its path goes if it stays empty."""
    check_writable(folder)
    new = [path for path in (folder.absolute(), *folder.absolute().parents) if not path.exists()]
    try:
        yield
    finally:
        for path in new:
            with contextlib.suppress(OSError):
                path.rmdir()


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


class BackgroundWriter(contextlib.AbstractContextManager["BackgroundWriter"]):
    """Writes files atomically and in order, so that work goes on while the disk syncs.

    It is at most two files behind. Leaving the context waits for them, and raises their errors.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._pending: list[Future[None]] = []

    def write(self, path: Path, content: bytes) -> None:
        """Start to write one file."""
        while len(self._pending) >= 2:
            self._pending.pop(0).result()
        self._pending.append(self._thread.submit(self._write, path, content))

    @staticmethod
    def _write(path: Path, content: bytes) -> None:
        with atomic(path) as scratch:
            scratch.write_bytes(content)

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        for write in self._pending:
            write.result()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: object) -> None:
    """Write strict JSON (no NaN) atomically."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")
