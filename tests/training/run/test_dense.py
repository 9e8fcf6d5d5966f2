"""Training with a label for every frame."""

import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import cohen_kappa_score, f1_score, r2_score

from eegtorch import data, inference, models, sweeps, training
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.inference.internal import count_matches
from tests.bursts import EVENTS, OPTIONS, bursts, write_people
from tests.compare import assert_near
from tests.files import read_table, write_edf


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return write_people(tmp_path_factory.mktemp("people"), force=True)


def run(root, output, *options):
    return training.train(
        training.compose_config([*OPTIONS, *options, f"data.root={root}", f"output={output}"])
    )


@pytest.fixture(scope="module")
def trained(people, tmp_path_factory):
    output = tmp_path_factory.mktemp("dense")
    run(
        people, output, *EVENTS, "data.memory=0", "data.missing_channels=interpolate", "causal=true"
    )
    return output


def test_planted_bursts_are_found_in_a_new_person_with_other_channels_and_rate(trained, tmp_path):
    assert json.loads((trained / "metrics.json").read_text())["event_f1"] > 0.9
    file = write_edf(tmp_path / "new.edf", recording := bursts(7, ["C4", "C1"], 128))
    assert (
        main(["predict", f"model={trained}/models/all", f"input={file}", f"output={tmp_path}/out"])
        == 0
    )
    rows = read_table(tmp_path / "out/new_events.tsv")
    assert {row["eventType"] for row in rows} == {"burst"}
    onsets = np.array([row["onset"] for row in rows], float)
    assert np.abs(onsets - [event.onset for event in recording.events]).max() < 0.35
    page = (trained / "report.html").read_text()
    assert "around the middle one of its true events" in page
    assert "bits a minute" not in page


def test_the_scores_by_frame_are_scikit_learns(trained):
    rows = read_table(trained / "held_out.tsv")
    for fold in json.loads((trained / "metrics.json").read_text())["folds"]:
        y, found = np.array(
            [(r["true_label"], r["label"]) for r in rows if r["subject"] == fold["fold"]]
        ).T
        assert len(y) == 2000
        assert fold["kappa"] == pytest.approx(cohen_kappa_score(y, found))
        assert fold["sample_f1"] == pytest.approx(f1_score(y, found, pos_label="burst"))


def test_its_causal_form_streams(trained):
    model, recording = models.load(trained / "models/all"), bursts(7, seconds=20)
    stream = inference.Stream(model)
    found = torch.cat(
        [stream.push(chunk).probabilities for chunk in recording.signal.split(170, 1)]
    )
    assert_near(found, inference.predict(model, recording).probabilities, 1e-4)


