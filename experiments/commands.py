"""Wall time of whole commands, each in a new process.

EEGTORCH_DATA=DIR python experiments/commands.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(arguments: list[str], repeats: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(repeats))


def main() -> None:
    data = Path(os.environ["EEGTORCH_DATA"]).resolve()
    file = f"input={data / 'eegmmidb/S001/S001R04.edf'}"

    def command(name: str, *options: str) -> list[str]:
        return ["-m", "eegtorch", name, "overwrite=true", *options]

    def train(name: str, folder: str) -> list[str]:
        return command(
            "train", f"experiment={name}", f"data.root={data / folder}", f"output={name}"
        )

    predict = command("predict", "model=motor/models/S001", file, "output=out")
    commands = {
        "`eegtorch --help`": (["-m", "eegtorch", "--help"], 5),
        "Importing torch alone": (["-c", "import torch"], 5),
        "Importing the operators": (["-c", "from eegtorch import connectivity, spatial"], 5),
        "Importing Lightning alone": (["-c", "import lightning"], 3),
        "`train experiment=demo`": (command("train", "experiment=demo", "output=demo"), 1),
        "`train experiment=motor`": (train("motor", "eegmmidb"), 3),
        "The same with tuning": ([*train("motor", "eegmmidb"), "trainer.max_epochs=8"], 1),
        "`train experiment=graz`": (train("graz", "graz_2b"), 1),
        "`train experiment=graz_transfer`": (train("graz_transfer", "graz_2b"), 1),
        "`train experiment=errp`": (train("errp", "errp"), 1),
        "`train experiment=adapt`, four children": (
            [*train("adapt", "chbmit_clips"), "data.subjects=[12,13,15,16]"],
            1,
        ),
        "`predict`, one run of eegmmidb": (predict, 5),
        "The same with `compile=true`, the first time": ([*predict, "compile=true"], 1),
        "`analyze`, that run": (command("analyze", file, "output=features"), 3),
    }
    print("| Command | Seconds |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["TORCHINDUCTOR_CACHE_DIR"] = str(Path(folder, "compiled"))
        for name, work in commands.items():
            print(f"| {name} | {seconds(*work):.1f} |", flush=True)


if __name__ == "__main__":
    main()
