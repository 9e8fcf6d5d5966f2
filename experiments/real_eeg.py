"""The classical methods on real EEG, with known truths in it.

EEGTORCH_DATA=DIR python experiments/real_eeg.py [decoder segmentation music spikes pulse bipolar]
"""

import os
import sys
import warnings
from pathlib import Path

import _planted as planted
import numpy as np
import torch
from _added_blinks import simulated_blinks
from sklearn.metrics import roc_auc_score

from eegtorch import (
    artifacts,
    connectivity,
    data,
    epilepsy,
    filters,
    fmri,
    inverse,
    models,
    spatial,
    spectral,
    training,
)
from eegtorch._runtime.targets import result_of

ROOT = Path(os.environ["EEGTORCH_DATA"])


def decoder() -> None:
    """Within each person, leaving one run out of each group of runs."""
    motor = ["experiment=motor", f"data.root={ROOT / 'eegmmidb'}"]
    graz = ["experiment=graz", f"data.root={ROOT / 'graz_2b'}", "model.stages.laplacian=null"]
    sets = {
        "eegmmidb, executed": ([*motor, "data.runs=[3,7,11]"], slice(3)),
        "eegmmidb, imagined": ([*motor, "data.runs=[4,8,12]"], slice(3)),
        "graz_2b, sessions 1 to 3": (graz, slice(3)),
        "graz_2b, sessions 4 and 5": (graz, slice(3, 5)),
    }
    for name, (options, runs) in sets.items():
        config = training.compose_config([*options, "model=parafac_erd"])
        trials, erd = result_of("data", dict(config.data)).load(), dict(config.model.stages)
        mu = {key: erd[key] for key in ("laplacian", "pick")} | {
            "mu": {"_target_": "eegtorch.filters.Butterworth", "low": 8, "high": 13},
            "power": {"_target_": "eegtorch.spatial.LogVariance"},
            "classifier": erd["classifier"],
        }
        old = dict(training.compose_config([*options, "model=parafac_svm"]).model.stages)
        print(
            name, *(f"{_score(stages, trials, runs):.3f}" for stages in (erd, mu, old)), sep=" | "
        )


def _score(stages: dict, trials: data.Trials, runs: slice) -> float:
    scores, about = [], {"sfreq": trials.sfreq, "channels": trials.channels}
    *front, head = stages.values()  # nothing before the classifier is fitted to the data
    features = models.Pipeline(front, **about).fit(trials.x[:2])(trials.x)
    for subject in np.unique(trials.subject):
        own = np.unique(trials.run[trials.subject == subject])[runs]
        for run in own:
            test, train = trials.run == run, np.isin(trials.run, own[own != run])
            logits = models.Pipeline([head]).fit(features[train], trials.y[train])(features[test])
            scores.append(roc_auc_score(trials.y[test], logits.diff()[:, 0]))
    return float(np.mean(scores))


def segmentation() -> None:
    sets = {
        "Eyes, 1-40 Hz": (planted.eye_splices(ROOT, True), 160),
        "Eyes, unfiltered": (planted.eye_splices(ROOT, False), 160),
        "Seizure onsets": (planted.onset_splices(ROOT), 128),
    }
    for name, (x, sfreq) in sets.items():
        for criterion in ("autocorrelation", "prediction_error", "periodogram", "mvar"):
            if criterion == "mvar":
                segments = connectivity.segment_mvar(x, sfreq)
            else:
                segments = spectral.segment(x, sfreq, criterion=criterion)
            hits, others = planted.score_boundaries(segments, sfreq)
            most = f"; in any channel {hits.any(1).sum()} of {len(x)}" if hits.ndim > 1 else ""
            print(f"{name} | {criterion} | {hits.sum()} of {hits.numel()}{most} | {others:.2f}")
    calm = [data.read_recording(file) for file in sorted((ROOT / "rest").rglob("*.edf"))[::6]]
    counts = sum(float(spectral.segment(r.signal, r.sfreq)[:, -1].float().mean()) for r in calm)
    print(
        f"At rest: {120 * counts / sum(r.duration for r in calm):.2f} in two minutes of a channel"
    )


