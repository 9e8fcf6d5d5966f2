"""What a user can say about a file that the file does not."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from eegtorch.core.channels import check_names
from eegtorch.core.checks import check_positive
from eegtorch.errors import InputError

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}
_SPELLINGS = {
    "volt": "v",
    "milli": "m",
    "micro": "u",
    "nano": "n",
    "\xb5": "u",
    "\u03bc": "u",
    "s": "",
}
_PLAUSIBLE = 3e-7, 5e-3  # volts of typical deviation, from a quiet scalp to an intracranial seizure
_STRETCH = 256  # samples, short enough that an amplifier's drift does not count


class NoRateError(InputError):
    """The file does not state its sampling rate."""


def volts(unit: str) -> float | None:
    """The volts in one such unit, if it is one."""
    unit = unit.strip().lower()
    for long, short in _SPELLINGS.items():
        unit = unit.replace(long, short)
    return _VOLTS.get(unit)


@dataclass(frozen=True)
class ReadOptions:
    """See :func:`read_recording`."""

    sfreq: float | None = None
    unit: str | None = None
    channels: Sequence[str] | None = None
    variable: str | None = None
    allow_truncated: bool = False

    def __post_init__(self) -> None:
        """Check the values."""
        if self.sfreq is not None:
            check_positive("sfreq", self.sfreq)
        if self.unit is not None and volts(str(self.unit)) is None:
            raise InputError(f"unit={self.unit!r} is not known; choose from: V, mV, uV, nV")
        if self.channels is not None:
            check_names("channels", self.channels)

    def __repr__(self) -> str:
        """Output folders keep this text, so it has a fixed name and omits later defaults."""
        first = ("sfreq", "unit", "channels", "variable", "allow_truncated")
        shown = (f for f in fields(self) if f.name in first or getattr(self, f.name) != f.default)
        return f"Options({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in shown)})"

    def rate(self, stated: float | None, tolerance: float = 1e-4) -> float:
        """The file's rate or the user's, which must agree if there are both."""
        if stated is None:
            if self.sfreq is None:
                raise NoRateError("it does not state its sampling rate; give it with sfreq")
            return float(self.sfreq)
        check_positive("its sampling rate", stated)
        if self.sfreq is not None and not math.isclose(self.sfreq, stated, rel_tol=tolerance):
            raise InputError(
                f"sfreq={self.sfreq:g} contradicts the {stated:g} Hz that it states; leave sfreq "
                f"out, and call .resample({self.sfreq:g}) to change the rate"
            )
        return stated

    def scales(self, path: Path, units: Sequence[str], sample: np.ndarray) -> np.ndarray:
        """Volts per stored number for each row of ``sample``, by the file, the user or its size."""
        stated = np.array([volts(unit) or math.nan for unit in units])
        sizes, unknown = _typical(sample), np.isnan(stated)
        if self.unit is not None:
            given = volts(self.unit)
            if not unknown.any() and given not in stated:
                raise InputError(
                    f"unit={self.unit} contradicts the {units[0]} that it states; leave unit out"
                )
        else:  # volts and microvolts lie too far apart for both to be plausible
            given = 1.0 if _middle(sizes[unknown]) <= _PLAUSIBLE[1] else 1e-6
        scales = np.where(unknown, given or 1.0, stated)
        size = _middle(sizes * scales)
        if size and not _PLAUSIBLE[0] <= size <= _PLAUSIBLE[1]:
            remedy = (
                "give its unit with unit=V, mV, uV or nV" if unknown.any() else "check its unit"
            )
            warnings.warn(
                f"{path}: as read, its typical amplitude is {1e6 * size:.3g} uV, which is "
                f"implausible for EEG; {remedy}",
                stacklevel=2,
            )
        return scales

    def truncated(self, path: Path, claim: str) -> None:
        """Refuse a file that holds less than it says, or warn of it."""
        if not self.allow_truncated:
            raise InputError(
                f"{claim}; copy it again, or read what is there with allow_truncated=true"
            )
        warnings.warn(f"{path}: {claim}; what is there is read", stacklevel=2)


def _typical(sample: np.ndarray) -> np.ndarray:
    size = min(_STRETCH, sample.shape[-1])
    whole = sample[:, : sample.shape[-1] // size * size].reshape(len(sample), -1, size)
    with np.errstate(invalid="ignore", over="ignore"):
        spreads = whole[:, :: -(-whole.shape[1] // 200)].astype(float).std(-1)
    return np.array([_middle(row) for row in spreads])


def _middle(values: np.ndarray) -> float:
    usable = values[np.isfinite(values) & (values > 0)]
    return float(np.median(usable)) if len(usable) else 0.0
