"""NumPy files. Nothing in them is unpickled."""

import math
import zipfile
from pathlib import Path

import numpy as np

from eegtorch.data.io._in_memory import check_fits
from eegtorch.errors import InputError


def load_numpy(path: Path) -> dict[str, np.ndarray]:
    """Its arrays by name. That of a ``.npy`` file stays on the disk."""
    if path.suffix.lower() == ".npy":
        return {"signal": np.load(path, mmap_mode="r", allow_pickle=False)}
    with zipfile.ZipFile(path) as archive:
        check_fits(sum(member.file_size for member in archive.infolist()))
        return {name.removesuffix(".npy"): _member(archive, name) for name in archive.namelist()}


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(stream)
        if dtype.hasobject:
            raise InputError(
                f"its {name} is a pickle, which could run code; save it as numbers or text"
            )
        if math.prod(shape) * dtype.itemsize > archive.getinfo(name).file_size:
            raise InputError(f"its {name} claims the shape {shape}, but holds less; copy it again")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)
