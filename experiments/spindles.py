"""Sleep spindles in people who were not trained on, beside YASA; and sleep stages from a hypnogram.

EEGTORCH_DATA=DIR python experiments/spindles.py [spindles] [stages]

DIR holds spindles/. It needs YASA: pip install yasa. Every detector is scored by the code here,
against the scorers' own times.
"""

import csv
import itertools
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from eegtorch import data, epilepsy, training

ROOT = Path(os.environ["EEGTORCH_DATA"], "spindles")
THRESHOLDS = list(itertools.product((0.05, 0.1, 0.2), (0.5, 0.65), (1.0, 1.5, 2.0)))


def run(*options: str) -> tuple[dict, list[dict[str, str]]]:
    with tempfile.TemporaryDirectory() as output:
        given = [*options, f"data.root={ROOT}", f"output={output}", "trainer.progress=false"]
        start = time.perf_counter()
        metrics = training.train(training.compose_config(given))
        print(f"{' '.join(options)}: {time.perf_counter() - start:.0f} s")
        with Path(output, "held_out.tsv").open(encoding="utf-8") as file:
            return metrics, list(csv.DictReader(file, delimiter="\t"))


def union_of_scorers(recording: data.Recording) -> list[list[float]]:
    spans: list[list[float]] = []
    for onset, duration, _ in (e for e in recording.events if e.label.startswith("spindle")):
        if spans and onset <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], onset + duration)
        else:
            spans.append([onset, onset + duration])
    return spans


def f1(true: list, found: list) -> float:
    """Events are paired one to one, if they share a fifth of their union."""
    from scipy.optimize import linear_sum_assignment

    a, b = np.reshape(true, (-1, 1, 2)), np.reshape(found, (1, -1, 2))
    inner, outer = np.minimum(a, b), np.maximum(a, b)
    match = (inner[..., 1] - outer[..., 0]) / (outer[..., 1] - inner[..., 0]) >= 0.2
    return 2 * match[linear_sum_assignment(match, maximize=True)].sum() / (len(true) + len(found))


def show(name: str, scores: list[float]) -> None:
    print(f"{name:<28}{np.mean(scores):.3f}", np.round(scores, 2), flush=True)


def spindles() -> None:
    import yasa

    people = {f.parts[-3]: data.read_recording(f) for f in sorted(ROOT.glob("*/eeg/*.edf"))}
    true = {name: union_of_scorers(recording) for name, recording in people.items()}
    print(*people)
    rule = epilepsy.EventRule(**training.compose_config(["experiment=spindles"]).detection)
    for options in ([], ["model=unet_waveform"], ["causal=true"], ["shuffle_labels=true"]):
        metrics, rows = run("experiment=spindles", *options)
        print({name: round(metrics[name], 3) for name in ("event_f1", "kappa", "roc_auc")})
        if "shuffle_labels=true" not in options:
            scores = []
            for name in people:
                own = np.array(
                    [(r["spindle"], r["onset"]) for r in rows if r["subject"] == name], float
                )
                scores.append(f1(true[name], epilepsy.find_events(*own.T, 0.05, rule)))
            show("eegtorch", scores)

    def detected(name: str, **thresh: float) -> float:
        x = 1e6 * people[name].resample(100).signal[0].double().numpy()
        found = yasa.spindles_detect(
            x, 100, verbose="critical", **{"thresh": thresh} if thresh else {}
        )
        return f1(true[name], [] if found is None else found.summary()[["Start", "End"]].to_numpy())

    show("YASA", list(map(detected, people)))
    grid = np.array(
        [[detected(n, rel_pow=a, corr=b, rms=c) for n in people] for a, b, c in THRESHOLDS]
    )
    chosen = (grid.sum(1, keepdims=True) - grid).argmax(0)  # on the other people
    show("YASA, tuned on the others", grid[chosen, range(len(people))].tolist())


def stages() -> None:
    for more in ([], ["shuffle_labels=true"]):
        metrics, _ = run("experiment=staging", *more)
        print({name: round(metrics[name], 3) for name in ("macro_f1", "kappa", "accuracy")})


if __name__ == "__main__":
    for part in sys.argv[1:] or ["spindles", "stages"]:
        {"spindles": spindles, "stages": stages}[part]()
