"""Pretrained networks, from folders that braindecode itself wrote."""

import json
import shutil
import warnings

import pytest
import torch

from eegtorch import data, filters, inference, models, networks, training
from eegtorch.errors import InputError
from tests.compare import assert_near, noise

CHANNELS = ["C3", "Cz", "T3", "Fp1"]


@pytest.fixture
def labram(braindecode, tmp_path):
    """A small LaBraM for its 128 channels, 5 s and 7 outputs; and its folder."""
    with warnings.catch_warnings(action="ignore"):
        network = braindecode.Labram(
            n_chans=128, n_times=1000, sfreq=200, n_outputs=7, num_layers=1
        )
        network.save_pretrained(tmp_path / "labram")
    return network.eval(), tmp_path / "labram"


def stage(source, architecture="Labram", n_times=500):
    return networks.Braindecode(architecture, CHANNELS, 100, n_times, 2, source=str(source))


def test_it_gives_the_features_of_braindecodes_own_call(labram):
    network, x = labram[0], 1e-5 * noise(3, 4, 500).float()
    ours = stage(labram[1]).fit(x).eval()
    assert ours(x).shape == (3, 2)
    ours.network.final_layer = network.final_layer = torch.nn.Identity()
    expected = network(1e4 * filters.resample(x, 100, 200), ch_names=["C3", "CZ", "T7", "FP1"])
    assert_near(ours(x), expected, 1e-5)


def test_a_name_is_fetched_from_the_hub(labram, monkeypatch):
    asked = []

    def download(name, file):
        asked.append((name, file))
        return str(labram[1] / file)

    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    found = stage("lab/model", n_times=200).fit(torch.zeros(1, 4, 200)).network
    assert asked == [("lab/model", "config.json"), ("lab/model", "model.safetensors")]
    assert found.temporal_embedding.equal(labram[0].temporal_embedding[:, :3])


def test_it_is_tuned_saved_and_predicted_with_once_its_source_is_gone(labram, tmp_path, capsys):
    options = ["model=pretrained", f"model.stages.network.source={labram[1]}", "data.n_subjects=1"]
    options += ["data.n_runs=2", "data.n_trials=4", "data.tmax=1.5", "trainer.max_epochs=1"]
    options += ["trainer.validation_fraction=0", "trainer.freeze=[network.network.patch_embed]"]
    options += ["report.relevance=false", "trainer.progress=false", f"output={tmp_path}/run"]
    metrics = training.train(training.compose_config(options))
    assert "gave 100.0% of the weights" in metrics["protocol"]["model"]
    shutil.rmtree(labram[1])
    (folder,) = (tmp_path / "run/models").iterdir()
    model, old = models.load(folder), labram[0].state_dict()
    new = model.pipeline["network"].network.state_dict()
    moved = {
        key.split(".")[0]
        for key in old
        if old[key].shape == new[key].shape and not old[key].equal(new[key])
    }
    assert "blocks" in moved
    assert "patch_embed" not in moved
    recording = data.simulate_motor_imagery(n_trials=2)
    assert inference.predict(model, recording).probabilities.isfinite().all()
    assert inference.embed(model, recording).features.shape == (2, 200)


def test_neither_a_source_nor_a_saved_model_can_name_foreign_code(labram, tmp_path):
    pipeline = models.Pipeline([stage(labram[1])]).fit(torch.zeros(1, 4, 500))
    about = {
        "channels": CHANNELS,
        "sfreq": 100,
        "classes": ["a", "b"],
        "windowing": models.Windowing(5),
    }
    models.save(models.Model(pipeline, **about), tmp_path / "saved")
    for file in (labram[1] / "config.json", tmp_path / "saved/model.json"):
        text = file.read_text()
        assert "torch.nn.modules.activation.GELU" in text
        file.write_text(
            text.replace("torch.nn.modules.activation.GELU", "tests.models.custom.Power")
        )
    for attempt in (
        lambda: stage(labram[1]).fit(torch.zeros(1)),
        lambda: models.load(tmp_path / "saved"),
    ):
        with pytest.raises(InputError, match="would run its code"):
            attempt()


def test_mistakes_are_named(labram, tmp_path):
    (labram[1] / "config.json").write_text(json.dumps({"sfreq": 200}))
    for arguments, message in [
        ((labram[1], "EEGNet"), "only 0% of braindecode.models.EEGNet's weights"),
        ((labram[1], "Labram", 250), "whole patches of 1 s, but the trials last 2.5 s"),
        ((tmp_path,), "holds no config.json"),
        ((labram[1], "Labrum"), "has no Labrum"),
    ]:
        with pytest.raises(InputError, match=message):
            stage(*arguments).fit(torch.zeros(1))
