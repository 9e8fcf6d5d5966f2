"""Look for a file's companions without listing a folder of thousands once for each file in it."""

import bisect
import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path


def _names(folder: Path, ending: str) -> list[str]:
    try:
        names = os.listdir(folder)  # noqa: PTH208
    except OSError:
        return []
    return sorted(name for name in names if name.lower().endswith(ending))


_LISTING = ContextVar[Callable[[Path, str], list[str]]]("listing", default=_names)


@contextlib.contextmanager
def listing_once() -> Iterator[None]:
    """Within it, :func:`files_beside` takes folders not to change."""
    token = _LISTING.set(functools.lru_cache(64)(_names))
    try:
        yield
    finally:
        _LISTING.reset(token)


def files_beside(path: Path, start: str = "", ending: str = "") -> list[Path]:
    """Return those in its folder whose names start so, and in lower case end so, sorted."""
    names = _LISTING.get()(path.parent, ending)
    first, last = (bisect.bisect_left(names, key) for key in (start, f"{start}\U0010ffff"))
    return [path.parent / name for name in names[first:last] if name[0] != "."]
