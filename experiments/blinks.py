"""Blink removal beside MNE's ICA, on real blink-free EEG with simulated blinks added.

EEGTORCH_DATA=DIR python experiments/blinks.py [--output DIR]

The background is eegmmidb's eyes-closed run S001R02, high-passed at 1 Hz as ICA needs. The script
also draws real blinks before and after, and times the segmented model beside the three-way one.
"""

import argparse
import os
import statistics
import warnings
from collections import defaultdict
from functools import partial
from itertools import combinations
from pathlib import Path

import mne
import numpy as np
import torch
from _added_blinks import simulated_blinks
from _planted import TEN_TWENTY
from _timing import hardware, seconds

from eegtorch import artifacts, data, filters, plots

MODELS = ("three_way", "segmented")


def by_ica(x: np.ndarray, clean: np.ndarray, source: data.Recording) -> dict[str, np.ndarray]:
    """With MNE's own choice of components, and with the best choice, which needs the answer."""
    raw = mne.io.RawArray(x, mne.create_info(source.channels, source.sfreq, "eeg"))
    ica = mne.preprocessing.ICA(min(30, len(x)), random_state=0, max_iter=500)
    with warnings.catch_warnings(action="ignore"):
        ica.fit(raw)
    found, scores = ica.find_bads_eog(raw, ch_name="Fp1")
    suspects = np.argsort(-np.abs(scores))[:3].tolist()
    subsets = [list(subset) for size in (1, 2, 3) for subset in combinations(suspects, size)]
    usual, *tries = (
        ica.apply(raw.copy(), exclude=s).get_data() for s in [found or suspects[:1], *subsets]
    )
    best = min(tries, key=lambda y: np.linalg.norm(y - clean))
    return {"MNE ICA, `find_bads_eog`": usual, "MNE ICA, best components": best}


def score_added_blinks(source: data.Recording, n_seeds: int) -> None:
    clean = filters.butterworth(source.signal, 1, None, source.sfreq).double().numpy()
    scores = defaultdict(list)
    for seed in range(n_seeds):
        blinks, during = simulated_blinks(source.channels, source.sfreq, clean.shape[1], seed)
        x = clean + blinks
        cleaned = {"nothing removed": x, **by_ica(x, clean, source)}
        for method in ("beamformer", "semi_blind", "constrained_ica"):
            for model in (*MODELS, "consistent"):
                cleaned[f"`{method}`, `{model}`"] = artifacts.remove_blinks(
                    torch.from_numpy(x).float(),
                    source.sfreq,
                    source.channels,
                    method=method,
                    model=model,
                ).numpy()
        for name, y in cleaned.items():
            between = min(
                np.corrcoef(a, b)[0, 1]
                for a, b in zip(y[:, ~during], clean[:, ~during], strict=True)
            )
            scores[name].append((np.linalg.norm(y - clean) / np.linalg.norm(clean), between))
    for name, rows in scores.items():
        error, between = np.array(rows).T
        print(
            f"| {len(clean)} | {name} | {error.mean():.3f} ({error.std():.3f}) "
            f"| {between.mean():.3f} |"
        )


def draw_real_blinks(source: data.Recording, output: Path) -> None:
    cleaned = artifacts.remove_blinks(source.signal, source.sfreq, source.channels)
    first = int((cleaned != source.signal).any(0).nonzero()[0])
    start = max(0, first - round(source.sfreq))
    span = slice(start, start + round(10 * source.sfreq))
    names = ["Fp1", "Fp2", "F3", "Fz", "C3", "Pz", "O1"]
    rows = data.match_channels(names, source.channels)
    before, after = source.signal[rows, span], cleaned[rows, span]
    figure = plots.traces(after, source.sfreq, names, before=before, start=start / source.sfreq)
    figure.savefig(output / "blinks.png", dpi=100)
    found = artifacts.find_blink_factor(source.signal[:, span], source.sfreq, source.channels)
    titles = ["blink" if r == found.component else "background" for r in range(2)]
    figure = plots.factor_signatures(
        found.result.factors, source.channels, found.freqs, found.times, titles
    )
    figure.savefig(output / "blink_factors.png", dpi=100)


def time_models(source: data.Recording) -> None:
    windows = data.sliding_windows(source, 10).read()
    find = partial(artifacts.find_blink_factor, windows, source.sfreq, source.channels)
    rounds = [[seconds(partial(find, model=model)) for model in MODELS] for _ in range(9)]
    whole, segmented = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"\n{hardware(windows.device)}\nFinding the blink factor in {len(windows)} windows: "
        f"three-way {whole * 1e3:.0f} ms, segmented {segmented * 1e3:.0f} ms, "
        f"ratio {segmented / whole:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default="runs/blinks")
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    if "EEGTORCH_DATA" not in os.environ:
        parser.error("set EEGTORCH_DATA to the folder that holds eegmmidb/")
    root = Path(os.environ["EEGTORCH_DATA"], "eegmmidb")
    mne.set_log_level("error")
    closed = data.read_recording(root / "S001/S001R02.edf")
    print("| Channels | Method | Relative error (sd) | Correlation between blinks, worst channel |")
    print("|---|---|---|---|")
    for source in (closed, closed.pick(TEN_TWENTY)):
        score_added_blinks(source, args.seeds)
    blinking = data.read_recording(root / "S001/S001R03.edf")
    args.output.mkdir(parents=True, exist_ok=True)
    draw_real_blinks(blinking, args.output)
    time_models(blinking)


if __name__ == "__main__":
    main()
