"""The gains and offsets in a BCI2000 header, which MNE's reader does not apply."""

import re
from pathlib import Path

import numpy as np

from eegtorch.data.io._options import volts
from eegtorch.errors import InputError

_LONGEST_HEADER = 2**24


def read_header(path: Path) -> str:
    """Refuses one that would keep MNE's reader busy without end."""
    with path.open("rb") as stream:
        sizes = re.findall(rb"HeaderLen\s*=\s*(\S+)", stream.readline(_LONGEST_HEADER))
        most = min(path.stat().st_size, _LONGEST_HEADER)
        if len(sizes) != 1 or not sizes[0].isdigit() or len(sizes[0]) > 9 or int(sizes[0]) > most:
            raise InputError("its HeaderLen is missing, or lies beyond its end; copy it again")
        header = stream.read(max(0, int(sizes[0]) - stream.tell())).decode("latin-1")
    widths = re.findall(r"(?m)^\s*\S+\s+(\d+)\s+\S+\s+\d+\s+\d+\s*$", header)
    if any(len(bits) > 2 for bits in widths):
        raise InputError("it has a state of over 99 bits; copy it again")
    return header


def calibration(path: Path, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Microvolts a count, and the count at 0 V. Channels beyond the sources get 1 and 0."""
    header = read_header(path)
    gains, offsets = np.ones(n_channels), np.zeros(n_channels)
    for name, values in (("SourceChGain", gains), ("SourceChOffset", offsets)):
        if match := re.search(rf" {name}=\s*(\d+)\s+(.*)", header):
            cells = match[2].split()[: min(int(match[1]), n_channels)]
            values[: len(cells)] = [_value(name, cell) for cell in cells]
    if not gains.all():
        raise InputError("its SourceChGain is 0 for a channel; export it again")
    return gains, offsets


def _value(name: str, cell: str) -> float:
    """Such as ``0.1``, which is in microvolts, or ``0.1muV``."""
    match = re.fullmatch(r"([+-]?[\d.]+(?:[eE][+-]?\d+)?)(\w*)", cell)
    size = match and volts(match[2].replace("mu", "u") or "uV")
    if not match or not size:
        raise InputError(f"its {name} has {cell[:20]!r} for a number; export it again")
    return float(match[1]) * size / 1e-6
