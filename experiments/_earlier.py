"""An earlier commit of eegtorch as a peer. It needs git and this repository's history."""

import atexit
import functools
import importlib
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from types import ModuleType

COMMIT = "289cd97"  # the last one in plain torch
PEER = f"eegtorch at {COMMIT}"


def checkout() -> Path:
    """A new folder, from which ``python -m eegtorch`` runs that commit."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    command = ["git", "archive", COMMIT, "eegtorch", "configs"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parent.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    (folder / "configs").rename(folder / "eegtorch/configs")
    return folder


@functools.cache
def package() -> ModuleType:
    """That commit under another name, so that it runs in one process with the present one."""
    folder, name = checkout(), "earlier_eegtorch"
    for file in (folder / "eegtorch").rename(folder / name).rglob("*.py"):
        file.write_text(file.read_text("utf-8").replace("from eegtorch", f"from {name}"), "utf-8")
    sys.path.append(str(folder))
    return importlib.import_module(name)
