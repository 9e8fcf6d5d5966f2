"""Formats that need a package which few users want."""

import contextlib
import re
from collections.abc import Iterator

from eegtorch.errors import InputError


@contextlib.contextmanager
def needing_extra(what: str) -> Iterator[None]:
    """Turn a missing package into an error that names the extra."""
    try:
        yield
    except (ImportError, RuntimeError) as error:  # MNE raises the second for a missing package
        if isinstance(error, RuntimeError) and not re.search(r"module \S+ is needed", str(error)):
            raise
        cause = str(error).partition("\n")[0].partition(" Use the")[0].rstrip(".")
        raise InputError(
            f'{what} needs the extra ({cause}); pip install ".[formats]" in the eegtorch checkout'
        ) from error
