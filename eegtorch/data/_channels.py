"""Which channels are EEG, and what they are called.

Most formats give no types, and every device has names of its own for what is not EEG. So a channel
is judged by all the evidence: its stated type and unit, its name, the other channels' names, and
last its values.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eegtorch.core.channels import (
    channel_key,
    match_channels,
    standard_name,
    without_shared_reference,
)
from eegtorch.errors import InputError

_OTHER_SENSOR = re.compile(
    r"e[ck]g|emg|eog|(?<![a-z])(resp\w*|trig\w*|stim?|status|mark\w*|mkr|events?|annotations?"
    r"|acc(el\w*)?[xyz]?|gyro\w*|s[ap]o2|etco2|hr|pulse|pleth|ppg|photic|temp\w*|gsr|eda|erg|exg"
    r"|aux|misc|loc|roc|vns|chin|snore|airflow|flow|thorax|abdomen|counter|battery|timestamps?"
    r"|mag(net\w*)?[xyz]?|motion|analog|digital|other|not used|interpolated|quality|cq|validation"
    r"|dc|attention|meditation)(?![a-z])",
    re.IGNORECASE,
)
_ELECTRODE = re.compile(
    r"(fp|afp|af|aff|f|ffc|fft|fc|ft|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi|i|n)"
    r"(z|([1-9]|10)h?)|(a|m|cb)[12]"
)
_CALLED_EEG = re.compile(r"\s*eeg(?![a-z])", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*?)\W*(\d+)(-.*)?")
_SHORTEST_SERIES, _LONG_SERIES = 3, 24
_FEW_LEVELS, _FAR_APART = 8, 300  # distinct values; a ratio of amplitudes
NOT_ASKED_FOR, REFERENCE = "not asked for", "the reference of all channels"
BY_VALUES = "codes or a count", "an amplitude unlike the others'"

Verdict = bool | str | None  # True for EEG, the reason why it is not, or None if that is open


class Selection(NamedTuple):
    """The rows to read, their distinct names, and why each other channel is left out."""

    rows: list[int]
    names: list[str]
    left_out: dict[str, str]


def select_channels(
    names: Sequence[str],
    wanted: Sequence[str] | None,
    verdicts: Sequence[Verdict],
    sample: Callable[[list[int]], np.ndarray] | None = None,
    earlier_names: Sequence[str] | None = None,
) -> Selection:
    """The wanted channels of any kind, or else the EEG.

    Args:
        names: As the file has them.
        wanted: The user's choice, if there is one.
        verdicts: What the file's own types and units say.
        sample: Gives some values of some rows. It is not called if all are electrodes by name.
        earlier_names: Other names by which ``wanted`` may ask for the same rows.
    """
    long = distinct_names(_with_occipital_letters(names))
    distinct, reference = without_shared_reference(long)
    shared = {reference: REFERENCE} if reference and reference not in distinct else {}
    if wanted is not None:
        present = set(map(channel_key, distinct))
        others = zip([*distinct_names(earlier_names or names), *long], 2 * distinct, strict=True)
        renamed = {channel_key(a): b for a, b in others if channel_key(a) not in present}
        rows = match_channels([renamed.get(channel_key(name), name) for name in wanted], distinct)
        chosen = [
            name if channel_key(name) in renamed else distinct[k]
            for name, k in zip(wanted, rows, strict=True)
        ]
        rest = (name for k, name in enumerate(distinct) if k not in rows)
        return Selection(rows, chosen, dict.fromkeys(rest, NOT_ASKED_FOR) | shared)
    found = _judged(names, distinct, verdicts, sample)
    rows = [k for k, verdict in enumerate(found) if not isinstance(verdict, str)]
    if not rows:
        raise InputError(
            f"it holds no EEG (its channels: {', '.join(names[:24]) or 'none'}); give a recording "
            "with EEG channels, or name them with channels"
        )
    reasons = {n: v for n, v in zip(distinct, found, strict=True) if isinstance(v, str)}
    return Selection(rows, [distinct[k] for k in rows], reasons | shared)


def distinct_names(names: Sequence[str]) -> list[str]:
    """Standard names, a repeated one with ``#2``, ``#3`` and so on."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in map(standard_name, names):
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct


def names_another_sensor(name: str) -> bool:
    """Such as the ECG, an accelerometer or a trigger."""
    return _OTHER_SENSOR.search(name) is not None


def _with_occipital_letters(names: Sequence[str]) -> list[str]:
    """Beside 10-05 names, ``01`` and ``02`` are O1 and O2 typed with a zero, as in CHB-MIT."""
    ends = {end for name in names for end in channel_key(name).split("-")}
    is_slip = sum(map(_is_electrode, ends)) >= 3 and "03" not in ends
    slips = {end for end in ("01", "02") if is_slip and f"o{end[1]}" not in ends} & ends

    def mended(name: str) -> str:
        parts = standard_name(name).split("-")
        return (
            "-".join(f"O{p[1]}" if p in slips else p for p in parts) if slips & {*parts} else name
        )

    return list(map(mended, names))


