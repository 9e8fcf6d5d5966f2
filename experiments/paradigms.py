"""P300, SSVEP, cursor control and decoding across people, with peers on the same trials and folds.

EEGTORCH_DATA=DIR python experiments/paradigms.py [ROW ...] [--output DIR]

DIR holds muse_p300/, ssvep_exo/ and eegmmidb/. Finished runs under --output are read back.
"""

import argparse
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
import torch
from accuracy import run_ours
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_validate
from sklearn.pipeline import make_pipeline

from eegtorch import data

FOLDERS = {"p300": "muse_p300", "ssvep": "ssvep_exo", "cursor": "eegmmidb", "transfer": "eegmmidb"}
CLOSED = "trainer.max_epochs=0"
OURS = {
    "p300": [],
    "p300/plain": ["~model.stages.clip", "~model.stages.focus"],
    "p300/erp_wavelet": ["model=erp_wavelet"],
    "p300/causal": ["causal=true"],
    "p300/shuffled": ["shuffle_labels=true"],
    "ssvep": [],
    "ssvep/flicker_cca": ["model=flicker_cca"],
    "ssvep/flicker_peaks": ["model=flicker_peaks"],
    "ssvep/causal": ["causal=true", "trainer.max_epochs=8"],
    "ssvep/shuffled": ["shuffle_labels=true", CLOSED],
    "cursor": [],
    "transfer/none": ["align=null", CLOSED],
    "transfer/euclidean": [CLOSED],
    "transfer/riemann": ["align=riemann", CLOSED],
}

Folds = list[dict[str, Any]]


def peer(
    root: Path,
    cues: list[str],
    span: tuple[float, float],
    bands: list[tuple[float, float]],
    build: Callable[[], Any],
) -> Folds:
    """The peers filter each whole recording, and stack the bands as channels."""

    def epochs(path: Path) -> tuple[np.ndarray, list[str]]:
        raw = data.read_recording(path)
        designs = (
            scipy.signal.butter(4, band, "band", fs=raw.sfreq, output="sos") for band in bands
        )
        x = np.vstack([scipy.signal.sosfiltfilt(sos, 1e6 * raw.signal.double()) for sos in designs])
        stacked = replace(raw, signal=torch.from_numpy(x), channels=list(map(str, range(len(x)))))
        windows = data.cued_epochs(stacked, cues, *span)
        return windows.read().numpy(), [event.label for event in windows.events]

    folds = []
    for subject in sorted(filter(Path.is_dir, root.iterdir())):
        x, y = zip(*map(epochs, data.find_recordings(subject)), strict=True)
        runs = np.repeat(np.arange(len(y)), list(map(len, y)))
        scoring = {"roc_auc": "roc_auc_ovr", "accuracy": "accuracy"}
        found = cross_validate(
            build(),
            np.concatenate(x),
            np.concatenate(y),
            groups=runs,
            cv=LeaveOneGroupOut(),
            scoring=scoring,
        )
        folds += [{name: found[f"test_{name}"][k] for name in scoring} for k in range(len(y))]
    return folds


PEERS = {
    "p300/pyriemann": lambda root: peer(
        root,
        ["1", "2"],
        (0, 0.8),
        [(1, 20)],
        lambda: make_pipeline(
            XdawnCovariances(2, estimator="oas"), TangentSpace(), LogisticRegression()
        ),
    ),
    "ssvep/pyriemann": lambda root: peer(
        root,
        list("1234"),
        (1, 5),
        [(f - 0.5, f + 0.5) for f in (13, 17, 21)],
        lambda: make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()),
    ),
}


def main() -> None:
    known = sorted([*OURS, *PEERS])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(known)}")
    parser.add_argument("--output", type=Path, default="runs/paradigms")
    args = parser.parse_args()
    if set(args.rows) - set(known) or "EEGTORCH_DATA" not in os.environ:
        parser.error(f"set EEGTORCH_DATA, and choose rows from {', '.join(known)}")
    print("| Row | ROC AUC (sd) | Accuracy (sd) |\n|---|---|---|")
    for name in args.rows or known:
        experiment = name.partition("/")[0]
        root = Path(os.environ["EEGTORCH_DATA"], FOLDERS[experiment])
        if name in PEERS:
            folds = PEERS[name](root)
        else:
            folds = run_ours(experiment, OURS[name], root, args.output / name.replace("/", "-"))
        scores = ([fold[key] for fold in folds] for key in ("roc_auc", "accuracy"))
        print(f"| {name} |", *(f"{np.mean(v):.3f} ({np.std(v):.3f}) |" for v in scores), flush=True)


if __name__ == "__main__":
    main()
