"""The two shipped seizure detectors side by side, on people and recordings that did not train them.

EEGTORCH_DATA=DIR python experiments/detectors.py [--output DIR] [--ship]

Both designs are trained in the same five folds of whole people, each fit on one core. Finished
fits under --output are read back. With --ship, the second design is also trained on everyone, gets
its calibration and threshold from the folds' answers, and becomes builtin:seizure_v2.
"""

import argparse
import functools
import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sklearn.metrics import roc_auc_score

from eegtorch import data, epilepsy, inference, models, training
from eegtorch._runtime.config import resolved
from eegtorch.cli._process import prepare
from eegtorch.data.internal import Derivation, find_subjects
from eegtorch.epilepsy.internal import THRESHOLDS, Course, count_alarms, total
from eegtorch.models.internal import amplitude_of
from eegtorch.training.engine._fit import Fitter, fit
from eegtorch.training.run._loading import load_trials
from eegtorch.training.run._settings import settings_from
from eegtorch.training.tasks._operating_point import choose

sys.path.append(str(Path(__file__).parent.parent))
from tests.inference import planted

DATA = Path(os.environ.get("EEGTORCH_DATA", "EEGTORCH_DATA is not set"))
PATIENTS = ("siena", "chbmit_clips")
CORPORA = {"hospitals": (*PATIENTS, "rest"), "hospitals_v2": (*PATIENTS, "rest", "eegmmidb")}
SMOOTHING = 12.0  # seconds, for both
MONTAGES = {
    18: None,
    8: "Fp1-F7 F7-T7 T7-P7 P7-O1 Fp2-F8 F8-T8 T8-P8 P8-O2",
    4: "F7-T7 T7-P7 F8-T8 T8-P8",
    2: "T7-P7 T8-P8",
    1: "T7-P7",
}


@functools.cache
def loaded(design: str) -> tuple[Any, ...]:
    roots = ",".join(str(DATA / name) for name in CORPORA[design])
    options = [f"experiment={design}", f"data.root=[{roots}]", "data.unlabelled=background"]
    settings = settings_from(resolved(training.compose_config([*options, "output=unused"])))
    return settings, *load_trials(settings)[:2]


def folds_of(trials: data.Trials) -> dict[str, int]:
    """As ``split=people`` deals them. eegmmidb comes last, so both designs have the same folds."""
    return {name: k % 5 for k, name in enumerate(dict.fromkeys(trials.subject.tolist()))}


