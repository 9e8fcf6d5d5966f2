"""``eegtorch predict`` with the shipped detector on generated EDF files: memory, and time.

python experiments/long_recordings.py

Whole commands, each in a new process, take turns with MNE's loading and band-passing of the file.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
import torch

from eegtorch import epilepsy, models, spatial, training

NAMES = "Fp1 F3 C3 P3 O1 F7 T3 T5 Fz Cz Pz Fp2 F4 C4 P4 O2 F8 T4 T6"
ELECTRODES = NAMES.split()
SFREQ = 256


def write_noise(path: Path, hours: float) -> Path:
    rng = np.random.default_rng(0)
    draws = (20 * rng.standard_normal(round(hours * 3600) * SFREQ, np.float32) for _ in ELECTRODES)
    signals = [
        edfio.EdfSignal(x, SFREQ, label=name, physical_dimension="uV")
        for name, x in zip(ELECTRODES, draws, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path


def default_model() -> models.Model:
    """Fitted on noise, so that all its 1,024 windows become support vectors."""
    stages = training.compose_config(["experiment=seizure"]).model.stages
    pairs = spatial.Bipolar("longitudinal", ELECTRODES).output_channels(None)
    x = 3e-5 * torch.randn(1024, len(pairs), 4 * SFREQ, generator=torch.Generator().manual_seed(0))
    return models.Model(
        models.Pipeline(stages, sfreq=SFREQ).fit(x, torch.arange(len(x)) % 2),
        channels=pairs,
        sfreq=SFREQ,
        classes=["bckg", "sz"],
        windowing=models.Windowing(4.0),
        derives_montage=True,
        detection=epilepsy.EventRule(),
    )


def peak_megabytes(*options: str) -> float:
    """Of ``eegtorch predict``, in a process of its own."""
    code = "import sys, _resident, eegtorch.cli as c; assert c.main(sys.argv[1:]) == 0"
    command = [sys.executable, "-c", f"{code}; print(_resident.peak())", "predict", *options]
    here = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    return float(subprocess.check_output(command, text=True, env=here).split()[-1])


def seconds(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for hours in (1, 10):
            file = write_noise(Path(f"{hours}.edf"), hours)
            options = ["model=builtin:seizure_v2", f"input={file}", "output=out", "overwrite=true"]
            peak = peak_megabytes(*options, "progress=false")
            print(f"{hours} h, {file.stat().st_size / 1e6:.0f} MB: peak of {peak:.0f} MB")
        peer = f"import mne; mne.io.read_raw_edf('{file}', preload=True).filter(0.5, 45"
        commands = {
            "eegtorch": ["-m", "eegtorch", "predict", *options],
            "MNE": ["-c", f"{peer})"],
            "MNE, n_jobs=2": ["-c", f"{peer}, n_jobs=2)"],
            "MNE, method='iir'": ["-c", f"{peer}, method='iir')"],
        }
        runs = [[seconds(*command) for command in commands.values()] for _ in range(5)]
        for name, times in zip(commands, zip(*runs, strict=True), strict=True):
            print(
                f"{name}: {statistics.median(times):.1f} s ({min(times):.1f} to {max(times):.1f})"
            )


if __name__ == "__main__":
    main()
