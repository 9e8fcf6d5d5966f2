"""Settings of the whole process, which a command may make and a library may not."""

import atexit
import ctypes
import gc
import platform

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
