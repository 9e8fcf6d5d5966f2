"""Settings of the whole process, which a command may make and a library may not."""

import atexit
import contextlib
import ctypes
import gc
import platform
import signal
import threading
from collections.abc import Iterator
from typing import NoReturn

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for them


def prepare() -> None:
    """Spare the work that Python and glibc would spend on memory that is about to be used again."""
    # The imports make a million objects that are never freed, and each full collection visits all.
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)  # so do those at the interpreter's exit
    if platform.system() == "Linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # Otherwise each training step gives its tensors back to the system, and faults them in.
        libc.mallopt(_MMAP_THRESHOLD, 2**25)
        libc.mallopt(_TRIM_THRESHOLD, 2**28)


class Terminated(BaseException):
    """SIGTERM arrived. Like ``KeyboardInterrupt``, it passes through ``except Exception``."""


@contextlib.contextmanager
def sigterm_raised() -> Iterator[None]:
    """Let SIGTERM unwind the command, so that it cancels its jobs and says how to go on."""

    def interrupt(*_: object) -> NoReturn:
        raise Terminated

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
