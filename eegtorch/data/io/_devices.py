"""The text exports of acquisition programs, described as data."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from eegtorch._runtime.text import number


class Device(NamedTuple):
    """What a program's export does not say of itself. Patterns ignore case.

    Attributes:
        name: Of the program.
        header: Found in its columns' names, joined by commas.
        eeg: Matches the whole name of an EEG column. Its group, if it has one, is the electrode.
        unit: Of the EEG.
        rates: In hertz. A clock that comes near one of them is taken for it, and a lone one
            serves a file without a clock.
        markers: Matches the columns that hold events; by default they are found by their names.
        has_event_rows: Whether an event has a row of its own, which is no sample.
        event_times: The columns of an event's own time and duration, in seconds.
    """

    name: str
    header: str
    eeg: str = ""
    unit: str = "uV"
    rates: tuple[float, ...] = ()
    markers: str = ""
    has_event_rows: bool = False
    event_times: tuple[str, ...] = ()


DEVICES = (
    Device("muse-lsl", r"^timestamps,(?=.*\bTP9\b)(?=.*\bAF7\b)"),
    Device(
        "Mind Monitor",
        r"\bRAW_TP9\b",
        eeg=r"RAW_(\w+)",
        rates=(220, 256),
        markers="Elements",
        has_event_rows=True,
    ),
    Device(
        "EmotivPRO",
        r"\bEEG\.Counter\b",
        eeg=r"EEG\.([a-z]{1,3}(?:\d+|z)h?)",
        rates=(128, 256),
        markers=r"MarkerValueInt|EEG\.MarkerHardware",
    ),
    Device(
        "OpenViBE",
        r"^Time:[\d.]+Hz,Epoch,.*,Event Id,Event Date,Event Duration",
        unit="",
        markers="Event Id",
        event_times=("Event Date", "Event Duration"),
    ),
    Device("Unicorn", r"\bEEG 8,.*Validation Indicator", eeg=r"EEG \d", rates=(250,)),
)
UNKNOWN = Device("", "", unit="")

# BrainFlow writes no header. Its last two columns are the time since 1970 and the marker, and the
# number of columns tells the board: its EEG columns, and that of its counter.
_BRAINFLOW = {
    8: (range(1, 5), 0),  # Muse 2, Muse S
    11: (range(1, 9), 0),  # Crown
    15: (range(1, 5), 0),  # Ganglion
    19: (range(8), 15),  # Unicorn
    24: (range(1, 9), 0),  # Cyton
    25: (range(1, 5), 0),  # Ganglion by Wi-Fi
    32: (range(1, 17), 0),  # Cyton with Daisy, and the synthetic board
    35: (range(1, 33), 0),  # FreeEEG32
}
# Unicorn Recorder may leave its header out.
_UNICORN_WIDTH, _UNICORN_COUNTER = 17, 15


class Layout(NamedTuple):
    """The roles of the columns of a file without a header."""

    device: Device
    eeg: range
    counter: int
    time: int | None
    marker: int | None


def device_of(names: Sequence[str]) -> Device:
    """By its header."""
    header = ",".join(names)
    return next((one for one in DEVICES if re.search(one.header, header, re.I)), UNKNOWN)


def layout_of(rows: Sequence[Sequence[str]]) -> Layout | None:
    """By the first rows of a file without a header; None if it is no known program's."""
    # A last delimiter adds an empty column, but the marker before it is then no time.
    width = len(rows[0]) - (not any(row[-1] for row in rows) and not number(rows[0][-2:][0]) > 1e9)
    first, last = ([number(cell) for cell in row[:width]] for row in (rows[0], rows[-1]))
    if width in _BRAINFLOW and 1e9 < first[-2] <= last[-2] < 5e9:
        return Layout(Device("BrainFlow", ""), *_BRAINFLOW[width], width - 2, width - 1)
    counts = width == _UNICORN_WIDTH and last[_UNICORN_COUNTER] - first[_UNICORN_COUNTER]
    if counts and counts >= len(rows) - 1 > 0 and {first[-1], last[-1]} <= {0, 1}:
        return Layout(DEVICES[-1], range(8), _UNICORN_COUNTER, None, None)
    return None
