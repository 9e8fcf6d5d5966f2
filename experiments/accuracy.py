"""Decoding accuracy on real recordings, with the peers run on the same trials and folds.

EEGTORCH_DATA=DIR python experiments/accuracy.py [ROW ...] [--output DIR]

DIR holds eegmmidb/. Finished runs under --output are read back, not repeated.
"""

import argparse
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

from eegtorch import data, training

BRANCHES = "model.stages.features.branches"
OURS = {
    "filter_bank": ["trainer.max_epochs=8"],
    "without_phase": [f"~{BRANCHES}.phase"],
    "without_covariance": [f"~{BRANCHES}.covariance"],
    "without_priors": [f"~{BRANCHES}.covariance.locality", f"~{BRANCHES}.covariance.contrast"],
    "causal": ["causal=true", "trainer.max_epochs=8"],
    "shuffled_labels": ["shuffle_labels=true", "trainer.max_epochs=8"],
    "tangent": ["model=tangent"],
    "csp_lda": ["model=csp_lda"],
    "plv": ["model=plv"],
    "parafac_svm": ["model=parafac_svm"],
    "parafac_erd": ["model=parafac_erd"],
    "wavelet_cp": ["model=wavelet_cp"],
    "source_space": ["model=source_space"],
    "eegnet": ["model=eegnet"],
}


def pyriemann_tangent() -> Any:
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())


def pyriemann_csp() -> Any:
    from pyriemann.estimation import Covariances
    from pyriemann.spatialfilters import CSP

    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return make_pipeline(Covariances("oas"), CSP(6), lda)


PEERS = {"pyriemann_tangent": pyriemann_tangent, "pyriemann_csp": pyriemann_csp}


def run_peer(build: Callable[[], Any], root: Path) -> list[dict[str, Any]]:
    trials = data.load_eegmmidb(root)
    sos = scipy.signal.butter(4, [8, 32], "bandpass", fs=trials.sfreq, output="sos")

    def epochs(subject: str, run: str) -> np.ndarray:
        # The peers filter each whole recording, which spares them the edges of the trials.
        raw = data.read_recording(root / subject / f"{run}.edf")
        filtered = torch.from_numpy(scipy.signal.sosfiltfilt(sos, 1e6 * raw.signal.double()).copy())
        return (
            data.cued_epochs(replace(raw, signal=filtered), ["T1", "T2"], 0.5, 3.5).read().numpy()
        )

    folds = []
    for subject in trials.subjects:
        part = trials[trials.subject == subject]
        x = np.concatenate([epochs(subject, run) for run in dict.fromkeys(part.run)])
        y = part.y.numpy()
        for _, train, test in data.split_by_run(part):
            p = build().fit(x[train], y[train]).predict_proba(x[test])[:, 1]
            scores = {
                "roc_auc": roc_auc_score(y[test], p),
                "accuracy": np.mean((p > 0.5) == y[test]),
            }
            folds.append({"subject": subject, **scores})
    return folds


def run_ours(
    experiment: str, overrides: list[str], root: Path, output: Path
) -> list[dict[str, Any]]:
    common = [f"experiment={experiment}", f"data.root={root}", f"output={output}", "resume=true"]
    config = training.compose_config([*common, "trainer.progress=false", *overrides])
    return training.train(config)["folds"]


def line(name: str, folds: list[dict[str, Any]]) -> str:
    areas = np.array([fold["roc_auc"] for fold in folds])
    subjects = np.array([fold["subject"] for fold in folds])
    each = ", ".join(f"{areas[subjects == s].mean():.3f}" for s in np.unique(subjects))
    tuned = any(fold.get("epochs") for fold in folds)
    before = f"{np.mean([f['before_tuning']['roc_auc'] for f in folds]):.3f}" if tuned else ""
    accuracy = np.mean([fold["accuracy"] for fold in folds])
    return (
        f"| {name} | {areas.mean():.3f} ({areas.std():.3f}) | {before} | {each} | {accuracy:.3f} |"
    )


def main() -> None:
    known = [*OURS, *PEERS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(known)}")
    parser.add_argument("--output", type=Path, default="runs/accuracy")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(known):
        parser.error(f"no row {', '.join(unknown)}; choose from {', '.join(known)}")
    if "EEGTORCH_DATA" not in os.environ:
        parser.error("set EEGTORCH_DATA to the folder that holds eegmmidb/")
    root = Path(os.environ["EEGTORCH_DATA"], "eegmmidb")
    warnings.simplefilter("ignore", FutureWarning)
    print("| Model | ROC AUC (sd) | Before tuning | By subject | Accuracy |\n|---|---|---|---|---|")
    for name in args.rows or known:
        if name in PEERS:
            folds = run_peer(PEERS[name], root)
        else:
            folds = run_ours("motor", OURS[name], root, args.output / name)
        print(line(name, folds), flush=True)


if __name__ == "__main__":
    main()
