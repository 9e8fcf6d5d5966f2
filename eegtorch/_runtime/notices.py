"""What a command tells its user as it works. As a library, eegtorch logs it at the level INFO."""

import contextlib
import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

_LOGGER = logging.getLogger("eegtorch")
# ``catch_warnings`` swaps the process's filters, so two threads in it would restore each other's.
WARNINGS_LOCK = threading.RLock()


def notify(text: str) -> None:
    """Say something that is neither a fault nor a result."""
    _LOGGER.info(text)


@contextlib.contextmanager
def ignoring_warnings(message: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore those that begin with ``message``. Threads take turns in it."""
    with WARNINGS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


@contextlib.contextmanager
def shown_on_stderr() -> Iterator[None]:
    """Print notices and warnings, without their places in the code."""
    handler, level, propagate = logging.StreamHandler(sys.stderr), _LOGGER.level, _LOGGER.propagate
    _LOGGER.addHandler(handler)
    _LOGGER.setLevel(logging.INFO)
    _LOGGER.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    finally:
        _LOGGER.removeHandler(handler)
        _LOGGER.setLevel(level)
        _LOGGER.propagate = propagate


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