def _is_electrode(end: str) -> bool:
    return _ELECTRODE.fullmatch(end) is not None


def _judged(
    names: Sequence[str],
    distinct: list[str],
    verdicts: Sequence[Verdict],
    sample: Callable[[list[int]], np.ndarray] | None,
) -> list[Verdict]:
    keys = [re.sub(r"^eeg\.|#\d+$", "", channel_key(name)) for name in distinct]
    bare = set(filter(_is_electrode, keys))
    found = [
        _by_own_name(name, key, bare) if verdict is None else verdict
        for name, key, verdict in zip(names, keys, verdicts, strict=True)
    ]
    open_ = [k for k, verdict in enumerate(found) if verdict is None]
    electrodes = {k for k in open_ if _is_electrode(re.split(r"\s*[-:/]", keys[k])[0])}
    series = _in_series({k: keys[k] for k in open_}) - electrodes
    called_eeg = {k for k in open_ if _CALLED_EEG.match(names[k])}
    n_electrodes = len(electrodes) + sum(verdict is True for verdict in found)
    is_set_apart = bool(electrodes) and electrodes <= called_eeg and not series & called_eeg
    if (is_set_apart or len(series) <= 2 * n_electrodes) and len(series) < _LONG_SERIES:
        series = set()  # a few spare inputs beside a cap
    if n_electrodes:
        called_eeg = {k for k in called_eeg if not re.fullmatch(r"\d+", keys[k])}  # spare inputs
    known = electrodes | series | called_eeg
    unknown = [k for k in open_ if k not in known]
    n_known = len(known) + sum(verdict is True for verdict in found)
    if called_eeg or (n_known > 1 and len(unknown) <= (3 if n_electrodes else 1) * n_known):
        for k in unknown:
            found[k] = "not named like the electrodes"
    left = [k for k in open_ if found[k] is None]
    if sample is not None and len(left) > 1 and not electrodes.issuperset(left):
        for k, reason in zip(left, by_values(sample(left)), strict=True):
            found[k] = None if k in electrodes else reason
    return found


def _by_own_name(name: str, key: str, electrodes: set[str]) -> Verdict:
    if not any(character.isalnum() for character in name):
        return "a placeholder"
    if names_another_sensor(name):
        return "another kind of sensor"
    words = re.split(r"[\W_]+", key)
    if electrodes.intersection(words) and any(w.isalpha() and not _is_electrode(w) for w in words):
        return "derived from an electrode"  # its contact quality, impedance or band power
    return None


def _in_series(keys: dict[int, str]) -> set[int]:
    """Those whose names are numbered with few holes, such as BioSemi's A1 to A32 or EGI's E1 on."""
    numbers: dict[str, dict[int, int]] = {}
    for k, key in keys.items():
        if match := _NUMBERED.fullmatch(key):
            numbers.setdefault(match[1], {})[k] = int(match[2][:9])
    return {
        k
        for members in numbers.values()
        if len(members) >= _SHORTEST_SERIES
        and 3 * len(members) > max(members.values()) - min(members.values())
        for k in members
    }


def by_values(x: np.ndarray) -> list[str | None]:
    """Why each row of ``(row, time)`` cannot be EEG if the others are; None if it can."""
    with np.errstate(all="ignore"):
        rows = [row[np.isfinite(row)].astype(float) for row in x]
        levels = np.array([len(np.unique(row)) for row in rows])
        steps = np.array([np.abs(np.diff(row)).mean() if len(row) > 1 else 0 for row in rows])
        rising = np.array([len(row) > 15 and (np.diff(row) >= 0).mean() > 0.98 for row in rows])
        lively = (levels > 2 * _FEW_LEVELS) & ~rising
        usual = np.median(steps[lively]) if lively.any() else None

    def reason(k: int) -> str | None:
        if usual is None or levels[k] < 2:  # a flat one may be a dead electrode
            return None
        if levels[k] <= _FEW_LEVELS or rising[k]:
            return BY_VALUES[0]
        is_apart = lively.sum() > 2 and not usual / _FAR_APART < steps[k] < usual * _FAR_APART
        return BY_VALUES[1] if is_apart else None

    return list(map(reason, range(len(rows))))


def listed(names: Sequence[str]) -> str:
    """The first few, and a count of the rest."""
    return ", ".join(names[:32]) + (f" and {len(names) - 32} more" if len(names) > 32 else "")


def by_reason(left_out: Mapping[Any, str]) -> str:
    """A line for each reason why channels or files were left out, with their names."""
    names: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        names.setdefault(reason, []).append(str(name))
    return "".join(f"\n  left out, {why}: {listed(own)}" for why, own in names.items())


def describe_channels(used: Sequence[str], left_out: dict[str, str]) -> str:
    """For a command to say what it reads."""
    return f"{len(used)} channel{'s' * (len(used) != 1)}: {listed(used)}{by_reason(left_out)}"
