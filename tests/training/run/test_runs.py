import dataclasses
import json
import re

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

from eegtorch import data, models
from eegtorch.errors import InputError
from eegtorch.training import compose_config, train
from eegtorch.training.engine import _monitor
from eegtorch.training.run import _cross_validation, _fits
from tests.files import read_table

SMALL = [
    "data.n_subjects=1",
    "data.n_runs=3",
    "data.n_trials=12",
    "data.tmax=2",
    "trainer.progress=false",
]
TUNED = [*SMALL, "model=csp_lda", "trainer.max_epochs=3", "trainer.batch_size=8"]


def run(output, *overrides, **options):
    return train(compose_config([f"output={output}", *overrides], **options))


def probabilities(output):
    return np.array([float(row["right"]) for row in read_table(output / "held_out.tsv")])


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(_fits, "describe_model", lambda *_: {})
    monkeypatch.setattr(_cross_validation, "render_report", lambda *_: "")


def test_the_default_model_learns_and_writes_everything(tmp_path):
    metrics = run(
        tmp_path,
        *SMALL,
        "data.effect=0.6",
        "trainer.max_epochs=2",
        "trainer.tensorboard=true",
    )
    assert metrics == json.loads((tmp_path / "metrics.json").read_text())
    assert list(metrics)[:2] == ["roc_auc", "accuracy"]
    assert metrics["roc_auc"] > 0.9
    assert (metrics["seed"], metrics["simulated"], metrics["versions"]["torch"]) == (
        0,
        True,
        torch.__version__.split("+")[0],
    )
    assert {path.name for path in tmp_path.iterdir()} == {
        "config.yaml",
        "held_out.tsv",
        "logs",
        "metrics.json",
        "models",
        "report.html",
    }
    assert (
        (tmp_path / "logs/simulated-1/fold-1/search.csv")
        .read_text()
        .startswith("epoch,train_loss,val_loss\n0,")
    )
    assert list(tmp_path.glob("logs/*/*/search/events.out.tfevents*"))
    page = (tmp_path / "report.html").read_text()
    assert "The data is simulated" in page
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 7


def test_the_scores_are_those_of_the_held_out_table(own_run):
    metrics, rows = (
        json.loads((own_run / "metrics.json").read_text()),
        read_table(own_run / "held_out.tsv"),
    )
    areas = []
    for fold in metrics["folds"]:
        own = [
            row for row in rows if (row["subject"], row["run"]) == (fold["subject"], fold["fold"])
        ]
        areas.append(
            roc_auc_score(
                [r["true_label"] == "right" for r in own], [float(r["right"]) for r in own]
            )
        )
    assert (len(areas), len(rows)) == (6, 72)
    assert metrics["roc_auc"] == pytest.approx(np.mean(areas), abs=0.01)  # ten digits make ties
    assert metrics["accuracy"] == pytest.approx(
        np.mean([r["label"] == r["true_label"] for r in rows])
    )
    assert metrics["accuracy"] > 0.85
    assert sorted(path.name for path in (own_run / "models").iterdir()) == ["p0", "p1"]


def spoiled_last_run(**options):
    trials = data.load_simulated(**options)
    last = torch.from_numpy(trials.run == "run-3")
    x, y = trials.x.clone(), torch.where(last, 1 - trials.y, trials.y)
    x[-6:] = 50 * x[-6:].flip(1)
    return dataclasses.replace(trials, x=x, y=y)


@pytest.mark.usefixtures("no_pictures")
def test_held_out_labels_and_signals_have_no_say_in_their_folds_model(tmp_path):
    options = [*SMALL, "trainer.max_epochs=1"]
    plain = run(tmp_path / "plain", *options)
    spoiled = run(tmp_path / "spoiled", *options, f"data._target_={__name__}.spoiled_last_run")
    before, after = probabilities(tmp_path / "plain"), probabilities(tmp_path / "spoiled")
    assert plain["folds"][2]["epochs"] == spoiled["folds"][2]["epochs"]
    assert after[24:30] == pytest.approx(before[24:30], abs=1e-6)
    assert after[:24] != pytest.approx(before[:24], abs=0.01)


@pytest.mark.usefixtures("no_pictures")
def test_shuffled_labels_give_chance(tmp_path):
    options = ["trainer.max_epochs=0", "data.n_subjects=1", "data.n_trials=40", "data.effect=0.6"]
    assert 0.35 < run(tmp_path, *options, "shuffle_labels=true")["roc_auc"] < 0.65


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("refit", ["true", "false"])
def test_an_interrupted_run_resumes_to_the_same_result(refit, tmp_path, monkeypatch):
    options = [
        *TUNED,
        "trainer.augment.noise=0.2",
        "trainer.augment.time_shift=0.1",
        f"trainer.refit={refit}",
    ]
    begun, original = [], _monitor.Monitor.on_train_epoch_start
    stop_at = None

    def start_epoch(self, trainer, module):
        if len(begun) == stop_at:
            raise InputError("cut off")
        begun.append(trainer.current_epoch)
        original(self, trainer, module)

    monkeypatch.setattr(_monitor.Monitor, "on_train_epoch_start", start_epoch)
    whole = run(tmp_path / "whole", *options)
    epochs, stop_at = list(begun), len(begun) - 1 - begun[::-1].index(1)
    begun.clear()
    with pytest.raises(InputError, match="cut off"):
        run(tmp_path / "cut", *options)
    assert not (tmp_path / "cut/metrics.json").exists()
    assert torch.load(next(tmp_path.glob("cut/.state/*/*/*.ckpt")), weights_only=True)["state_dict"]
    stop_at = None
    with pytest.raises(InputError, match=r"trainer\.lr is 0\.1, but the run .* began with 0\.005"):
        run(tmp_path / "cut", *options, "resume=true", "trainer.lr=0.1")
    assert run(tmp_path / "cut", *options, "resume=true") == whole
    assert begun == epochs  # none was repeated
    weights = "models/simulated-1/weights.safetensors"
    assert (tmp_path / "cut" / weights).read_bytes() == (tmp_path / "whole" / weights).read_bytes()
    assert run(tmp_path / "cut", *options, "resume=true") == whole


