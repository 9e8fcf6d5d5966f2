"""The memory of ``eegtorch predict`` on generated EDF files of one hour and of ten.

python experiments/long_recordings.py

experiments/speed.py has the time.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np
import torch

from eegtorch import epilepsy, models, spatial, training

NAMES = "Fp1 F3 C3 P3 O1 F7 T3 T5 Fz Cz Pz Fp2 F4 C4 P4 O2 F8 T4 T6"
ELECTRODES = NAMES.split()
SFREQ = 256


def write_noise(path: Path, hours: int) -> Path:
    rng = np.random.default_rng(0)
    draws = (20 * rng.standard_normal(hours * 3600 * SFREQ, np.float32) for _ in ELECTRODES)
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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        models.save(default_model(), "model")
        for hours in (1, 10):
            file = write_noise(Path(f"{hours}.edf"), hours)
            peak = peak_megabytes("model=model", f"input={file}", "output=out", "progress=false")
            print(f"{hours} h, {file.stat().st_size / 1e6:.0f} MB: peak of {peak:.0f} MB")


if __name__ == "__main__":
    main()
