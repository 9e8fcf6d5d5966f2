"""Whole commands that fit many folds and settings, and a script with pyRiemann.

EEGTORCH_DATA=DIR python experiments/sweep_speed.py [train] [three] [penalty]
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PENALTY = {"model.stages.classifier.C": {"low": 0.3, "high": 300.0, "log": True}}
THREE = PENALTY | {
    "band.split": {"low": 11.0, "high": 16.0},
    "model.stages.features.branches.covariance.locality.radius": {"low": 0.03, "high": 0.15},
}
SCRIPT = """
import sys, pathlib, mne, numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
scores = []
for person in sorted(pathlib.Path(sys.argv[1]).glob("S00[123]")):
    runs = []
    for number in (3, 4, 7, 8, 11, 12):
        raw = mne.io.read_raw_edf(person / f"{person.name}R{number:02}.edf", preload=True)
        events = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})[0]
        runs.append(mne.Epochs(raw.filter(8, 32), events, None, 0.5, 3.5, None, preload=True))
    x = Covariances("oas").transform(np.concatenate([run.get_data() for run in runs]))
    y = np.concatenate([run.events[:, 2] for run in runs])
    groups = np.repeat(range(6), list(map(len, runs)))
    model, folds = make_pipeline(TangentSpace(), LogisticRegression()), LeaveOneGroupOut()
    scores += [*cross_val_score(model, x, y, groups=groups, cv=folds, scoring="roc_auc")]
    model.fit(x, y)
pathlib.Path(sys.argv[2], "metrics.json").write_text('{"roc_auc": %f}' % np.mean(scores))
"""


def run(arguments: list[str], cwd: Path) -> tuple[float, float, float]:
    """Seconds, peak megabytes and the held-out score. The last argument is given the output."""
    with tempfile.TemporaryDirectory() as output:
        start, command = time.perf_counter(), [sys.executable, *arguments]
        command[-1] += output
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(command, cwd=cwd, stdout=quiet, stderr=quiet)
        usage, seconds = os.wait4(process.pid, 0)[2], time.perf_counter() - start
        metrics = json.loads(Path(output, "metrics.json").read_bytes())
    return seconds, usage.ru_maxrss / 1024, metrics.get("test_score") or metrics["roc_auc"]


def main() -> None:
    root, here = (
        Path(os.environ["EEGTORCH_DATA"], "eegmmidb").resolve(),
        Path(__file__).parent.parent,
    )
    configs = Path((folder := tempfile.TemporaryDirectory()).name)
    (configs / "search").mkdir()
    print("| Work | Version | Seconds | Peak MB | ROC AUC |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or ["train", "three", "penalty"]:
        command = ["train", "experiment=motor", f"data.root={root}"]
        if name != "train":
            space, count = (THREE, 48) if name == "three" else (PENALTY, 200)
            (configs / "search/own.yaml").write_text(json.dumps({"space": space}))
            command = ["sweep", *command[1:], f"trials={count}", "search=own"]
            command += ["--config-dir", str(configs)]
        command = ["-m", "eegtorch", *command, "output="]
        rivals = {"eegtorch": (command, here)}
        if name == "train":
            rivals["MNE and pyRiemann"] = ["-c", SCRIPT, str(root), ""], here
        rounds = [
            [run(*one) for one in rivals.values()] for _ in range(3 if name == "train" else 1)
        ]
        for version, found in zip(rivals, zip(*rounds, strict=True), strict=True):
            seconds, memory, score = map(statistics.median, zip(*found, strict=True))
            print(
                f"| {name} | {version} | {seconds:.1f} | {memory:.0f} | {score:.3f} |", flush=True
            )
    folder.cleanup()


if __name__ == "__main__":
    main()
