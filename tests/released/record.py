"""Freeze a release: its interface, and files that its own code wrote.

    python -m tests.released.record FOLDER

Run it with that release as the ``eegtorch`` that Python imports. It never replaces a folder.
"""

import contextlib
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

from eegtorch import data, models
from eegtorch.cli import main
from tests.files import write_edf
from tests.released import interface, jobs, stages

# Only what a stage requires is given, so that the files lean on every default.
REQUIRED = {
    "freqs": [10.0, 15.0],
    "freq": 50.0,
    "low": 8.0,
    "high": 30.0,
    "new_sfreq": 100.0,
    "order": 2,
    "rank": 2,
    "level": 2,
    "wavelet": "db2",
    "window": 1.0,
    "baseline": 1.0,
    "interval": [0.2, 0.6],
    "n_per_segment": 64,
    "n_atoms": 2,
    "references": ["Fp1"],
    "reference": ["Cz"],
    "picks": ["C4", "C3"],
    "pairs": [["C3", "Cz"], ["Cz", "C4"]],
    "stages": [{"_target_": "eegtorch.spatial.CommonAverage"}],
    "members": [{"_target_": "eegtorch.classifiers.LDA"}],
    "branches": [{"_target_": f"eegtorch.spatial.{n}"} for n in ("LogVariance", "Covariance")],
}
EXTRA = {
    "inverse.SourcePower": {"level": 2, "n_regions": 4},
    "classifiers.KMeans": {"n_clusters": 5},
    "spectral.ChangeScore": {"window": 1.0},
    "connectivity.MVARChangeScore": {"window": 1.0, "order": 1},
    "simulate.Minicolumns": {"positions": [[80e-6 * k, 0] for k in range(len(stages.CHANNELS))]},
}
INPUTS = {
    "bands": "BandsFirst",
    "covariances": "ClassContrast EnsembleSynchrony Locality TangentSpace UpperTriangle "
    "BiMap LogEig MDM ReEig",
    "features": "BlockScale FisherProjection FuzzyCMeans KernelFisher KMeans LDA "
    "LogisticRegression MLP Standardize SVM Calibration Ridge SelectFeatures Ensemble",
    "quantities": "TargetScale",
    "frames": "ContextPool",
    "channel features": "ChannelPool TemplateDetector ThresholdDetector",
    "powers": "Log SoftLog TimeContrast",
    "tensors": "ERDFactor MovementFactor SharedParafac TrialParafac",
    "drives": "AlphaRhythm Balloon HodgkinHuxley JansenRit MorrisLecar",
}


def record_stages():
    inputs, answers = stages.inputs(), {}
    for name, cls in interface.public_names().items():
        is_module = inspect.isclass(cls) and issubclass(cls, torch.nn.Module)
        if not is_module or name in stages.CANNOT_BE_SAVED:
            continue
        taken = inspect.signature(cls.__init__).parameters
        given = {k: REQUIRED[k] for k, p in taken.items() if k in REQUIRED and p.default is p.empty}
        if "learnable" in taken and taken["learnable"].default is False:
            given["learnable"] = True
        kind = next((k for k, v in INPUTS.items() if cls.__name__ in v.split()), "signals")
        about = {"sfreq": stages.SFREQ, "channels": stages.CHANNELS}
        recipe = {"_target_": f"eegtorch.{name}", **given, **EXTRA.get(name, {})}
        pipeline = models.Pipeline([recipe], **about).fit(inputs[kind], stages.LABELS)
        for parameter in pipeline.parameters():  # as tuning would
            parameter.data += 0.02 * torch.randn_like(parameter)
        model = models.Model(pipeline, **about, classes=["a", "b"], windowing=models.Windowing(3))
        models.save(model, f"stages/{name}")
        found = stages.answer(pipeline(inputs[kind][:4]))
        answers[name] = {"input": kind, "attributes": stages.attributes(pipeline[0]), **found}
    lines = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in answers.items())
    Path("stages.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_recordings():
    """Simulated: a rhythm that is stronger on the side of the cue."""
    draw, time = np.random.RandomState(0).standard_normal, np.arange(16 * 128) / 128
    for day in range(4):
        sides = np.random.RandomState(day).permutation(8) % 2
        rhythm = np.sin(2 * np.pi * 11 * time) * (1 + 0.25 * draw(8).repeat(256))
        gains = np.stack([1 - sides, 0 * sides, sides]).repeat(256, 1)
        signal = torch.from_numpy(1e-5 * (draw((3, len(time))) + (0.3 + 0.25 * gains) * rhythm))
        cues = [data.Event(2.0 * k, 1.5, ("left", "right")[side]) for k, side in enumerate(sides)]
        recording = data.Recording(signal.float(), 128.0, ["C3", "Cz", "C4"], cues)
        write_edf(Path(f"recordings/simulated/day{day}.edf"), recording)


def record_job(name, command, resuming, share, results):
    """Keep it cut off after that share of its steps, and the results of going on from there."""
    with jobs.counting_steps() as steps:
        assert main([*command, "output=whole"]) == 0
    with jobs.counting_steps(int(share * len(steps))):
        assert main([*command, f"output={name}"]) != 0
    shutil.copytree(name, "resumed")
    with jobs.counting_steps() as steps:
        assert main([*command, *resuming, "output=resumed"]) == 0
    Path("expected", name).mkdir(parents=True)
    Path("expected", name, "steps.txt").write_text(f"{len(steps)}\n")
    for result in results:
        Path("whole", result).replace(Path("expected", name, Path(result).name))
    for folder in ("whole", "resumed"):
        shutil.rmtree(folder)


def record_predictions():
    Path("expected/run/simulated").replace("model")
    for name, options in jobs.PREDICT.items():
        assert main(["predict", "model=model", "input=recordings", f"output={name}", *options]) == 0
        Path("expected", name).mkdir()
        for file in [*Path(name).rglob("*.png"), *Path(name).glob("scores.json")]:
            file.unlink()
        for table in Path(name).rglob("*.tsv"):
            shutil.copy(table, Path("expected", name))
        # Two files were not begun, and one has only what is written before its table.
        for file in [*Path(name).rglob("day[23]*"), *Path(name).rglob("day1_predictions.tsv")]:
            file.unlink()


def record(folder):
    if folder.exists():
        sys.exit(f"{folder} exists, and a release is frozen for good; name a new folder")
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        found = interface.python_interface(n_foreign=1) | interface.command_interface()
        lines = [f"# What {folder.name} released. Never edit this file."]
        lines += [name + interface.SEPARATOR + text for name, text in found.items()]
        Path("interface.txt").write_text("\n".join(lines) + "\n", "utf-8")
        record_stages()
        record_recordings()
        results = ["metrics.json", "held_out.tsv", "models/simulated"]
        for name, command in jobs.COMMANDS.items():
            if command[0] == "train":
                record_job(name, command, ["resume=true"], 0.33, results[: 2 + (name == "run")])
            else:
                record_job(name, command, [], 0.6, ["metrics.json", "trials.csv"])
        record_predictions()
        shutil.copytree(".", folder, ignore=shutil.ignore_patterns(".locks"))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
