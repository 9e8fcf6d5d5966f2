"""What a release stored opens and goes on, with that release's answers."""

import csv
import inspect
import json
import shutil
from pathlib import Path

import pytest
import torch

from eegtorch import models
from eegtorch.cli import main
from tests.compare import assert_near
from tests.released import interface, jobs, stages

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/stages.json"))
ANSWERS = {folder: json.loads((folder / "stages.json").read_bytes()) for folder in RELEASES}
INPUTS = stages.inputs()


def in_each_release(names_in):
    cases = [(folder, name) for folder in RELEASES for name in names_in(folder)]
    ids = [f"{folder.name}-{name}" for folder, name in cases]
    return pytest.mark.parametrize(("release", "name"), cases, ids=ids)


every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture
def copied(release, tmp_path, monkeypatch):
    shutil.copytree(release, tmp_path / "copy", ignore=shutil.ignore_patterns("stages"))
    monkeypatch.chdir(tmp_path / "copy")


def assert_same(found, expected, where=""):
    """Keys may have been added, and numbers may differ by rounding."""
    if isinstance(expected, dict):
        for key in expected.keys() - {"versions", "kernels"}:  # which tell of the installation
            assert_same(found[key], expected[key], f"{where}.{key}")
    elif isinstance(expected, list):
        for k, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{where}[{k}]")
    else:
        assert found == pytest.approx(expected, abs=1e-3), where


def content(path):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    text = path.read_text("utf-8")
    if path.suffix == ".json":
        return json.loads(text)
    rows = csv.reader(text.splitlines(), delimiter="\t" if path.suffix == ".tsv" else ",")
    return [list(map(cell, row)) for row in rows]


def assert_ends_as_expected(name):
    expected = [file for file in Path("expected", name).iterdir() if file.suffix != ".txt"]
    assert len(expected) >= 2
    for file in expected:
        (found,) = Path(name).rglob(file.name)
        assert_same(content(found), content(file), file.name)


@every_release
def test_every_released_stage_that_can_be_saved_has_a_model(release):
    released = interface.read(release / "interface.txt")
    modules = {
        name
        for name, item in interface.public_names().items()
        if name in released and inspect.isclass(item) and issubclass(item, torch.nn.Module)
    }
    assert modules - set(stages.CANNOT_BE_SAVED) == set(ANSWERS[release])


@in_each_release(ANSWERS.get)
def test_a_saved_stage_gives_its_answer_and_survives_saving_again(release, name, tmp_path):
    model, expected = models.load(release / "stages" / name), ANSWERS[release][name]
    x = INPUTS[expected["input"]][:4]
    output = model.pipeline(x)
    found = stages.answer(output)
    assert found["shape"] == expected["shape"]
    assert found["norm"] == pytest.approx(expected["norm"], rel=1e-6, abs=0)
    assert_near(found["values"], expected["values"], 1e-6)
    assert [key for key in expected["attributes"] if not hasattr(model.pipeline[0], key)] == []
    models.save(model, tmp_path)
    assert models.load(tmp_path).pipeline(x).equal(output)


@pytest.mark.usefixtures("copied")
@pytest.mark.filterwarnings("ignore:not searched, as the config has no such option")
@in_each_release(lambda folder: [name for name in jobs.COMMANDS if (folder / name).exists()])
def test_an_interrupted_job_does_only_what_was_left_and_ends_alike(name):
    command = jobs.COMMANDS[name] + ["resume=true"] * name.endswith("run")
    assert not Path(name, "metrics.json").exists()
    logs = {file: file.read_text() for file in Path(name).glob("logs/*/*/*.csv")}
    with jobs.counting_steps() as steps:
        assert main([*command, f"output={name}"]) == 0
    assert [file for file, text in logs.items() if not file.read_text().startswith(text)] == []
    of_the_start = Path(name, ".tested/start.npz").exists()  # a sweep scores that config too
    assert len(steps) == int(Path("expected", name, "steps.txt").read_text()) + of_the_start
    assert_ends_as_expected(name)


@pytest.mark.usefixtures("copied")
@pytest.mark.parametrize("saved_again", [False, True])
@in_each_release(lambda _: jobs.PREDICT)
def test_a_half_done_prediction_goes_on(name, saved_again):
    if saved_again:
        models.save(models.load("model"), "model", overwrite=True)
    (done,) = Path(name).rglob("*_predictions.tsv")
    written = done.stat().st_mtime_ns
    options = ["model=model", "input=recordings", f"output={name}", *jobs.PREDICT[name]]
    assert main(["predict", *options]) == 0
    assert_ends_as_expected(name)
    assert done.stat().st_mtime_ns == written


@pytest.mark.usefixtures("copied")
@every_release
def test_analyze_notes_its_options_in_the_released_words():
    assert main(["analyze", "input=recordings/simulated/day0.edf", "output=out", "unit=uV"]) == 0
    note = json.loads(Path("out/.receipts/day0_analysis.txt").read_bytes())
    reading = "sfreq=None, unit='uV', channels=None, variable=None, allow_truncated=False"
    assert note["options"] == f"(4.0, None, None, Options({reading}))"
