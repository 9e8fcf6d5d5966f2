"""What a file says of the filters that its signal has been through.

EDF, BDF and BrainVision headers are read here and not through MNE, which gives 0 Hz and the Nyquist
frequency for a file that says nothing, one value for all channels, and no notch.
"""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import mne

from eegtorch._runtime.text import decode, number, read_lines
from eegtorch.core.channels import channel_key, without_shared_reference
from eegtorch.data.internal import EdfLayout

NOT_STATED = "not stated"
_NUMBER = r"(?>(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?)"  # atomic: never a part of one
_VALUE = rf"\s*[:=]?\s*(dc|off|none|no|on|{_NUMBER})\s*(k?hz|ms|s(?:ec)?)?(?![a-z])"
_PREFILTER = [
    re.compile(rf"(?<![a-z])(?:{names}){_VALUE}", re.IGNORECASE)
    for names in ("hpf?|high-? ?pass|tc", "lpf?|low-? ?pass", "nf?|notch")
]
_BIDS_KEYS = ("HardwareFilters", "SoftwareFilters", "PowerLineFrequency")


class Setting(NamedTuple):
    """The filters that one part of a header gives some channels, in words."""

    source: str
    channels: list[str]
    high_pass: str
    low_pass: str
    notch: str
    text: str = ""  # as the file has it


@dataclass
class Stated:
    """What a recording's files say.

    Attributes:
        settings: One for each group of channels with the same filters.
        notes: Sentences on what does not fit a setting, or on why there is none.
        slower: The channels that are stored at a lower rate than the recording's.
    """

    settings: list[Setting] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    slower: list[str] = field(default_factory=list)


def stated_filters(path: Path, channels: Sequence[str], sfreq: float) -> Stated:
    """Of these channels of a recording that has been opened, and so has a sound header."""
    name = path.name.lower()
    if name.endswith((".edf", ".bdf")):
        found = _edf(path, channels, sfreq)
    elif name.endswith((".vhdr", ".ahdr")):
        found = _brainvision(path, channels, sfreq)
    elif name.endswith((".fif", ".fif.gz")):
        found = _fif(path, channels, sfreq)
    else:
        found = Stated(notes=["Filter settings are not read from files of this format."])
    if not found.settings and not found.notes:
        found.notes.append("The file's header does not state any filter settings.")
    found.notes += _bids_notes(path)
    return found


def _edf(path: Path, channels: Sequence[str], sfreq: float) -> Stated:
    header = EdfLayout(path)
    rows = _rows(
        channels, [decode(label.encode("latin-1")).strip("\0 ") for label in header.labels]
    )
    groups = _grouped({name: header.prefilters[k] for name, k in rows.items()})
    settings = []
    for text, names in groups.items() if any(groups) else ():
        matches = (pattern.search(text) for pattern in _PREFILTER)
        high, low, notch = (_words(m[1], m[2] or "", sfreq) if m else NOT_STATED for m in matches)
        settings.append(Setting("Prefiltering field", names, high, low, notch, text))
    slower = [name for name, k in rows.items() if header.sizes[k] < round(sfreq * header.seconds)]
    return Stated(settings, slower=slower)