@pytest.mark.usefixtures("no_pictures")
def test_a_harmful_learning_rate_is_stopped_early_and_undone(tmp_path):
    options = [
        "model=tangent",
        "trainer.max_epochs=20",
        "trainer.patience=2",
        "trainer.lr=1000",
        "trainer.batch_size=8",  # on the whole set, the fit's gradient is mere rounding
        "data.effect=0.1",
    ]
    metrics = run(tmp_path, *SMALL, *options, "trainer.refit=false")
    assert [fold["epochs"] for fold in metrics["folds"]] == [0, 0, 0]
    assert metrics["roc_auc"] == metrics["before_tuning"]["roc_auc"]
    assert len((tmp_path / "logs/simulated-1/final/search.csv").read_text().splitlines()) == 1 + 3


def test_a_users_yaml_and_module_are_tuned_in_mixed_precision_across_subjects(tmp_path):
    (tmp_path / "my configs/model").mkdir(parents=True)
    (tmp_path / "my configs/model/mine.yaml").write_text(
        "stages:\n"
        "  - {_target_: eegtorch.filters.FIR, low: 8, high: 30}\n"
        "  - {_target_: tests.models.custom.Power}\n"
        "  - {_target_: eegtorch.models.Standardize}\n"
        "  - {_target_: torch.nn.Linear}\n"
    )
    options = [
        "model=mine",
        "split=subject",
        "data.n_subjects=3",
        "data.n_runs=1",
        "data.effect=0.7",
        "trainer.precision=bf16-mixed",
        "trainer.lr=0.05",
        "trainer.max_epochs=10",
        "trainer.validation_fraction=0",
    ]
    metrics = run(tmp_path / "out", *options, config_dir=tmp_path / "my configs")
    assert metrics["roc_auc"] > 0.9 > 0.75 > metrics["before_tuning"]["roc_auc"]
    assert models.load(tmp_path / "out/models/all", trust=["tests"]).classes == ["left", "right"]


@pytest.mark.usefixtures("no_pictures", "braindecode")
@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize("network", ["EEGNet", "ShallowFBCSPNet"])
def test_braindecode_networks_train(network, tmp_path):
    options = [
        f"model.stages.network._target_=braindecode.models.{network}",
        "trainer.max_epochs=2",
    ]
    metrics = run(
        tmp_path,
        *SMALL,
        "model=eegnet",
        *options,
        "split=stratified",
        "split.n_folds=2",
        "trainer.validation_fraction=0",
    )
    assert [fold["epochs"] for fold in metrics["folds"]] == [2, 2]
    assert (
        type(models.load(tmp_path / "models/simulated-1").pipeline["network"]).__name__ == network
    )


@pytest.mark.usefixtures("no_pictures")
def test_the_seed_decides_the_result(tmp_path):
    options = [*TUNED, "trainer.max_epochs=1", "trainer.validation_fraction=0"]
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        run(tmp_path / name, *options, f"seed={seed}")
    assert (probabilities(tmp_path / "a") == probabilities(tmp_path / "b")).all()
    assert (probabilities(tmp_path / "a") != probabilities(tmp_path / "c")).any()


@pytest.mark.usefixtures("no_pictures")
def test_results_are_replaced_only_when_asked_and_only_ones_own(tmp_path):
    options = [*SMALL, "model=csp_lda"]
    (tmp_path / "notes.txt").write_text("mine")
    run(tmp_path, *options, "data.n_subjects=2")
    before = (tmp_path / "metrics.json").read_bytes()
    with pytest.raises(InputError, match="already holds a run"):
        run(tmp_path, *options)
    with pytest.raises(InputError, match="Nyquist"):
        run(tmp_path, *options, "overwrite=true", "band.high=90")
    assert (tmp_path / "metrics.json").read_bytes() == before
    run(tmp_path, *options, "overwrite=true")
    assert [path.name for path in (tmp_path / "models").iterdir()] == ["simulated-1"]
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "config.yaml").write_text("another: tool")
    with pytest.raises(InputError, match="did not write"):
        run(tmp_path, *options, "overwrite=true")


@pytest.mark.usefixtures("no_pictures")
def test_the_closed_form_default_decodes_a_real_subject(recordings, tmp_path):
    options = [f"data.root={recordings / 'eegmmidb'}", "data.subjects=[2]", "trainer.max_epochs=0"]
    metrics = run(tmp_path, "experiment=motor", *options, "split.n_folds=3")
    assert metrics["roc_auc"] > 0.9


@pytest.mark.parametrize("model", ["parafac_svm", "wavelet_cp"])
def test_the_tensor_models_decode_simulated_imagery_behind_a_blink_remover(model, tmp_path):
    config = compose_config(
        [
            f"output={tmp_path}",
            *SMALL,
            f"model={model}",
            "data.tmax=3.5",
            "data.effect=0.7",
            "trainer.max_epochs=1",
            "trainer.validation_fraction=0",
        ]
    )
    config.model.stages = {
        "blinks": {"_target_": "eegtorch.artifacts.BlinkRemover"},
        **config.model.stages,
    }
    assert train(config)["roc_auc"] > 0.85
    new = data.load_simulated(n_subjects=1, n_runs=1, effect=0.7, seed=9)
    assert (
        models.load(tmp_path / "models/simulated-1")(new.x).argmax(-1) == new.y
    ).float().mean() >= 0.8
