"""A label for each person, regression, and training sets beyond memory."""

import dataclasses
import json

import numpy as np
import pytest
import torch
from sklearn.base import clone, is_regressor
from sklearn.model_selection import cross_val_score

from eegtorch import data, filters, inference, models, training
from eegtorch.cli import main
from eegtorch.errors import InputError
from tests.compare import assert_near, noise
from tests.files import read_table, simulated, write_edf

CHANNELS = ["C3", "Cz", "C4"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Ten simulated people, whose first channel grows with their age. The older half is ill."""
    root, rows = tmp_path_factory.mktemp("study"), ["participant_id\tage\tgroup"]
    for k in range(10):
        recording = simulated(CHANNELS, 24, 128, seed=k, events=[])
        recording.signal[0] *= 1.15 ** (k + 2 * (k > 4))
        write_edf(root / f"sub-{k}/eeg/sub-{k}_task-rest_eeg.edf", recording)
        rows.append(f"sub-{k}\t{30 + 4 * (k + 2 * (k > 4))}\t{'PD' if k > 4 else 'HC'}")
    (root / "participants.tsv").write_text("\n".join(rows))
    return root


def command(study, output, *options):
    given = ["experiment=study", f"data.root={study}", f"output={output}", "trainer.progress=false"]
    return main(["train", *given, *options])


def test_patients_against_controls_get_one_answer_each(study, tmp_path, capsys):
    names = "data.classes={HC:control,PD:patient}"
    assert command(study, tmp_path, "data.target=group", names, "split=subject") == 0
    rows, metrics = (
        read_table(tmp_path / "held_out_people.tsv"),
        json.loads((tmp_path / "metrics.json").read_bytes()),
    )
    assert [row["label"] for row in rows] == ["control"] * 5 + ["patient"] * 5
    windows = [
        float(r["patient"])
        for r in read_table(tmp_path / "held_out.tsv")
        if r["subject"] == "sub-7"
    ]
    assert (len(windows), float(rows[7]["patient"])) == (6, pytest.approx(np.mean(windows)))
    assert (metrics["roc_auc"], metrics["by_person"]["roc_auc"]) == (None, 1)
    assert metrics["intervals"]["accuracy"][0] < 0.75  # of ten people, not of sixty windows
    assert "One answer for each person" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["split.within_subject=true"], "nothing can be learnt within one"),
        (["recentre=true"], "needs the classes mixed"),
    ],
)
def test_what_would_erase_a_persons_label_is_refused(options, message, study, tmp_path, capsys):
    assert command(study, tmp_path, "data.target=group", *options) == 2
    assert message in capsys.readouterr().err


def test_an_age_is_learnt_tuned_saved_predicted_and_exported(study, tmp_path):
    options = [
        "data.target=age",
        "data.regression=true",
        "model=spoc",
        "trainer.max_epochs=1",
        "split.n_folds=2",
    ]
    assert command(study, tmp_path / "run", *options) == 0
    metrics = json.loads((tmp_path / "run/metrics.json").read_bytes())
    assert (metrics["roc_auc"], metrics["r"] > 0.9, metrics["by_person"]["mae"] < 4) == (
        None,
        True,
        True,
    )
    assert list(read_table(tmp_path / "run/held_out.tsv")[0])[3:] == ["true_age", "age"]
    model = models.load(tmp_path / "run/models/all")
    (table,) = inference.predict_files(model, study / "sub-9", tmp_path / "out")
    rows = read_table(table)
    assert list(rows[0]) == ["onset", "duration", "age"]
    assert np.mean([float(row["age"]) for row in rows]) == pytest.approx(74, abs=4)
    inference.export_file(model, tmp_path / "age.pt2")


def test_trials_in_a_file_and_fits_in_pieces_give_the_same_answers(own_folder, tmp_path):
    given = ["data=folder", f"data.root={own_folder}", "data.events=[left,right]", "model=tangent"]
    given += [
        "split=subject",
        "align=euclidean",
        "report.relevance=false",
        "trainer.progress=false",
    ]
    found = []
    for name, more in (("whole", []), ("pieces", ["data.memory=0", "trainer.fit_memory=0.0002"])):
        training.train(training.compose_config([*given, *more, f"output={tmp_path / name}"]))
        found.append([float(row["right"]) for row in read_table(tmp_path / name / "held_out.tsv")])
    assert_near(*found, 1e-3)


@pytest.fixture(scope="module")
def modulated(recordings):
    """Real EEG, with a source at 20 Hz added whose log power is the target."""
    trials = data.load_eegmmidb(
        recordings / "eegmmidb", subjects=[1], channels=[*CHANNELS, "Fz", "Pz"]
    )
    y, pattern = noise(len(trials), seed=1), torch.tensor([1.0, 0.2, -0.6, 0.1, 0.0])
    source = (
        filters.butterworth(noise(len(y), 1, 480), 18, 22, 160) * (0.4 * y).exp()[:, None, None]
    )
    return (trials.x + 1e-4 * pattern[:, None] * source).numpy(), 50 + 10 * y.numpy(), pattern


@pytest.mark.parametrize("model", ["spoc", "csp_lda", "tangent", "filter_bank"])
def test_the_regressor_finds_a_planted_source(model, modulated):
    x, y, pattern = modulated
    regressor = training.EEGRegressor(model, sfreq=160)
    assert is_regressor(clone(regressor))
    assert cross_val_score(regressor, x, y, cv=2).mean() > 0.6
    if model == "spoc":
        found = regressor.fit(x, y).model_.pipeline["spoc"].patterns()[0]
        assert torch.cosine_similarity(found, pattern, 0) > 0.98


def test_a_network_learns_a_quantity_in_its_own_unit():
    x = noise(200, 2, 4).numpy()
    y = 5000 + 300 * x[:, 0, 1]
    stages = [{"_target_": "torch.nn.Flatten"}, {"_target_": "torch.nn.Linear"}]
    options = ["trainer.max_epochs=12", "trainer.lr=0.05", "trainer.validation_fraction=0"]
    options += ["+trainer.loss._target_=torch.nn.HuberLoss", "trainer.augment.mixup=0.05"]
    regressor = training.EEGRegressor(stages, sfreq=4, overrides=options)
    assert regressor.fit(x[:150], y[:150]).score(x[150:], y[150:]) > 0.95


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["a", "b"] * 4, "must hold numbers"),
        ([1.0] * 8, "in every trial"),
        ([np.nan, 1] * 4, "NaN"),
    ],
)
def test_the_regressor_refuses_what_is_no_quantity(y, message):
    with pytest.raises(InputError, match=message):
        training.EEGRegressor(sfreq=100).fit(noise(8, 2, 100), y)


@pytest.mark.parametrize("has_gradient", [True, False])
def test_relevance_finds_the_planted_time_frequency_and_channel(has_gradient):
    trials = data.load_simulated(n_subjects=1, n_runs=1, n_trials=120, tmin=1, tmax=3)
    x, time = 1e-5 * noise(120, 3, 256).float(), torch.arange(256) / 128
    burst = torch.sin(2 * torch.pi * 23.5 * time) * torch.exp(-((time - 1.45) / 0.25).square())
    x[:, 2] += 3e-5 * burst * trials.y[:, None]
    trials = dataclasses.replace(trials, x=x, channels=CHANNELS)
    stages = [torch.nn.Flatten(), {"_target_": "eegtorch.classifiers.LDA", "shrinkage": 0.9}]
    model = training.EEGClassifier(
        stages, sfreq=128, channels=CHANNELS, overrides=["trainer.max_epochs=0"]
    )
    model = model.fit(x, np.array(trials.classes)[trials.y]).model_
    model.windowing = trials.windowing
    if not has_gradient:
        model.pipeline.register_forward_pre_hook(lambda _, given: given[0].detach())
    found = training.relevance(model, trials)
    assert float(found.time_edges[found.time.argmax()]) == pytest.approx(2.4, abs=0.11)
    assert found.frequency_edges[found.frequency.argmax()] == 23
    assert found.channel[2] > 0.6
    assert [float(shares.sum()) for shares in found[:3]] == pytest.approx([1, 1, 1])
