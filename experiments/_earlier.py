"""An earlier commit of eegtorch as a peer. It needs git and this repository's history."""

import atexit
import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

COMMIT = "289cd97"  # the last one in plain torch
PEER = f"eegtorch at {COMMIT}"


def checkout(commit: str = COMMIT) -> Path:
    """A new folder, from which ``python -m eegtorch`` runs that commit, on today's kernels."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    command = ["git", "archive", commit, "eegtorch", "configs"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parent.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    (folder / "configs").rename(folder / "eegtorch/configs")
    for built in Path(__file__).parent.parent.glob("eegtorch/kernels/cpu/*.so"):
        if (folder / "eegtorch/kernels/cpu").is_dir():
            shutil.copy(built, folder / "eegtorch/kernels/cpu")
    return folder
