"""Seizure detection on real recordings, with the peers run on the same windows and folds.

EEGTORCH_DATA=DIR python experiments/seizures.py [PART ...] [--output DIR]

DIR holds siena/, bonn/ and chbmit/. Finished runs under --output are read back, not repeated.
"""

import argparse
import os
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pywt
import scipy.signal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from eegtorch import data, epilepsy, inference, models, training

FOLDERS = {"seizure": "siena", "bonn": "bonn"}
ONE_PATIENT = ["split=seizure", "data.min_seizures=3"]
ROWS = {
    "seizure": {
        "pooled": ["trainer.max_epochs=4"],
        "pooled_to_30_hz": ["band.high=30", "trainer.max_epochs=4"],
        "line_length": ["model=line_length"],
        "rhythm": ["model=rhythm"],
        "dwv": ["model=dwv"],
        "patient_pooled": [*ONE_PATIENT, "trainer.max_epochs=4"],
        "patient_template": [*ONE_PATIENT, "model=template"],
    },
    "bonn": {
        "waveform": [],
        "waveform_to_30_hz": ["band.high=30"],
        "waveform_net": ["model=waveform_net"],
    },
}


def config(name: str, args: argparse.Namespace, row: str = "") -> Any:
    common = [f"experiment={name}", f"data.root={args.root / FOLDERS[name]}", "resume=true"]
    quiet = [f"output={args.output / row}", "trainer.progress=false"]
    return training.compose_config([*common, *quiet, *ROWS[name].get(row, [])])


def report(name: str, scores: list[float], before: float | None = None) -> None:
    untuned = "" if before is None else f"{before:.3f}"
    print(
        f"| {name} | {np.mean(scores):.3f} ({np.std(scores):.3f}) | {untuned} | {min(scores):.3f} "
        "|",
        flush=True,
    )


def load(name: str, args: argparse.Namespace) -> data.Trials:
    return (data.load_bonn if name == "bonn" else data.load_seizures)(args.root / FOLDERS[name])


def split(name: str, trials: data.Trials) -> list[data.Fold]:
    return (data.split_stratified if name == "bonn" else data.split_by_subject)(trials)


def score(solver: Any, x: np.ndarray, y: np.ndarray, fold: data.Fold) -> float:
    fitted = make_pipeline(StandardScaler(), solver).fit(x[fold.train], y[fold.train])
    if y.max() == 1:
        return roc_auc_score(y[fold.test], fitted.decision_function(x[fold.test]))
    return accuracy_score(y[fold.test], fitted.predict(x[fold.test]))


def band_powers(trials: data.Trials, high: float) -> np.ndarray:
    x = trials.x.numpy()[:, trials.x.any(-1).all(0)]
    freqs, psd = scipy.signal.welch(x, trials.sfreq, nperseg=512)
    edges = [(a, b) for a, b in ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 80)) if a < high]
    logs = np.log(np.stack([psd[..., (freqs >= a) & (freqs < b)].sum(-1) for a, b in edges], -1))
    return np.hstack([pool(logs, 1) for pool in (np.mean, np.std, np.max, np.min)])


def dwt_statistics(trials: data.Trials, high: float) -> np.ndarray:
    x = trials.x[:, 0].double().numpy()
    x = np.fft.irfft(np.fft.rfft(x) * (np.fft.rfftfreq(x.shape[1], 1 / trials.sfreq) <= high))
    parts = pywt.wavedec(x, "db4", level=5)
    return np.log(
        np.stack([f(np.abs(part), 1) for part in parts for f in (np.mean, np.std, np.max)], 1)
    )


def run(name: str, args: argparse.Namespace) -> None:
    key = "accuracy" if name == "bonn" else "roc_auc"
    print(f"\n| {name} | {key} (sd) | Before tuning | Worst fold |\n|---|---|---|---|")
    for row in ROWS[name]:
        metrics = training.train(config(name, args, row))
        tuned = any(fold["epochs"] for fold in metrics["folds"])
        report(
            row,
            [fold[key] for fold in metrics["folds"]],
            metrics["before_tuning"][key] if tuned else None,
        )
    trials = load(name, args)
    features, solver = (
        (dwt_statistics, SVC(C=30)) if name == "bonn" else (band_powers, LogisticRegression())
    )
    for high in (85, 30):
        x = features(trials, high)
        report(
            f"peer: {features.__name__} to {high} Hz",
            [score(solver, x, trials.y.numpy(), f) for f in split(name, trials)],
        )
    report(
        "chosen within each fold",
        [nested(name, args, trials, fold) for fold in split(name, trials)],
    )


def nested(name: str, args: argparse.Namespace, trials: data.Trials, outer: data.Fold) -> float:
    """The score of the design that the fold's training set alone would pick.

    The shipped designs were picked on all of this data. Here the choice of their last-added
    branches and of their classifier is made again without the held-out part.
    """
    stages, y = config(name, args).model.stages, trials.y.numpy()
    designs = []
    pipeline = models.Pipeline([stages.limit, stages.features], sfreq=trials.sfreq)
    limited = pipeline.fit(trials.x[outer.train])[0](trials.x)
    branches = {
        key: stage(limited).detach().flatten(1).numpy() for key, stage in pipeline[1].stages.items()
    }
    for dropped in [[], ["changes"], ["changes", "shape"]] if name == "bonn" else [[], ["shares"]]:
        designs.append(
            np.hstack([part for key, part in branches.items() if key not in dropped]).astype(float)
        )
    solvers = [LogisticRegression(C=c, max_iter=1000) for c in (0.01, 0.3)] + [
        SVC(C=c) for c in (1, 30)
    ]
    inner = split(name, trials[outer.train])

    def inner_score(candidate: tuple[Any, np.ndarray]) -> float:
        return np.mean(
            [score(candidate[0], candidate[1][outer.train], y[outer.train], f) for f in inner]
        )

    return score(*max(product(solvers, designs), key=inner_score), y, outer)


def transfer(args: argparse.Namespace) -> None:
    """The model trained on Siena, unchanged, on the two bipolar CHB-MIT cuts."""
    training.train(config("seizure", args, "pooled"))
    model = models.load(args.output / "pooled/models/all")
    for file in data.find_recordings(args.root / "chbmit"):
        found = inference.predict(model, data.open_recording(file))
        p = found.probabilities[:, -1]
        events = epilepsy.find_events(p, found.onset, model.windowing.duration, model.detection)
        print(file.name, " ".join(f"{value:.2f}" for value in p), "events:", events)


def main() -> None:
    known = [*ROWS, "transfer"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(known)}")
    parser.add_argument("--output", type=Path, default="runs/seizures")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(known):
        parser.error(f"no part {', '.join(unknown)}; choose from {', '.join(known)}")
    if "EEGTORCH_DATA" not in os.environ:
        parser.error("set EEGTORCH_DATA to the folder that holds siena/, bonn/ and chbmit/")
    args.root = Path(os.environ["EEGTORCH_DATA"])
    warnings.filterwarnings("ignore", "left out")
    for part in args.parts or known:
        if part == "transfer":
            transfer(args)
        else:
            run(part, args)


if __name__ == "__main__":
    main()