def music() -> None:
    """A 7 Hz pair in 20 s of background. The noise covariance is from another 40 s."""
    rest = planted.at_rest(ROOT, 1)
    background = filters.butterworth(rest.signal, 1, 40, 160).double()
    places, gain = planted.template_gain(rest.channels)
    course, noise = (
        (torch.arange(3200) * 7 / 160 * 2 * torch.pi).sin().double(),
        background[:, :3200],
    )
    options = {"noise_covariance": spatial.covariance(background[:, 3200:])}
    for share in (1.0, 0.25):
        exact, errors, alone = 0, [], 0
        for seed in range(20):
            pair, pattern = planted.bilateral_pair(places, gain, seed)
            size = share * noise.norm() / course.norm()
            x = noise + size * pattern[:, None] * course
            exact += inverse.r_music(gain, x, 1, **options).indices[0].equal(pair)
            single = inverse.recursive_music(gain, x, 1, **options).indices
            errors.append(float((places[pair] - places[single]).norm(dim=1).min()))
            lone = gain[:, pair[0], seed % 3]
            x = noise + size * (lone / lone.norm())[:, None] * course
            alone += inverse.r_music(gain, x, 1, **options).indices[0].tolist() == [pair[0], -1]
        print(share, exact, alone, f"{1e3 * np.median(errors):.0f} mm", sep=" | ")


def spikes() -> None:
    bonn = data.load_bonn(ROOT / "bonn")
    x, minutes = bonn.x[:, 0], bonn.x.shape[-1] / bonn.sfreq / 60
    healthy = x[bonn.y == bonn.classes.index("Z")]
    added, samples = planted.with_spikes(healthy, bonn.sfreq)
    print("Rule | Planted found", *bonn.classes, sep=" | ")
    for rule in ("strict", "published"):
        for reject in (False, True):
            options = {"rule": rule, "reject_muscle": reject}
            found = epilepsy.detect_spikes(added, bonn.sfreq, **options).indices[:, 1]
            share = ((found[:, None] - samples).abs() <= 3).sum() / (len(healthy) * len(samples))
            rows = epilepsy.detect_spikes(x, bonn.sfreq, **options).indices[:, 0]
            rates = bonn.y[rows].bincount(minlength=5) / (100 * minutes)
            print(rule, reject, f"{share:.0%}", *(f"{rate:.2f}" for rate in rates), sep=" | ")
    moving = data.read_recording(ROOT / "eegmmidb/S001/S001R03.edf")
    for extra in (
        {},
        {"reject_muscle": True},
        {"channels": moving.channels},
        {"reject_muscle": True, "channels": moving.channels},
    ):
        found = epilepsy.detect_spikes(moving.signal, 160, rule="published", **extra)
        print("A healthy person who blinks and moves:", *extra, len(found.indices))


def pulse() -> None:
    clean = filters.butterworth(planted.at_rest(ROOT, 2).signal[::2], 1, None, 160)
    ways = {
        "template": {},
        "aligned": {"max_shift": 0.03},
        "svd": {"method": "svd"},
        "ica": {"method": "ica"},
    }
    for name, options in ways.items():
        cells = []
        for size, jitter in ((0, 0), (1, 0), (1, 0.01)):
            artifact, beats = planted.pulse_artifact(clean, jitter)
            cleaned = fmri.remove_pulse_artifact(clean + size * artifact, 160, beats, **options)
            cells.append(f"{planted.correlations(cleaned, clean).median():.2f}")
        print(name, *cells, sep=" | ")


def bipolar() -> None:
    """Simulated blinks in the double banana of children soon after a seizure."""
    left, changed = [], 0
    for seed, one in enumerate(planted.backgrounds(ROOT)):
        clean = filters.butterworth(one.signal[:, : 60 * 128], 1, None, 128)
        added = simulated_blinks(planted.TEN_TWENTY, 128, clean.shape[1], seed)[0]
        blinks = spatial.Bipolar(one.channels, planted.TEN_TWENTY)(torch.from_numpy(added)).float()
        cleaned, alone = (
            artifacts.remove_blinks(x, 128, one.channels) for x in (clean + blinks, clean)
        )
        left.append(float(((cleaned - clean) * blinks).sum() / blinks.square().sum()))
        changed += not alone.equal(clean)
    print("Share of the blinks that is left:", *(f"{share:.2f}" for share in sorted(left)))
    print(f"{changed} of {len(left)} backgrounds are changed even without them")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["decoder", "segmentation", "music", "spikes", "pulse", "bipolar"]:
        print(f"\n## {part}", flush=True)
        with torch.no_grad():
            globals()[part]()
