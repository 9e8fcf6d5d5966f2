"""What tuning by gradient gains and costs, for each experiment's default model.

EEGTORCH_DATA=DIR python experiments/tuning.py [EXPERIMENT ...]

Each is cross-validated without tuning, and with the tuning that it gets by default or on
request. The times include the report. Run nothing else meanwhile.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import lightning  # noqa: F401  (so that no row pays for the import)
from scipy import stats

from eegtorch import training

FOLDERS = {
    "demo": None,
    "motor": "eegmmidb",
    "ssvep": "ssvep_exo",
    "p300": "muse_p300",
    "cursor": "eegmmidb",
    "ssmrp": None,
    "readiness": None,
    "graz": "graz_2b",
    "graz_transfer": "graz_2b",
    "errp": "errp",
    "readiness_real": "bcicii_iv",
    "bonn": "bonn",
    "seizure": "siena",
}


def timed(options: list[str]) -> tuple[dict[str, Any], float]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        metrics = training.train(training.compose_config([*options, f"output={folder}"]))
        return metrics, time.perf_counter() - start


def main() -> None:
    print("| Experiment | ROC AUC untuned | Tuned | Gain (95 % over folds) | Seconds | Tuned |")
    for name in sys.argv[1:] or FOLDERS:
        options = [f"experiment={name}", "trainer.progress=false", "report.calibration=null"]
        options += ["report.windows=null", "report.electrodes=null"]
        if folder := FOLDERS[name]:
            options.append(f"data.root={Path(os.environ['EEGTORCH_DATA'], folder)}")
        trainer = training.compose_config(options).trainer
        epochs = trainer.max_epochs or trainer.epochs_on_request
        plain, quick = timed([*options, "trainer.max_epochs=0"])
        tuned, slow = timed([*options, f"trainer.max_epochs={epochs}"])
        pairs = zip(plain["folds"], tuned["folds"], strict=True)
        gains = [b["roc_auc"] - a["roc_auc"] for a, b in pairs if a["roc_auc"] is not None]
        gain = tuned["roc_auc"] - plain["roc_auc"]
        reach = stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains)
        print(
            f"| `{name}` | {plain['roc_auc']:.3f} | {tuned['roc_auc']:.3f} | {gain:+.3f} "
            f"± {reach:.3f} | {quick:.0f} | {slow:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
