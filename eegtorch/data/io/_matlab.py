"""MATLAB files."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegtorch._runtime.isolation import isolated
from eegtorch.data.io._extras import needing_extra
from eegtorch.data.io._in_memory import check_fits
from eegtorch.errors import InputError

FIELDTRIP = "trial.signal"  # the one array of a .mat file whose three axes have a known order


def load_matlab(path: Path) -> dict[str, np.ndarray]:
    """Its arrays by name; those within a struct as ``struct.field``."""
    from scipy import io

    if io.matlab.matfile_version(path)[0] == 2:
        with needing_extra("MATLAB's format 7.3"):
            from pymatreader import read_mat
        check_fits(4.0 * path.stat().st_size)  # it may be compressed
        return dict(_fields(isolated(read_mat, path.absolute()), ""))
    arrays = isolated(io.whosmat, path.absolute())
    check_fits(sum(8.0 * math.prod(shape) for _, shape, _ in arrays))
    return dict(_fields(isolated(io.loadmat, path.absolute(), simplify_cells=True), ""))


def check_survivable(path: Path) -> None:
    """Raise if SciPy's reader would end the process, before another library calls it."""
    from scipy import io

    if io.matlab.matfile_version(str(path))[0] == 1:
        isolated(io.loadmat, str(path.absolute()))


def _fields(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _fields(value, f"{prefix}{name}.")
        elif name == "trial" and "fsample" in struct:  # FieldTrip's cells, each (channel, time)
            trials = [value] if np.ndim(value[0]) == 1 else list(value)
            if len({np.shape(trial) for trial in trials}) > 1:
                raise InputError("its trials differ in length; cut them alike, or save the whole")
            yield f"{prefix}{FIELDTRIP}", np.stack(trials)[0 if len(trials) == 1 else slice(None)]
        elif name == "trialinfo" and np.size(value):
            yield f"{prefix}labels", np.reshape(value, (len(np.atleast_1d(value)), -1))[:, 0]
        elif name == "chanlocs" and isinstance(value, list):
            yield f"{prefix}channels", np.array([str(place.get("labels", "")) for place in value])
        elif isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            yield prefix + name, np.array(value)
        elif not name.startswith("__") and not isinstance(value, list):
            array = np.asarray(value)
            is_text = array.dtype == object and all(isinstance(item, str) for item in array.flat)
            yield prefix + name, array.astype(str) if is_text else array
