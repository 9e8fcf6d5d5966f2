"""What shared work and a second worker are worth.

EEGTORCH_DATA=DIR python experiments/scaling.py

Sweeps run on subject 1 of eegmmidb with model=tangent, and prediction on generated files.
"""

import os
import tempfile
import time
from pathlib import Path

import optuna
import torch
from _timing import hardware, seconds
from long_recordings import default_model, write_noise
from optuna.storages.journal import JournalFileBackend

from eegtorch import data, inference, sweeps

N_TRIALS, N_FILES, HOURS = 12, 4, 5
SPACE = "+search.space={model:{stages:{classifier:{C:{low:0.01,high:100.0,log:true}}}}}"


def sweep(root: Path, output: Path, *options: str) -> None:
    common = ["data=eegmmidb", "model=tangent", "data.subjects=[1]", SPACE]
    where = [
        f"data.root={root}",
        f"output={output}",
        f"trials={N_TRIALS}",
        "trainer.progress=false",
    ]
    start = time.perf_counter()
    sweeps.sweep(sweeps.compose_config([*common, *where, *options]))
    whole = time.perf_counter() - start
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(output / "study.journal")))
    trials = optuna.load_study(study_name=None, storage=storage).trials
    durations = sorted(t.duration for t in trials if t.state.name == "COMPLETE")
    span = max(t.datetime_complete for t in trials) - min(t.datetime_start for t in trials)
    median, rate = (
        durations[len(durations) // 2].total_seconds(),
        60 * N_TRIALS / span.total_seconds(),
    )
    print(f"| `{' '.join(options)}` | {median:.1f} s | {rate:.0f} | {whole:.0f} s |", flush=True)


def main() -> None:
    if "EEGTORCH_DATA" not in os.environ:
        raise SystemExit("set EEGTORCH_DATA to the folder that holds eegmmidb/")
    root = Path(os.environ["EEGTORCH_DATA"], "eegmmidb")
    print(hardware(torch.device("cpu")))
    data.load_eegmmidb(root, subjects=[1])
    print(
        "Decoding, done once a sweep: "
        f"{seconds(lambda: data.load_eegmmidb(root, subjects=[1])):.1f} s"
    )
    print("| Sweep | A complete trial | Trials a minute | The whole command |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for k, options in enumerate(
            ("share=false workers=1", "share=true workers=1", "share=true workers=2")
        ):
            sweep(root, folder / str(k), *options.split())
        (folder / "in").mkdir()
        file, model = write_noise(folder / "noise.edf", HOURS), default_model()
        for k in range(N_FILES):
            (folder / f"in/{k}.edf").symlink_to(file)
        for n in (1, 2):
            start = time.perf_counter()
            inference.predict_files(model, folder / "in", folder / f"out{n}", workers=n)
            print(
                f"predict workers={n}: {N_FILES * HOURS} hours in "
                f"{time.perf_counter() - start:.0f} s"
            )


if __name__ == "__main__":
    main()
