import json

import numpy as np
import pytest
import torch

from eegtorch import data, inference, models, training
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.training.engine._monitor import Monitor
from eegtorch.training.report._collapse import collapse_metrics
from tests.bursts import bursts, write_people
from tests.files import read_table, write_edf


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    root = tmp_path_factory.mktemp("sets")
    write_people(root / "a", [0, 1], channels=["C3", "Cz", "C4"])
    write_people(root / "b", [2, 3], channels=["F3", "Cz", "P4", "O1"], sfreq=160)
    small = ["+model.stages.encoder.width=16", "trainer.batch_size=16", "trainer.progress=false"]
    return [f"data.root=[{root}/a,{root}/b]", "data.window=2", "trainer.max_epochs=3", *small]


def pretrain(options, output, *more):
    return training.pretrain(training.pretraining_config([*options, *more, f"output={output}"]))


@pytest.mark.parametrize("objective", ["masked", "contrastive"])
def test_the_loss_falls_and_the_encoder_takes_unseen_channels(objective, options, tmp_path):
    metrics = pretrain(options, tmp_path, f"objective={objective}", "logger=csv")
    losses = [
        float(row.split(",")[1]) for row in (tmp_path / "logs/fit.csv").read_text().split()[1:]
    ]
    assert losses[-1] < losses[0]
    assert len(metrics["validation_subjects"]) == 1
    assert not set(metrics["validation_subjects"]) & set(metrics["subjects"])
    assert list(tmp_path.glob("logs/**/metrics.csv"))
    assert "Have the features collapsed?" in (tmp_path / "report.html").read_text()
    encoder, recording = models.load(tmp_path / "model"), bursts(9, ["T7", "Fp2"], 250)
    assert inference.embed(encoder, recording).features.std(0).min() > 0
    with pytest.raises(InputError, match="the model is an encoder"):
        inference.predict(encoder, recording)


def test_an_interrupted_run_ends_with_the_weights_of_a_whole_one(options, tmp_path, monkeypatch):
    pretrain(options, tmp_path / "whole")
    start = Monitor.on_train_epoch_start

    def interrupting(self, trainer, module):
        if trainer.current_epoch == 2:
            raise RuntimeError("cut")
        start(self, trainer, module)

    monkeypatch.setattr(Monitor, "on_train_epoch_start", interrupting)
    with pytest.raises(RuntimeError, match="cut"):
        pretrain(options, tmp_path / "cut")
    monkeypatch.undo()
    with pytest.raises(InputError, match="already holds a run"):
        pretrain(options, tmp_path / "cut")
    with pytest.raises(InputError, match="objective is masked"):
        pretrain(options, tmp_path / "cut", "resume=true", "objective=masked")
    pretrain(options, tmp_path / "cut", "resume=true")
    whole, cut = (models.load(tmp_path / name / "model").state_dict() for name in ("whole", "cut"))
    assert all(whole[key].equal(cut[key]) for key in whole)


def test_the_commands_leave_an_untrained_encoder_and_its_features(options, tmp_path, capsys):
    assert main(["pretrain", *options, "trainer.max_epochs=0", f"output={tmp_path}/run"]) == 0
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert metrics["effective_rank"] == metrics["untrained"]["effective_rank"]
    recording = bursts(5, seconds=20)
    recording.events[:] = [(0.0, 20.0, "night"), (3.5, 5.0, "nap")]
    file = write_edf(tmp_path / "in/sub-5/day.edf", recording)
    command = [
        "embed",
        f"model={tmp_path}/run/model",
        f"input={tmp_path}/in",
        f"output={tmp_path}/out",
    ]
    assert main(command) == 0
    rows = read_table(tmp_path / "out/sub-5/day_windows.tsv")
    assert [row["label"] for row in rows] == ["night"] * 2 + ["nap"] * 2 + ["night"] * 6
    assert (rows[1]["onset"], rows[1]["subject"]) == ("2", "sub-5")
    expected = inference.embed(models.load(tmp_path / "run/model"), data.read_recording(file))
    assert torch.from_numpy(np.load(tmp_path / "out/sub-5/day_embeddings.npy")).equal(
        expected.features
    )
    assert (tmp_path / "out/embeddings.png").stat().st_size > 5000
    assert (main(command), main([*command, "step=1"])) == (0, 2)
    assert "pass overwrite=true" in capsys.readouterr().err


def test_a_unet_can_be_pretrained_too(options, tmp_path):
    options = [one for one in options if "encoder" not in one]
    more = ["model=unet", "data.missing_channels=interpolate", "trainer.max_epochs=1"]
    assert pretrain(options, tmp_path, *more)["n_features"] == 24


def test_both_kinds_of_collapse_are_told_from_sound_features():
    rng = np.random.default_rng(0)
    sound = rng.normal(size=(2000, 16))
    assert collapse_metrics({"": sound})["effective_rank"] == pytest.approx(16, abs=0.1)
    kinds = [sound, sound[:, :1] * rng.normal(size=16), 5 + 1e-3 * sound, 0 * sound]
    assert [collapse_metrics({"": one})["collapsed"] for one in kinds] == [False, True, True, True]
