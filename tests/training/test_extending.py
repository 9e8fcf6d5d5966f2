"""The manual's examples of a task and a data set, each in one file outside the package."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.metrics import cohen_kappa_score

from eegtorch import models, sweeps, training
from eegtorch.cli import main
from tests.files import read_table

LEVELS = ["low", "medium", "high"]


@pytest.fixture
def options(tmp_path, monkeypatch):
    """Four simulated days of one person, whose theta at Fz grows with the level of workload."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "docs/examples")
    time = np.arange(18 * 300) / 100
    for day in range(4):
        generator = np.random.default_rng(day)
        levels = generator.permutation(18) % 3
        signal = 10 * generator.standard_normal((3, len(time)))
        signal[0] += (4 + 4 * levels).repeat(300) * np.sin(2 * np.pi * 6 * time)
        signal[1, 350] = np.nan if day == 0 else 0
        cues = {"cue_samples": 300 * np.arange(18), "cue_names": np.array(LEVELS)[levels]}
        names = ["Fz", "Cz", "Pz"]
        np.savez(tmp_path / f"p1_day{day}.npz", microvolts=signal, rate=100, names=names, **cues)
    (tmp_path / "configs/data").mkdir(parents=True)
    (tmp_path / "configs/data/lab.yaml").write_text(
        "_target_: own_data.load\nroot: ???\nevents: [high, low, medium]\nmemory: 0\n"
    )
    return [
        *("data=lab", f"data.root={tmp_path}", "model=tangent", "band.low=4"),
        *("task._target_=own_task.Ordinal", "task.order=[low,medium,high]"),
        *(f"output={tmp_path}/out", "trainer.progress=false", "trainer.validation_fraction=0"),
    ]


def test_both_go_through_a_run(options, tmp_path, capsys):
    command = ["train", "--config-dir", f"{tmp_path}/configs", *options, "trainer.max_epochs=1"]
    with pytest.warns(UserWarning, match="left out 1 trials that touch a gap"):
        metrics = training.train(training.compose_config(command[3:], config_dir=command[2]))
    assert main([*command, "resume=true"]) == 0
    assert "weighted kappa (sd)" in capsys.readouterr().out
    rows = read_table(tmp_path / "out/held_out.tsv")
    assert len(rows) == 71
    last = [[LEVELS.index(row[key]) for row in rows[-18:]] for key in ("true_label", "label")]
    expected = cohen_kappa_score(*last, weights="quadratic")
    assert metrics["folds"][-1]["weighted_kappa"] == pytest.approx(expected)
    low, high = metrics["intervals"]["weighted_kappa"]
    assert 0.5 < low <= metrics["weighted_kappa"] <= high
    assert "How far the answers miss" in (tmp_path / "out/report.html").read_text()
    assert models.load(tmp_path / "out/models/p1").classes == LEVELS


@pytest.mark.filterwarnings("ignore:left out 1 trials")
def test_its_loss_is_the_one_that_is_lowered_and_a_sweep_goes_by_its_score(options, tmp_path):
    def first_loss(strength):
        more = [f"task.strength={strength}", "trainer.max_epochs=1", "overwrite=true"]
        training.train(training.compose_config(options + more, config_dir=tmp_path / "configs"))
        return float((tmp_path / "out/logs/p1/final/fit.csv").read_text().split()[2].split(",")[1])

    assert first_loss(100) > 10 * first_loss(0)
    search = ["search.metric=weighted_kappa", "+search.space={band:{high:{low:9.0,high:30.0}}}"]
    search += ["trials=2", f"output={tmp_path}/sweep"]
    sweeps.sweep(sweeps.compose_config(options + search, config_dir=tmp_path / "configs"))
    found = json.loads((tmp_path / "sweep/metrics.json").read_bytes())
    assert found["test_score"] == found["test"]["p1"]["weighted_kappa"] > 0.5


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("task._target_=torch.nn.Identity", "derive it from training.Classification"),
        ("task._target_=eegtorch.training.Regression", "the data has classes"),
        ("task._target_=eegtorch.training.Detection", "needs data=seizures"),
        ("task._target_=eegtorch.training.Clasification", "did you mean Classification"),
        ("task.order=[a]", "give task._target_"),
    ],
)
def test_a_wrong_task_is_named(option, message, tmp_path, capsys):
    assert main(["train", "data.n_subjects=1", option, f"output={tmp_path}/out"]) == 2
    assert message in capsys.readouterr().err


class Reverse(training.Transform):
    needs_labels = True

    def __init__(self, sfreq):
        super().__init__()
        self.sfreq = sfreq

    def change(self, x, y):
        Reverse.seen = self.sfreq, len(x)
        return torch.where(y[:, None, None] == 1, x.flip(-1), x)


def test_transforms_compose_in_python_and_in_a_config(tmp_path):
    x, y = torch.randn(2, 3, 4, 50), torch.tensor([[0, 1, 1], [1, 0, 0]])
    steps = [Reverse(100), torch.nn.ReLU(), training.Augment(100, polarity=1)]
    augment = training.Augment(100, polarity=1, transforms=steps)
    assert augment(x, y).equal(-torch.where(y[..., None, None] == 1, -x.flip(-1), -x).relu())
    assert augment.eval()(x).equal(x)
    options = ["data.n_subjects=1", "data.n_runs=2", "data.n_trials=8", "model=tangent"]
    options += [
        f"trainer.augment.transforms.mine._target_={__name__}.Reverse",
        f"output={tmp_path}",
    ]
    training.train(
        training.compose_config([*options, "trainer.max_epochs=1", "trainer.validation_fraction=0"])
    )
    assert Reverse.seen == (128, 16)


def test_transforms_must_be_modules():
    with pytest.raises(ValueError, match="must be a list of modules"):
        training.Augment(100, transforms=0.5)