def _brainvision(path: Path, channels: Sequence[str], sfreq: float) -> Stated:
    """The recorder writes a table for the amplifier, and one for its own filters, as a comment."""
    lines = read_lines(path)
    labels: dict[int, str] = {}
    for entry in filter(None, (re.match(r"Ch(\d+)=([^,]*)", line) for line in lines)):
        labels.setdefault(int(entry[1]), entry[2].replace(r"\1", ","))  # coordinates come later
    numbers = list(labels)
    rows = {name: numbers[k] for name, k in _rows(channels, list(labels.values())).items()}
    found = Stated()
    for place, line in enumerate(lines):
        if not (units := re.match(r"#.*Low Cutoff \[(\w+)\]\s+High Cutoff \[(\w+)\]", line)):
            continue
        is_amplifier, cells = "Name" in line, {}
        for row in lines[place + 1 :]:
            if not (match := re.match(r"(\d+)\s+(.*)", row)):
                break
            values = match[2].split()
            if is_amplifier:  # after the name: the input's number, the resolution, perhaps its unit
                label = labels.get(int(match[1]), "")
                values = match[2].removeprefix(label).split()[2:]
                if not match[2].startswith(label):
                    values = []
                elif values and values[0] != "DC" and math.isnan(number(values[0])):
                    values = values[1:]
            cells[int(match[1])] = " ".join(values[:3] if "Notch" in line else values[:2])
        for text, names in _grouped({name: cells.get(k, "") for name, k in rows.items()}).items():
            given = zip([*text.split(), "", "", ""], (units[1], units[2], "Hz"), strict=False)
            high, low, notch = (_words(value, unit, sfreq) for value, unit in given)
            source = "Amplifier" if is_amplifier else "Recording software"
            found.settings.append(Setting(source, names, high, low, notch, text))
    if re.search(r"F i l t e r s\s+=+\s+Disabled", "\n".join(lines)):
        found.notes.append("The header says that the recording software's filters were disabled.")
    return found


def _fif(path: Path, channels: Sequence[str], sfreq: float) -> Stated:
    """The format has no way to leave a cut-off out: 0 and the Nyquist frequency stand for that."""
    info = mne.io.read_info(path, verbose="error")
    high, low = (
        f"{info[key]:.4g} Hz" if 0 < info[key] < sfreq / 2 * (1 - 1e-6) else NOT_STATED
        for key in ("highpass", "lowpass")
    )
    if high == low == NOT_STATED:
        return Stated()
    return Stated([Setting("Measurement info", list(channels), high, low, NOT_STATED)])


def _bids_notes(path: Path) -> list[str]:
    sidecar = path.with_suffix(".json")
    if not path.stem.endswith(("_eeg", "_ieeg")) or not sidecar.is_file():
        return []
    try:
        entries: dict[str, Any] = dict(json.loads(sidecar.read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return [f"{sidecar.name} cannot be read as a JSON object."]
    return [
        f"{sidecar.name} gives {key}: {json.dumps(entries[key], ensure_ascii=False)[:500]}"
        for key in _BIDS_KEYS
        if entries.get(key, "n/a") != "n/a"
    ]


def _words(value: str, unit: str, sfreq: float) -> str:
    """A cut-off as it is stated. One in seconds is a time constant."""
    named = {"dc": "none (DC)", "off": "off", "no": "off", "none": "off", "on": "on"}
    if value.lower() in named:
        return named[value.lower()]
    size, unit = number(value.rstrip(".,")), unit.lower()
    if not math.isfinite(size):
        return NOT_STATED
    if size == 0:
        return "0 (none, or not filled in)"
    if not unit:
        return f"{size:g} (no unit)"
    if not unit.endswith("hz"):
        size /= 1000 if unit == "ms" else 1
        return f"{1 / (math.tau * size):.3g} Hz (time constant {size:g} s)"
    size *= 1000 if unit == "khz" else 1
    return f"{size:g} Hz" + " (the Nyquist frequency: may mean none)" * (size == sfreq / 2)


def _rows(channels: Sequence[str], labels: Sequence[str]) -> dict[str, int]:
    """Each channel's place among a header's labels. Reading gave a repeated one ``#2`` and on."""

    def key_of(name: str) -> str:
        return re.sub(r"\b0([12])\b", r"o\1", channel_key(name))  # reading mends 01 to O1

    places: dict[str, list[int]] = {}
    for k, both in enumerate(zip(labels, without_shared_reference(labels)[0], strict=True)):
        for key in set(map(key_of, both)):
            places.setdefault(key, []).append(k)
    rows = {}
    for name in channels:
        key, count = key_of(name), 1
        if key not in places and (again := re.fullmatch(r"(.*)#(\d+)", name)):
            key, count = key_of(again[1]), int(again[2])
        if 0 < count <= len(places.get(key, ())):
            rows[name] = places[key][count - 1]
    return rows


def _grouped(texts: dict[str, str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, text in texts.items():
        groups.setdefault(text, []).append(name)
    return groups
