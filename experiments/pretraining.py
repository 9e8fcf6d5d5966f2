"""Whether pretraining pays: a linear probe for four sleep stages, on windows of 4 s.

EEGTORCH_DATA=DIR python experiments/pretraining.py

DIR holds rest/, headset/ and sleep_stages/. The sleepers are dealt into two halves. Each half is
scored with an encoder that was pretrained on the other half, rest/ and headset/, and so has seen
none of its EEG. Each person's probe is fitted on the other seven.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import welch
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eegtorch import data, inference, models, training

DATA = Path(os.environ["EEGTORCH_DATA"])
BANDS = [(0.5, 4), (4, 8), (8, 12), (12, 16), (16, 30), (30, 45)]
FILES = sorted(DATA.glob("sleep_stages/*/*/eeg/*.edf"))
ENCODERS = {
    "untrained": "trainer.max_epochs=0",
    "masked": "objective=masked",
    "contrastive": "objective=contrastive",
}


def band_powers(recording: data.Recording) -> np.ndarray:
    freqs, psd = welch(data.sliding_windows(recording, 4).read().numpy(), recording.sfreq)
    each = [np.log(psd[..., (freqs >= a) & (freqs < b)].mean(-1)).mean(1) for a, b in BANDS]
    return np.stack(each, 1)


def accuracies(features: list[np.ndarray], people: list[str]) -> list[float]:
    """A file's run is its stage."""
    counts, x = list(map(len, features)), np.concatenate(features)
    who = np.repeat([file.parts[-4] for file in FILES], counts)
    y = np.repeat([file.name.partition("run-")[2][:2] for file in FILES], counts)
    probe = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    return [probe.fit(x[who != p], y[who != p]).score(x[who == p], y[who == p]) for p in people]


def main() -> None:
    recordings = list(map(data.read_recording, FILES))
    people = sorted({file.parts[-4] for file in FILES})
    halves = people[::2], people[1::2]  # the defaults were chosen on the first
    scores = {
        "six band powers": [accuracies(list(map(band_powers, recordings)), h) for h in halves]
    }
    for scored, seen in (halves, halves[::-1]):
        with tempfile.TemporaryDirectory() as folder:
            for person in seen:
                shutil.copytree(DATA / "sleep_stages" / person, Path(folder, "sleep", person))
            roots = f"data.root=[{DATA / 'rest'},{DATA / 'headset'},{folder}/sleep]"
            for name, option in ENCODERS.items():
                start, given = time.perf_counter(), [roots, option, f"output={folder}/{name}"]
                training.pretrain(training.pretraining_config([*given, "trainer.progress=false"]))
                print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)
                encoder = models.load(Path(folder, name, "model"))
                features = [inference.embed(encoder, one).features.numpy() for one in recordings]
                scores.setdefault(name, []).append(accuracies(features, scored))
    for name, each in scores.items():
        print(
            f"{name:<16}{np.mean(each):.3f}", np.mean(each, 1).round(3), np.round(each, 2).ravel()
        )


if __name__ == "__main__":
    main()