def train(design: str, fold: int | None, folder: Path) -> None:
    warnings.simplefilter("ignore")
    prepare()
    torch.set_num_threads(1)
    settings, trials, task = loaded(design)
    kept = trials[np.isin(trials.subject, [n for n, k in folds_of(trials).items() if k != fold])]
    model = fit(settings.trained, kept, task, settings.options).tuned
    model.amplitude = amplitude_of(kept.read(slice(None, None, len(kept) // 60)))
    models.save(model, folder)


def recordings(corpus: str) -> Iterator[tuple[str, data.Recording, list[Any]]]:
    for file, person in find_subjects(DATA / corpus).items():
        if (recording := data.read_recording(file)).duration >= 6:
            yield f"{corpus}/{person}", recording, data.read_seizures(file) or []


def course(model: models.Model, recording: data.Recording, seizures: Any = ()) -> Course:
    found = inference.predict(model, recording)
    p, onset = found.probabilities[:, 1].numpy(), np.array(found.onset)
    return Course(p, onset, found.duration[0], recording.duration, seizures)


def in_pairs(recording: data.Recording, pairs: list[str]) -> data.Recording:
    derivation = Derivation(pairs, recording.channels)
    return data.Recording(
        derivation(recording.pick(derivation.channels).signal), recording.sfreq, pairs
    )


@functools.cache
def others() -> dict[str, list[data.Recording]]:
    """Background that trained no model. Every second person had no part in the design either."""
    found: dict[str, list[data.Recording]] = {}
    for corpus in ("sleep_stages", "headset", "ssvep_exo"):
        each = list(recordings(corpus))
        people = list(dict.fromkeys(person for person, *_ in each))
        for person, recording, _ in each:
            if corpus == "ssvep_exo":  # whose unit is not known
                scale = 2e-5 / recording.signal.diff().std()
                recording = replace(
                    recording, signal=scale * (recording.signal - recording.signal[:1])
                )
            is_aside = corpus == "ssvep_exo" or people.index(person) % 2
            found.setdefault(f"{corpus}, {'kept aside' if is_aside else 'seen'}", []).append(
                recording
            )
    return found


def spliced(calm: data.Recording, seizure: data.Recording) -> tuple[data.Recording, float]:
    """One patient's background and seizure, faded into each other over half a second."""
    fade = torch.linspace(0, 1, n := round(calm.sfreq / 2))
    a, b = (r.signal - r.signal.mean(1, keepdim=True) for r in (calm, seizure))
    signal = torch.cat([a[:, :-n], a[:, -n:].lerp(b[:, :n], fade), b[:, n:]], 1)
    return data.Recording(signal, calm.sfreq, calm.channels), calm.duration - 0.25


def gather(design: str, output: Path) -> dict[str, list[Course]]:
    """Return held-out probabilities by kind of recording."""
    folds = folds_of(loaded(design)[1])
    each = [models.load(output / design / str(k)) for k in range(5)]
    found: dict[str, list[Course]] = {}

    def add(kind: str, *arguments: Any) -> None:
        found.setdefault(kind, []).append(course(*arguments))

    for corpus in PATIENTS:
        own = list(recordings(corpus))
        for k, (person, recording, seizures) in enumerate(own):
            add(corpus, model := each[folds[person]], recording, seizures)
            for count, pairs in MONTAGES.items():
                few = recording if pairs is None else in_pairs(recording, pairs.split())
                add(f"{count} pairs, {corpus}", model, few, seizures)
            calm = [r for name, r, marks in own if name == person and not marks and r.duration > 20]
            if seizures and calm and recording.duration >= 10:
                joined, onset = spliced(calm[k % len(calm)], recording)
                add("splices", model, joined, [(onset, joined.duration)])
    for k, (person, recording, _) in enumerate(recordings("rest")):
        add("rest", model := each[folds[person]], recording)
        for change in planted.IMITATIONS if k % 3 == 0 and recording.duration > 120 else ():
            add(f"simulated {change.__name__}", model, planted.planted(recording.name, change, k))
    for kind, some in others().items():
        for k, recording in enumerate(some):
            add(kind, each[k % 5], recording)
    return found


def counted(courses: list[Course], thresholds: Any) -> Any:
    rule = epilepsy.EventRule(SMOOTHING, 0.5, 0.5, 10, 0)
    return total([count_alarms(one, rule, thresholds) for one in courses])


def area(courses: list[Course]) -> float:
    """Of windows of 12 s every 3 s; a frame's model gives each the mean of its frames."""
    y, p = [], []
    for one in courses:
        own = one.p
        if one.window == 1:
            own = np.convolve(own, np.ones(n := min(12, len(own))) / n, "valid")[::3]
        y, p = y + [bool(one.seizures)] * int(np.isfinite(own).sum()), [*p, *own[np.isfinite(own)]]
    return roc_auc_score(y, p)


def compare(design: str, found: dict[str, list[Course]]) -> None:
    patients = [one for name in PATIENTS for one in found[name]]
    calm = [one for kind in ("rest", *others()) for one in found[kind]]
    sick, well = counted(patients, THRESHOLDS), counted(calm, THRESHOLDS)
    print(
        f"\n{design}: ROC AUC {area(patients):.3f}",
        *(f"{n} {area(found[n]):.3f}" for n in PATIENTS),
    )
    limits = {
        **{
            f"{share} of the patients' {sick.calm} calm clips": (sick.alarmed, share * sick.calm)
            for share in (0.1, 0.05, 0.02)
        },
        **{
            f"{rate} an hour in the others' {well.hours:.1f} h": (well.false, rate * well.hours)
            for rate in (2, 1, 0.4)
        },
        **{
            f"{rate} an hour in all background": (
                well.false + sick.false,
                rate * (well.hours + sick.hours),
            )
            for rate in (2, 0.5, 1)
        },
    }
    for name, (alarms, most) in limits.items():
        k = int(np.argmax(np.maximum.accumulate(alarms[::-1])[::-1] <= most))
        print(
            f"  alarms in {name}: {sick.found[k]} of {sick.seizures} found, at {THRESHOLDS[k]:.2f}"
        )
    describe(found, float(THRESHOLDS[k]))


def describe(found: dict[str, list[Course]], threshold: float) -> None:
    for kind, courses in found.items():
        c = counted(courses, [threshold])
        seizures = f"{c.found[0]} of {c.seizures} seizures; " * bool(c.seizures)
        alarms = f"{c.false[0]} alarms in {c.hours:.2f} h, {24 * c.false[0] / c.hours:.0f} a day"
        print(f"  {kind}: {seizures}{alarms}; {c.alarmed[0]} of {c.calm} calm files")
    rule, errors = epilepsy.EventRule(SMOOTHING, threshold, min(0.5, threshold), 10, 0), []
    for one in found.get("splices", ()):
        onset = one.seizures[0][0]
        events = epilepsy.find_events(one.p, one.onset, one.window, rule)
        errors += [start - onset for start, end in events if end > onset][:1]
    if errors:
        quartiles = np.quantile(errors, [0.25, 0.5, 0.75]).round(1)
        size = np.median(np.abs(errors))
        print(f"  onsets on splices: quartiles {quartiles} s, median size {size:.1f} s")


def ship(output: Path) -> None:
    settings, trials, task = loaded("hospitals_v2")
    fitter, folds = Fitter(settings.trained, trials, task, settings.options), folds_of(trials)
    fold = np.array([folds[name] for name in trials.subject.tolist()])
    index = [np.flatnonzero(fold == k) for k in range(5)]
    p = [fitter.answers(models.load(output / f"hospitals_v2/{k}"), index[k]) for k in range(5)]
    model = models.load(output / "hospitals_v2/None")
    rest = model.detection, settings.alarms_per_hour
    choose(trials, np.concatenate(index), np.concatenate(p), *rest).apply(model)
    models.save(model, output / "shipped", overwrite=True)
    (folder := Path(models.__file__).parent / "builtin/seizure_v2").mkdir(exist_ok=True)
    for file in (output / "shipped").iterdir():
        (folder / file.name).write_bytes(file.read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default="runs/detectors")
    parser.add_argument("--ship", action="store_true")
    args = parser.parse_args()
    if not DATA.is_dir():
        parser.error("set EEGTORCH_DATA to the folder of the test recordings")
    warnings.simplefilter("ignore")
    fits = [("hospitals_v2", None)] * args.ship + [
        (d, k) for d in reversed(CORPORA) for k in range(5)
    ]
    jobs = [(design, k, args.output / design / str(k)) for design, k in fits]
    with multiprocessing.get_context("spawn").Pool(torch.get_num_threads()) as pool:
        pool.starmap(train, [job for job in jobs if not job[2].exists()], 1)
    for design in CORPORA:
        compare(design, gather(design, args.output))
    if args.ship:
        ship(args.output)
    for name in ("seizure", "seizure_v2"):
        print(
            f"\nbuiltin:{name}, by its own rule:",
            (model := models.load(f"builtin:{name}")).detection,
        )
        found = {kind: [course(model, r) for r in some] for kind, some in others().items()}
        describe(found, model.detection.threshold)


if __name__ == "__main__":
    main()
