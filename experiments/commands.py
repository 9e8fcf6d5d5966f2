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
    root = Path(os.environ["EEGTORCH_DATA"], "eegmmidb").resolve()
    train, file = ["-m", "eegtorch", "train", "overwrite=true"], root / "S001/S001R04.edf"
    predict = ["-m", "eegtorch", "predict", "overwrite=true", "output=out"]
    commands = {
        "`eegtorch --help`": (["-m", "eegtorch", "--help"], 5),
        "Importing torch alone": (["-c", "import torch"], 5),
        "Importing the operators": (["-c", "from eegtorch import connectivity, spatial"], 5),
        "Importing Lightning alone": (["-c", "import lightning"], 5),
        "`train experiment=demo`": ([*train, "experiment=demo", "output=demo"], 3),
        "`train experiment=motor`, three people": (
            [*train, "experiment=motor", f"data.root={root}", "output=motor"],
            1,
        ),
        "`predict`, one run of that": ([*predict, "model=motor/models/S001", f"input={file}"], 5),
    }
    print("| Command | Seconds |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, command in commands.items():
            print(f"| {name} | {seconds(*command):.1f} |", flush=True)


if __name__ == "__main__":
    main()
