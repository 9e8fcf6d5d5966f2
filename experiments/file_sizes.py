"""Time and memory of reading and analysing generated files, at a usual size and at ten times that.

python experiments/file_sizes.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import _resident
import numpy as np
from long_recordings import write_noise

from eegtorch import analysis, cleaning, data, forward


def write_text(path: Path, minutes: int) -> Path:
    n = minutes * 60 * 250
    np.savetxt(
        path,
        np.c_[np.arange(n) / 250, 20 * np.random.default_rng(0).normal(size=(n, 8))],
        "%.3f",
        ",",
        header="time,F3,F4,C3,C4,P3,P4,O1,O2",
    )
    return path


def write_array(path: Path, hours: int) -> Path:
    np.save(
        path, 20 * np.random.default_rng(0).standard_normal((19, hours * 3600 * 256), np.float32)
    )
    return path


def write_dense(path: Path, seconds: int) -> Path:
    import mne

    x = 1e-5 * np.random.default_rng(0).standard_normal((256, 5000 * seconds), np.float32)
    info = mne.create_info(list(forward.template_channels("10-05"))[:256], 5000, "eeg")
    mne.io.RawArray(x, info, verbose="error").save(path, verbose="error")
    return path


WORK = {
    "clean, 256 channels at 5 kHz, seconds": (write_dense, "a_raw.fif", 12),
    "read_recording, CSV of 8 channels, minutes": (write_text, "a.csv", 20),
    "read_recording, .npy of 19 channels, hours": (write_array, "a.npy", 1),
    "analyze, EDF of 19 channels, hours": (write_noise, "a.edf", 1),
}


def measure(path: Path) -> None:
    before, start = _resident.peak(), time.perf_counter()
    if path.suffix == ".edf":
        analysis.analyze(path, path.parent / "out")
    elif path.suffix == ".fif":
        cleaning.clean_files(path, path.parent / "out")
    else:
        data.read_recording(path, sfreq=250)
    print(f"{time.perf_counter() - start:.1f} s, {_resident.peak() - before:.0f} MB")


def main() -> None:
    for work, (write, name, usual) in WORK.items():
        for size in (usual, 10 * usual):
            with tempfile.TemporaryDirectory() as folder:
                path = write(Path(folder, name), size)
                print(f"{work}: {size}:", end=" ", flush=True)
                subprocess.run([sys.executable, __file__, path], check=True)


if __name__ == "__main__":
    measure(Path(sys.argv[1])) if sys.argv[1:] else main()
