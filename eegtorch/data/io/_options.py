"""What a user can say about a file that the file does not."""

import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegtorch.core.channels import channel_key, check_names
from eegtorch.core.checks import check_choice, check_positive
from eegtorch.data._channels import Selection, Verdict, select_channels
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
_RATES = 1.0, 200_000.0  # hertz of EEG; a channel that is asked for by name may be slower
_SLOWEST_NAMED = 0.1
_OTHER_UNIT = re.compile(
    r"m?g|m/s.*|%|\W{0,2}[cf]|\w?ohms?|deg.*|hz|bpm|m?s|\w?t|mmhg|cmh2o|\w?pa|l/.*|\w?bar|bool\w*",
    re.IGNORECASE,
)
EEG_KINDS = ("eeg", "seeg", "ecog")
_STRETCH = 256  # samples, short enough that an amplifier's drift does not count


class NoRateError(InputError):
    """The file does not state its sampling rate."""


class ChannelRow(NamedTuple):
    """What a sidecar says of a channel. ``kind`` is in lower case, and empty if it is not given."""

    kind: str
    is_bad: bool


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
    bad_channels: str = "drop"
    sidecar: Mapping[str, ChannelRow] | None = None  # BIDS's channels.tsv, by channel_key
    beside: bool = True  # whether to read the files of events beside it
    is_eeg: bool = True  # if not, only a stated voltage is scaled, whatever its size

    def __post_init__(self) -> None:
        """Check the values."""
        if self.sfreq is not None:
            check_positive("sfreq", self.sfreq)
        if self.unit is not None and volts(str(self.unit)) is None:
            raise InputError(f"unit={self.unit!r} is not known; choose from: V, mV, uV, nV")
        if self.channels is not None:
            check_names("channels", self.channels)
        check_choice("bad_channels", self.bad_channels, ("drop", "interpolate", "keep"))

    def __repr__(self) -> str:
        """Output folders keep this text, so it has a fixed name and omits later defaults."""
        first = ("sfreq", "unit", "channels", "variable", "allow_truncated")
        shown = (f for f in fields(self) if f.name in first or getattr(self, f.name) != f.default)
        return f"Options({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in shown)})"

    def select(
        self,
        names: Sequence[str],
        *,
        verdicts: Sequence[Verdict] | None = None,
        units: Sequence[str] | None = None,
        sample: Callable[[list[int]], np.ndarray] | None = None,
        earlier_names: Sequence[str] | None = None,
    ) -> Selection:
        """The channels to read, by the sidecar, the file's ``verdicts`` and units, and the rest."""
        found = list(verdicts or [None] * len(names))
        for k, name in enumerate(names):
            if (row := (self.sidecar or {}).get(channel_key(name))) and row.kind:
                found[k] = row.kind in EEG_KINDS or f"{row.kind.upper()} in channels.tsv"
            elif found[k] is None and units and _OTHER_UNIT.fullmatch(units[k].strip()):
                found[k] = "not in volts"
        return select_channels(names, self.channels, found, sample, earlier_names)

    def rate(self, stated: float | None, tolerance: float = 1e-4) -> float:
        """The file's rate or the user's, which must agree if there are both."""
        if stated is None:
            if self.sfreq is None:
                raise NoRateError("it does not state its sampling rate; give it with sfreq")
            stated = float(self.sfreq)
        least = _RATES[0] if self.channels is None else _SLOWEST_NAMED
        if not least <= stated <= _RATES[1]:
            raise InputError(
                f"its sampling rate is {stated:.4g} Hz, outside the limits of {least:g} to "
                f"{_RATES[1]:,.0f} Hz; check its header or its times, and export it again"
            )
        if self.sfreq is not None and not math.isclose(self.sfreq, stated, rel_tol=tolerance):
            raise InputError(
                f"sfreq={self.sfreq:g} contradicts the {stated:g} Hz that it states; leave sfreq "
                f"out, and call .resample({self.sfreq:g}) to change the rate"
            )
        return stated

    def scales(
        self, path: Path, units: Sequence[str], sample: np.ndarray, *, insist: bool = True
    ) -> np.ndarray:
        """Volts per stored number for each row of ``sample``, by the file, the user or its size.

        The user's unit replaces a stated one that gives an implausible amplitude. Otherwise one
        that contradicts the file's is an error with ``insist``, and is passed over without.
        """
        stated = np.array([volts(unit) or math.nan for unit in units])
        if not self.is_eeg:
            return np.nan_to_num(stated, nan=1.0)
        sizes, unknown = _typical(sample), np.isnan(stated)
        given = volts(self.unit or "")
        if given is None:  # volts and microvolts lie too far apart for both to be plausible
            given = 1.0 if _middle(sizes[unknown]) <= _PLAUSIBLE[1] else 1e-6
        elif not _is_plausible(_middle(sizes * stated)):
            unknown[:] = True
        elif insist and not unknown.any() and given not in stated:
            raise InputError(
                f"unit={self.unit} contradicts the {units[0]} that it states; leave unit out"
            )
        scales = np.where(unknown, given, stated)
        if not _is_plausible(size := _middle(sizes * scales)):
            warnings.warn(
                f"{path}: as read, its typical amplitude is {1e6 * size:.3g} uV, which is "
                "implausible for EEG; give the unit of its numbers with unit=V, mV, uV or nV",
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


def looks_like_eeg(sample: np.ndarray) -> bool:
    """Whether ``(channel, time)`` in volts has a plausible amplitude."""
    return _is_plausible(_middle(_typical(sample)))


def _is_plausible(size: float) -> bool:
    return not size or _PLAUSIBLE[0] <= size <= _PLAUSIBLE[1]


def _typical(sample: np.ndarray) -> np.ndarray:
    size = min(_STRETCH, sample.shape[-1])
    whole = sample[:, : sample.shape[-1] // size * size].reshape(len(sample), -1, size)
    with np.errstate(invalid="ignore", over="ignore"):
        spreads = whole[:, :: -(-whole.shape[1] // 200)].astype(float).std(-1)
    return np.array([_middle(row) for row in spreads])


def _middle(values: np.ndarray) -> float:
    usable = values[np.isfinite(values) & (values > 0)]
    return float(np.median(usable)) if len(usable) else 0.0
