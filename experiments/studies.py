"""Patients against controls on real EEG, and the memory that 60 simulated people take.

EEGTORCH_DATA=DIR python experiments/studies.py [depression] [memory]

DIR holds rest/, whose subjects' names give their group. The memory run needs Linux, and 6 GB
on disk for a while.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import mne
import numpy as np

from eegtorch import training

CAP = 4 * 10**9  # bytes of data that the process may hold


def depression(folder: Path) -> None:
    rows = ["participant_id\tgroup"]
    for file in sorted(Path(os.environ["EEGTORCH_DATA"], "rest").resolve().glob("*/*/eeg/*.edf")):
        (folder / file.name).symlink_to(file)
        person = file.name.partition("_")[0]
        rows.append(f"{person}\t{'depression' if 'MDD' in person else 'control'}")
    (folder / "participants.tsv").write_text("\n".join(dict.fromkeys(rows)))
    given = [
        "experiment=study",
        f"data.root={folder}",
        "data.target=group",
        "trainer.progress=false",
    ]
    for option in ("trainer.max_epochs=0", "trainer.max_epochs=8", "shuffle_labels=true"):
        with tempfile.TemporaryDirectory() as output:
            start = time.perf_counter()
            metrics = training.train(training.compose_config([*given, f"output={output}", option]))
        found = [metrics[key] for key in ("roc_auc", "by_person", "permutation_test")]
        print(option, f"{time.perf_counter() - start:.0f} s", *found, flush=True)


def write_people(folder: Path) -> None:
    """270 trials each of 64 channels at 160 Hz: noise, which one channel loses for each hand."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    rng, hands = np.random.default_rng(0), {"left": names.index("C4"), "right": names.index("C3")}
    for person in range(60):
        mixing = 20 * (np.eye(64) + 0.1 * rng.normal(size=(64, 64)))
        for run in range(6):
            x, cues = rng.normal(size=(64, 160 * 182)), rng.choice(list(hands), 45)
            for k, cue in enumerate(cues):
                x[hands[cue], 160 * (1 + 4 * k) : 160 * (5 + 4 * k)] *= 0.85
            signals = [
                edfio.EdfSignal(row, 160, label=name, physical_dimension="uV")
                for name, row in zip(names, mixing @ x, strict=True)
            ]
            notes = [edfio.EdfAnnotation(1 + 4 * k, 4, str(cue)) for k, cue in enumerate(cues)]
            edfio.Edf(signals, annotations=notes).write(folder / f"sub-{person:02}_run-{run}.edf")


def memory(folder: Path) -> None:
    write_people(folder)
    given = ["data=folder", f"data.root={folder}", "data.events=[left,right]", "split=fixed"]
    given += ['split.test=["sub-5?"]', "align=euclidean", "adaptation=recording"]
    given += ["trainer.max_epochs=1", "trainer.validation_fraction=0", "trainer.progress=false"]
    with tempfile.TemporaryDirectory() as output:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "eegtorch", "train", *given, f"output={output}"],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
            check=True,
        )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    print(f"Peak: {peak:.2f} GB resident, in {time.perf_counter() - start:.0f} s")


def main() -> None:
    parts = {"depression": depression, "memory": memory}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
