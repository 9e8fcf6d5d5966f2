"""The whole motor job beside the last commit in plain torch, on the config that commit resolves.

EEGTORCH_DATA=DIR python experiments/motor_speed.py [--repeats 3]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import _earlier


def train(options: list[str], cwd: Path, output: Path) -> tuple[float, float, int]:
    """Seconds of the command, its ROC AUC, and the epochs that it ran."""
    command = [sys.executable, "-m", "eegtorch", "train", *options, f"output={output}"]
    start = time.perf_counter()
    subprocess.run(command, cwd=cwd, check=True, capture_output=True)
    seconds = time.perf_counter() - start
    epochs = sum(len(log.read_text().splitlines()) - 2 for log in output.rglob("*.csv"))
    return seconds, json.loads((output / "metrics.json").read_bytes())["roc_auc"], epochs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    root, folder = Path(os.environ["EEGTORCH_DATA"], "eegmmidb").resolve(), _earlier.checkout()
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    runs: dict[str, list[tuple[float, float, int]]] = {_earlier.PEER: [], "eegtorch": []}
    for k in range(repeats):
        earlier = folder / f"earlier-{k}"
        runs[_earlier.PEER].append(
            train(["experiment=motor", f"data.root={root}"], folder, earlier)
        )
        same_config = ["--config", str(earlier / "config.yaml")]
        runs["eegtorch"].append(
            train(same_config, Path(__file__).parent.parent, folder / f"now-{k}")
        )
    print("| Version | Seconds of each run | Median | ROC AUC | Epochs |\n|---|---|---|---|---|")
    medians = []
    for name, found in runs.items():
        seconds, areas, epochs = zip(*found, strict=True)
        medians.append(statistics.median(seconds))
        each = ", ".join(f"{value:.1f}" for value in seconds)
        print(f"| {name} | {each} | {medians[-1]:.1f} | {areas[0]:.3f} | {epochs[0]} |")
    print(f"\nRatio: {medians[0] / medians[1]:.2f}")


if __name__ == "__main__":
    main()
