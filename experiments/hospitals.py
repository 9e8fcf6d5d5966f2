"""The seizure detector on people and hospitals that it has not seen, beside other models.

EEGTORCH_DATA=DIR python experiments/hospitals.py [ROW ...] [--output DIR] [--ship]

DIR holds siena/, chbmit_clips/ and rest/. Finished runs under --output are read back, not repeated.
With --ship, the first row's saved model becomes builtin:seizure.
"""

import argparse
import csv
import os
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from eegtorch import data, models, training

CORPORA = ("siena", "chbmit_clips", "rest")
NO_INNER = "alarms_per_hour=null"
ROWS = {
    "seizure_net": [],
    "frozen": [NO_INNER, "model.stages.frames.learnable=false"],
    "no_front_end": [NO_INNER, "model.stages.frames.front_end=false"],
    "pooled": [NO_INNER, "model=pooled"],
    "eegnet": [NO_INNER, "model=eegnet"],
    "corpus_out": [NO_INNER, "split=corpus"],
}


def peaks(run: Path, timelines: Any) -> dict[str, dict[str, list[float]]]:
    """Of three windows' mean in each recording, by corpus and by what the recording holds."""
    with (run / "held_out.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    found: dict[str, dict[str, list[float]]] = {name: {"sz": [], "bckg": []} for name in CORPORA}
    for name, own in groupby(rows, lambda row: row["run"]):
        p = np.array([float(row["sz"]) for row in own])
        duration, seizures = timelines[name]
        if not seizures or duration >= 10:
            peak = max(p[max(0, k - 1) : k + 2].mean() for k in range(len(p)))
            found[name.partition("/")[0]]["sz" if seizures else "bckg"].append(peak)
    return found


def line(name: str, area: float, found: dict[str, dict[str, list[float]]], of: list[str]) -> None:
    """At the threshold that a tenth of those patients' background clips exceed."""
    seizures, calm = (np.concatenate([found[c][kind] for c in of]) for kind in ("sz", "bckg"))
    threshold = np.quantile(calm, 0.9, method="higher")
    share, rest = (seizures > threshold).mean(), (np.array(found["rest"]["bckg"]) > threshold).sum()
    print(f"| {name} | {area:.3f} | {share:.2f} | {rest} | {threshold:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--output", type=Path, default="runs/hospitals")
    parser.add_argument("--ship", action="store_true")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    if "EEGTORCH_DATA" not in os.environ:
        parser.error(f"set EEGTORCH_DATA to the folder that holds {', '.join(CORPORA)}")
    roots = [str(Path(os.environ["EEGTORCH_DATA"], name)) for name in CORPORA]
    timelines = data.load_seizures(roots, memory=0, allow_copies=True).timelines
    print("| Model | ROC AUC | Seizures found | Files at rest with an alarm | Threshold |")
    for row in args.rows or ROWS:
        where = [f"data.root=[{','.join(roots)}]", f"output={args.output / row}", "resume=true"]
        options = ["experiment=hospitals", "trainer.progress=false", *where, *ROWS[row]]
        alarms = training.train(training.compose_config(options))["alarms"]
        found = peaks(args.output / row, timelines)
        line(row, alarms["roc_auc"], found, list(CORPORA[:2]))
        for name in CORPORA[:2]:
            line(f"{row}: {name}", alarms["corpora"][name]["roc_auc"], found, [name])
    if args.ship:
        folder = Path(models.__file__).parent / "builtin/seizure"
        folder.mkdir(parents=True, exist_ok=True)
        for file in (args.output / "seizure_net/models/all").iterdir():
            (folder / file.name).write_bytes(file.read_bytes())


if __name__ == "__main__":
    main()
