"""Windows and intervals of a signal, given in seconds.

Internal: this module is for eegtorch's other packages, and is not public.
"""

from collections.abc import Sequence
from numbers import Real

from eegtorch.core.checks import check_positive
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


def interval_samples(
    name: str, interval: Sequence[float] | None, sfreq: float, tmin: float, n_times: int
) -> tuple[int, int]:
    """First sample and count of ``(start, end)``, in a trial that begins at ``tmin``."""
    if interval is None:
        return 0, n_times
    if (
        not isinstance(interval, Sequence)
        or len(interval) != 2
        or not all(isinstance(t, Real) for t in interval)
    ):
        raise InputError(f"{name}={interval!r} must be (start, end) in seconds")
    first, end = (round((time - tmin) * check_positive("sfreq", sfreq)) for time in interval)
    if not 0 <= first < end <= n_times:
        raise InputError(
            f"{name}={tuple(interval)} must rise, and lie within the trial's {tmin:g} to "
            f"{tmin + n_times / sfreq:g} s; change it, or give the trial's start as tmin"
        )
    return first, end - first
