"""This process's memory in megabytes, on Linux. ``ru_maxrss`` would count its parent's peak too."""

from pathlib import Path


def now() -> float:
    return _field("VmRSS:")


def peak() -> float:
    return _field("VmHWM:")


def _field(name: str) -> float:
    return int(Path("/proc/self/status").read_text().partition(name)[2].split()[0]) * 1024 / 1e6
