"""Windows that slide along a signal, given in seconds."""

from eegtorch.core._checks import check_positive
from eegtorch.errors import InputError


def window_samples(sfreq: float, window: float, step: float | None) -> tuple[int, int]:
    """The samples in a window, and from one's start to the next; ``step`` None is ``window``."""
    size = round(check_positive("window", window) * check_positive("sfreq", sfreq))
    hop = size if step is None else round(check_positive("step", step) * sfreq)
    if size < 2 or hop < 1:
        raise InputError(
            f"window={window:g} s and step={step} make {size} and {hop} samples at {sfreq:g} Hz, "
            "but at least 2 and 1 are needed; lengthen them"
        )
    return size, hop


def check_window_fits(size: int, n_samples: int, sfreq: float) -> None:
    """Require a signal of at least one window."""
    if size > n_samples:
        raise InputError(
            f"window={size / sfreq:g} s is longer than the signal's {n_samples / sfreq:g} s; "
            "shorten window"
        )
