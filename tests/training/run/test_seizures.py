import json

import pytest
import torch

from eegtorch import data, inference, models, training
from eegtorch.training.engine._sampling import Batches
from tests.seizures import simulated


def test_long_recordings_get_event_scores(seizure_run):
    metrics = json.loads((seizure_run / "metrics.json").read_text())
    scores = metrics["detection"]
    assert metrics["roc_auc"] > 0.99
    assert (
        scores["n_recordings"],
        scores["events"]["true_positives"],
        scores["events"]["false_positives"],
    ) == (2, 4, 0)
    assert abs(scores["events"]["delay"]) <= 4
    assert "false alarms/day" in (seizure_run / "report.html").read_text("utf-8")


def test_each_epoch_draws_a_fresh_balanced_sample():
    y = (torch.arange(1000) < 30).long()
    batches, seen = Batches(y, 40, 16, seed=0), []
    for epoch in range(2):
        batches.set_epoch(epoch)
        seen.append(torch.cat(list(batches)))
        assert (y[seen[-1]].bincount().tolist(), len(seen[-1].unique())) == ([20, 20], 40)
    assert set(seen[0].tolist()) != set(seen[1].tolist())


@pytest.mark.parametrize("name", ["template", "rhythm", "dwv", "line_length"])
def test_the_classical_detectors_learn_one_patient(name, corpus, tmp_path):
    options = [
        f"model={name}",
        "split=seizure",
        "data.subjects=[1]",
        "data.sfreq=128",
        f"data.root={corpus}",
    ]
    options += ["model.stages.classifier.focus=[F7-T7,T7-P7]"] * (name == "template")
    metrics = training.train(
        training.compose_config(["experiment=seizure", *options, f"output={tmp_path}"])
    )
    assert metrics["roc_auc"] > 0.95
    found = inference.predict(
        models.load(tmp_path / "models/sub-1"), simulated(16, [(8, 16)], seed=77)
    )
    assert found.probabilities[2:, 1].min() > found.probabilities[:2, 1].max()


def test_real_patients_rank_well_but_their_clips_get_no_event_scores(recordings, tmp_path):
    options = [
        "split.n_folds=2",
        "trainer.max_epochs=0",
        f"data.root={recordings}/siena",
    ]
    metrics = training.train(
        training.compose_config(["experiment=seizure", *options, f"output={tmp_path}"])
    )
    assert metrics["roc_auc"] > 0.85
    assert metrics["detection"] is None
    model = models.load(tmp_path / "models/all")
    bipolar = data.open_recording(recordings / "chbmit/chb01_03_Seizure.edf")
    assert inference.predict(model, bipolar).labels == ["sz"] * 10


def test_bonn(recordings, tmp_path):
    options = [
        "data.sets=[Z,S]",
        "split.n_folds=2",
        f"data.root={recordings}/bonn",
        f"output={tmp_path}",
    ]
    assert training.train(training.compose_config(["experiment=bonn", *options]))["accuracy"] > 0.97


def test_waveform_net_learns_the_five_bonn_sets_in_a_few_steps(recordings, tmp_path):
    options = ["experiment=bonn", "model=waveform_net", f"data.root={recordings / 'bonn'}"]
    options += ["split.n_folds=2", "trainer.max_epochs=1", "trainer.sample_size=640"]
    metrics = training.train(training.compose_config([*options, f"output={tmp_path}"]))
    assert metrics["before_tuning"]["accuracy"] < 0.4
    assert metrics["accuracy"] > 0.6