def test_it_exports_to_onnx(trained, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    inference.export_file(model := models.load(trained / "models/all"), tmp_path / "model.onnx")
    x = bursts(7).signal[None, :, :1280]
    (found,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, {"x": x.numpy()})
    assert_near(found, model(x).softmax(1), 1e-3)


def test_shuffled_labels_give_chance(people, tmp_path):
    metrics = run(people, tmp_path, *EVENTS, "shuffle_labels=true")
    assert abs(metrics["kappa"]) < 0.1
    assert metrics["event_f1"] < 0.3


def test_several_quantities_are_learnt_in_their_own_units(people, tmp_path):
    metrics = run(people, tmp_path, "data.quantities=[Force,Grip]", "trainer.max_epochs=25")
    assert metrics["r2"] > 0.7
    recording = bursts(7, force=True)
    found = inference.predict(models.load(tmp_path / "models/all"), recording)
    true = recording.signal[2:].view(2, -1, 5).mean(2).T
    assert min(r2_score(true, found.probabilities, multioutput="raw_values")) > 0.7
    assert list(read_table(tmp_path / "held_out.tsv")[0])[3:] == [
        "true_Force",
        "true_Grip",
        "Force",
        "Grip",
    ]


@pytest.mark.filterwarnings("ignore:neighbouring windows differ")
def test_a_real_hypnogram_is_learnt_and_written(recordings, tmp_path):
    root = recordings / "spindles"
    options = ["experiment=staging", "split=fixed", "split.test=[sub-01]", "trainer.progress=false"]
    metrics = training.train(
        training.compose_config([*options, f"data.root={root}", f"output={tmp_path}"])
    )
    y, found = np.array(
        [(r["true_label"], r["label"]) for r in read_table(tmp_path / "held_out.tsv")]
    ).T
    assert metrics["macro_f1"] == pytest.approx(f1_score(y, found, average="macro"))
    assert metrics["kappa"] > 0.3
    file = next(root.glob("sub-01/*/*.edf"))
    inference.predict_files(models.load(tmp_path / "models/all"), file, tmp_path / "out")
    rows = read_table(next(tmp_path.glob("out/*_events.tsv")))
    assert sum(float(row["duration"]) for row in rows) == 1800


def test_real_spindles_are_found_in_a_new_person(recordings, tmp_path):
    options = [
        "experiment=spindles",
        "split=fixed",
        "split.test=[sub-01]",
        "trainer.progress=false",
    ]
    options += [f"data.root={recordings / 'spindles'}", f"output={tmp_path}"]
    assert training.train(training.compose_config(options))["event_f1"] > 0.68


def test_too_little_context_is_noticed_and_early_stopping_takes_a_loss_of_torchs(people, tmp_path):
    options = ["data.context=0.1", "trainer.validation_fraction=0.2", "loss=smoothed"]
    with pytest.warns(UserWarning, match="neighbouring windows differ"):
        metrics = run(
            people, tmp_path, *EVENTS, *options, "trainer.max_epochs=6", "trainer.refit=false"
        )
    assert metrics["kappa"] > 0.5


def test_a_sweep_goes_by_the_events(tmp_path):
    root = write_people(tmp_path / "in", range(3), seconds=40)
    options = [*OPTIONS, *EVENTS, "search=spindles", "trials=1", "trainer.max_epochs=1"]
    metrics = sweeps.sweep(
        sweeps.compose_config([*options, f"data.root={root}", f"output={tmp_path}/out"])
    )
    assert metrics["metric"] == "event_f1"
    assert 0 <= metrics["test_score"] <= 1


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("model=csp_lda", "model=unet"),
        ("trainer.augment.time_shift=0.1", "away from its frames' labels"),
        ("trainer.augment.recombine=2", "classes of whole trials"),
        ("recentre=true", "neither aligns nor re-centres"),
        ("+task._target_=eegtorch.training.Classification", "the data labels every frame"),
    ],
)
def test_what_cannot_work_is_refused(option, message, people, tmp_path):
    options = [
        one for one in OPTIONS if not (option.startswith("model=") and one.startswith("model"))
    ]
    config = training.compose_config(
        [*options, *EVENTS, option, f"data.root={people}", f"output={tmp_path}"]
    )
    with pytest.raises(InputError, match=message):
        training.train(config)


def events(edges):
    ends = np.cumsum(edges)[: len(edges) // 2 * 2].reshape(-1, 2)
    return ends, [data.Event(a, b - a, "x") for a, b in ends.tolist()]


@given(*[st.lists(st.integers(1, 9), max_size=12)] * 2)
def test_events_are_paired_as_by_the_best_assignment(first, second):
    """From an overlap of a half, no event can match two."""
    (a, true), (b, found) = events(first), events(second)
    inner, outer = np.minimum(a[:, None], b), np.maximum(a[:, None], b)
    shares = (inner[..., 1] - outer[..., 0]) / (outer[..., 1] - inner[..., 0])
    best = [
        (shares >= k)[linear_sum_assignment(shares >= k, maximize=True)].sum() for k in (0.5, 0.2)
    ]
    assert count_matches(true, found, 0.5) == best[0]
    assert best[0] <= count_matches(true, found, 0.2) <= best[1]


def test_ignored_frames_add_nothing_to_the_loss():
    logits, y = torch.randn(2, 3, 5, requires_grad=True), torch.tensor([[0, -100, 2, 1, -100]] * 2)
    loss = training.DenseClassification().loss(logits, y.to(torch.int8), None)
    assert_near(loss, torch.nn.functional.cross_entropy(logits, y), 1e-6)
    target = torch.randn(2, 3, 5).masked_fill((y < 0)[:, None], torch.nan)
    (slope,) = torch.autograd.grad(training.DenseRegression().loss(logits, target, None), logits)
    assert (slope == 0).equal(target.isnan())
