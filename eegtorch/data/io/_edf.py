"""What an EDF or BDF header says and MNE passes over: units, the true length, and gaps."""

import re
from collections.abc import Iterator
from pathlib import Path

from eegtorch._runtime.text import clock, decode, number
from eegtorch.data._recording import Event
from eegtorch.data.io._options import ReadOptions
from eegtorch.errors import InputError

_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")  # onset, duration, labels
_LARGEST_RECORD = 2**28  # bytes; a record is read whole
_MNE_VOLTS = {b"uV": 1e-6, b"\xb5V": 1e-6, b"\x83\xcaV": 1e-6, b"mV": 1e-3}  # any other unit is 1


class Layout:
    """What the header says of each signal, and where each lies in a data record."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as stream:
            fixed = stream.read(256)
            self.claimed, self.seconds, n_signals = (
                number(decode(fixed[a:b]).strip("\0"))
                for a, b in ((236, 244), (244, 252), (252, 256))
            )
            if not 1 <= n_signals <= 9999 or not self.seconds >= 0:
                raise InputError(
                    "it cannot be read, as it does not begin with an EDF or BDF header; check "
                    "its format"
                )
            n = int(n_signals)
            rest = stream.read(256 * n)
        if len(rest) < 256 * n:
            raise InputError(
                f"its header claims {n} signals, but the file ends within it; copy it again"
            )
        if (fixed[0] == 255) != (path.suffix.lower() == ".bdf"):
            raise InputError(f"it is {'a BDF' if fixed[0] == 255 else 'an EDF'} file; rename it so")

        def field(offset: int, width: int) -> list[bytes]:
            return [
                rest[k : k + width].strip() for k in range(offset * n, (offset + width) * n, width)
            ]

        self.labels, self.units = [label.decode("latin-1") for label in field(0, 16)], field(96, 8)
        self.prefilters = [decode(text.replace(b"\0", b" ")).strip() for text in field(136, 80)]
        self.time_of_day = clock(decode(fixed[176:184]).replace(".", ":"))
        self.sizes = [int(size.strip(b"\0")) for size in field(216, 8)]
        if min(self.sizes) < 0 or not sum(self.sizes):
            raise InputError("its header gives a record no samples; export it again")
        self.notes = [k for k in range(n) if re.fullmatch(r"[EB]DF Annotations", self.labels[k])]
        self.discontinuous = fixed[192:197].endswith(b"+D")
        self._path, self._width, self._first = path, 2 + (fixed[0] == 255), 256 * (n + 1)
        self._record = self._width * sum(self.sizes)
        if self._record > _LARGEST_RECORD:
            raise InputError(
                f"its header claims records of {self._record:,} bytes, over the limit of 256 MiB; "
                "export it again with records of a few seconds"
            )
        self.n_records = (path.stat().st_size - self._first) // self._record
        if not self.n_records:
            raise InputError(
                f"its header claims records of {self._record} bytes, but it holds not one; copy "
                f"it again"
            )

    @property
    def has_signals(self) -> bool:
        """Whether it holds more than annotations."""
        return len(self.notes) < len(self.labels)

    def texts(self, signal: int) -> Iterator[bytes]:
        """One annotation signal's bytes, record by record."""
        first = self._first + self._width * sum(self.sizes[:signal])
        with self._path.open("rb", buffering=0) as stream:
            for record in range(self.n_records):
                stream.seek(first + record * self._record)
                yield stream.read(self._width * self.sizes[signal])


def read_annotations(path: Path) -> list[Event]:
    """All of them, timed from the first sample. MNE drops those beyond the stored length."""
    layout = Layout(path)
    lists = [
        found for k in layout.notes for text in layout.texts(k) for found in _LIST.findall(text)
    ]
    origin = float(lists[0][0]) if lists and lists[0][2].startswith(b"\x14") else 0.0
    return [
        Event(float(onset) - origin, float(duration or 0), decode(label).strip())
        for onset, duration, labels in lists
        for label in labels.split(b"\x14")
        if label
    ]


class Header:
    """Of the signals but the annotations.

    Attributes:
        labels: As MNE reads them, in Latin-1.
        units: As written.
        applied: The volts that MNE takes each unit for.
        sizes: Samples in a record.
    """

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._layout = layout = Layout(path)
        signals = [k for k in range(len(layout.labels)) if k not in layout.notes]
        if not signals:
            raise InputError(
                "it holds annotations and no signal; give the recording that they belong to, and "
                "read these with data.read_events"
            )
        if not layout.seconds:
            raise InputError(
                "its header gives a record no duration, and so no rate; export it again"
            )
        if layout.claimed > layout.n_records:
            options.truncated(
                path,
                f"its header claims {layout.claimed:.0f} records, but it holds {layout.n_records}",
            )
        self.labels, self.sizes = (
            [layout.labels[k] for k in signals],
            [layout.sizes[k] for k in signals],
        )
        self.units = [
            decode(layout.units[k].replace(b"\x83\xca", b"u")).strip("\0") for k in signals
        ]
        self.applied = [_MNE_VOLTS.get(layout.units[k], 1.0) for k in signals]

    def faster_than(self, signals: list[int]) -> list[str]:
        """The labels to leave out, or MNE would bring these signals to a higher rate."""
        most = max(self.sizes[k] for k in signals)
        faster = (label for label, n in zip(self.labels, self.sizes, strict=True) if n > most)
        return [label for label in faster if label.lower() not in ("status", "trigger")]

    def slower_than(self, sfreq: float, signals: list[int]) -> bool:
        """Whether any of these has a lower rate."""
        return any(self.sizes[k] < round(sfreq * self._layout.seconds) for k in signals)

    def breaks(self, sfreq: float) -> list[tuple[int, int]]:
        """Of a discontinuous file: each sample that follows a gap, and the samples missing."""
        layout = self._layout
        if not layout.discontinuous or not layout.notes:
            return []
        size, breaks, shift, origin = round(layout.seconds * sfreq), [], 0, 0.0
        for record, text in enumerate(layout.texts(layout.notes[0])):
            if not (match := _LIST.match(text)):
                raise InputError(
                    f"it is discontinuous, but record {record + 1} has no time; export it again"
                )
            origin = origin if record else float(match[1])
            late = (float(match[1]) - origin) * sfreq - record * size - shift
            if late < -max(1, size / 100):
                raise InputError(
                    f"its record {record + 1} starts before the last one ends; export it again"
                )
            if late > 0.9:
                breaks.append((record * size, round(late)))
                shift += round(late)
        return breaks
