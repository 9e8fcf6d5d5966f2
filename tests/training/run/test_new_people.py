"""New days and new people: adaptation, learning from others, and calibration."""

import dataclasses
import json

import numpy as np
import pytest
import torch

from eegtorch import classifiers, data, inference, models
from eegtorch.training import compose_config, train
from eegtorch.training.engine._heads import refit_heads
from eegtorch.training.engine._matching import aligned
from eegtorch.training.engine._options import TrainerOptions
from eegtorch.training.engine._sampling import weights_within_subjects
from eegtorch.training.run import _cross_validation, _fits
from tests.compare import assert_near, logistic_regression, noise
from tests.files import read_table

PLANTED = {}
OWN = ["~data", f"+data={{_target_:{__name__}.planted}}", "model=tangent", "trainer.progress=false"]


def planted():
    return PLANTED["trials"]


def people(count=3, per_session=20, seed=0):
    """The second class has 60 % more amplitude in the first channel. Each day has its own gains."""
    order = np.arange(count * 2 * per_session)
    days, y = order // per_session, torch.from_numpy(order % 2)
    x = noise(len(order), 3, 64, seed=seed) * (0.7 * noise(2 * count, 3, 1, seed=1)).exp()[days]
    x[y == 1, 0] *= 1.6
    return data.Trials(
        x=1e-5 * x.float(),
        y=y,
        subject=[f"p{day // 2}" for day in days],
        run=[f"run{day}" for day in days],
        session=[f"ses-{day % 2 + 1}" for day in days],
        onset=2.0 * (order % per_session),
        event=order,
        channels=["C3", "Cz", "C4"],
        sfreq=128,
        classes=["a", "b"],
        windowing=models.Windowing(0.5, ["a", "b"]),
        simulated=True,
    )


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(_fits, "describe_model", lambda *_: {})
    monkeypatch.setattr(_cross_validation, "render_report", lambda *_: "")

    def call(trials, *overrides):
        PLANTED["trials"] = trials
        return train(compose_config([*OWN, f"output={tmp_path}", "overwrite=true", *overrides]))

    return call


def held_out(folder, subject):
    rows = read_table(folder / "held_out.tsv")
    return np.array([float(row["b"]) for row in rows if row["subject"] == subject])


def test_either_adaptation_undoes_a_days_gains_and_is_named(run):
    plain = run(people(), "split=session")
    assert (plain["accuracy"] < 0.7, plain["protocol"]["adaptation"]) == (True, "none")
    for options, words in (
        (["recentre=true"], "re-centred scores, by all trials"),
        (["align=riemann", "adaptation=running"], "Riemannian alignment, running"),
    ):
        adapted = run(people(), "split=session", *options)
        assert adapted["accuracy"] > 0.8
        assert adapted["protocol"]["adaptation"].startswith(words)


@pytest.mark.parametrize("mode", ["adaptation=recording", "causal=true"])
def test_held_out_answers_are_those_of_predict(mode, run, tmp_path):
    trials, options = people(4), ["split=subject", "align=euclidean", "recentre=true", mode]
    run(trials, *options)
    scored, new = held_out(tmp_path, "p3"), trials.subject == "p3"
    run(trials[~new], *options)
    found = inference.predict(models.load(tmp_path / "models/all"), trials[new])
    assert_near(found.probabilities[:, 1], scored, 1e-4)


def test_others_help_a_person_with_few_trials_and_no_tested_label_is_seen(run, tmp_path):
    trials, options = people(5), ["split=session", "align=euclidean", "adaptation=recording"]
    trials = trials[(trials.subject != "p0") | (trials.session == "ses-2") | (trials.onset < 12)]
    y = trials.y.clone()
    y[:2] = 1 - y[:2]  # two of the person's six labels are wrong
    trials = dataclasses.replace(trials, y=y)
    alone = run(trials, *options)["subjects"]["p0"]["roc_auc"]
    tuning = ["trainer.max_epochs=1", "trainer.validation_fraction=0", "personal.epochs=1"]
    helped = run(trials, *options, "pretrain=true", "recentre=true", *tuning)
    saved, own = models.load(tmp_path / "models/p0"), trials[trials.subject == "p0"]
    logits = saved(aligned(own, saved.alignment, saved.adaptation).x, adapted=True)
    assert_near(saved.adaptation.centre, logits.mean(0), 1e-3)
    assert helped["subjects"]["p0"]["roc_auc"] > max(0.9, alone + 0.05)
    assert {file.name for file in tmp_path.glob("logs/p0/fold-1/**/*.csv")} == {
        "fit.csv",
        "personal.csv",
    }

    answers = []
    for flip in (0, 1):
        y = torch.where(torch.from_numpy(trials.run == "run1"), trials.y ^ flip, trials.y)
        run(dataclasses.replace(trials, y=y), *options, "pretrain=true")
        answers.append(held_out(tmp_path, "p0"))
    assert np.array_equal(*answers)


def test_calibration_wins_over_a_person_who_is_the_other_way_round(run):
    trials = people(5, 40)
    odd = dataclasses.replace(trials, y=trials.y ^ torch.from_numpy(trials.subject == "p4"))
    options = ["split=subject", "align=euclidean", "adaptation=recording", "personal.spread=3"]
    curve = run(odd, *options, "report.calibration=[40,0,2,75]")["calibration"]
    assert [point["n_trials"] for point in curve] == [0, 2, 40]
    first, _, last = (point["people"]["p4"]["accuracy"] for point in curve)
    assert (first < 0.25, last > 0.75) == (True, True)


def test_from_no_prior_knowledge_the_refit_is_ridge_logistic_regression():
    x, y = noise(50, 4), (noise(50, seed=1) > 0).long()
    head = classifiers.LogisticRegression().fit(x, y)
    head.weight.set(0 * head.weight())
    head.bias.set(0 * head.bias())
    trials = dataclasses.replace(people(1, 25), x=x[:, None], y=y, channels=["Cz"])
    refit_heads(
        models.Pipeline([torch.nn.Flatten(), head]), trials, 2.0, TrainerOptions(accelerator="cpu")
    )
    centred = (x - x.mean(0)).numpy()
    design = np.c_[centred / np.sqrt(centred.var(0).sum()), np.ones(50)]
    peer = logistic_regression(C=4.0, fit_intercept=False, tol=1e-10).fit(design, y)
    assert_near(head(x).diff()[:, 0], peer.decision_function(design), 1e-4)


def test_balancing_keeps_a_model_from_learning_who_has_more_of_a_class(run, tmp_path):
    """Nothing tells the classes apart, but the people's gains tell their shares."""
    trials = people(4, 100)
    many = torch.from_numpy(np.isin(trials.subject, ["p0", "p1"]))
    x = 1e-5 * noise(800, 3, 64).float() * (1 + 2 * many[:, None, None])
    trials = dataclasses.replace(trials, x=x, y=((torch.arange(800) % 5 == 0) ^ many).long())
    weights = weights_within_subjects(trials)
    assert weights[many & (trials.y == 0)].sum() == pytest.approx(
        weights[many & (trials.y == 1)].sum()
    )
    for option, lean in (("false", 0.8), ("true", 0.5)):
        run(trials, "split=subject", f"trainer.balance_subjects={option}")
        assert held_out(tmp_path, "p0").mean() == pytest.approx(lean, abs=0.07)


def test_a_model_that_cannot_adapt_learns_from_the_person_alone(run):
    alone, asked = (
        run(people(), "split=session", "model=mdm", f"pretrain={p}") for p in ("false", "true")
    )
    assert asked == alone


def test_people_who_were_trained_on_get_no_calibration_curve(run):
    metrics = run(
        people(), "split=fixed", "split.test=[ses-2]", "report.calibration=[5]", "pretrain=true"
    )
    assert "calibration" not in metrics
    assert metrics["protocol"]["split"] == "a fixed training set and test set, one model for all"


def test_graz_on_two_real_people_reports_and_predicts(recordings, tmp_path):
    root = recordings / "graz_2b"
    options = ["experiment=graz", f"data.root={root}", "data.subjects=[4,5]", f"output={tmp_path}"]
    metrics = train(compose_config([*options, "trainer.progress=false"]))
    assert [(fold["n_train"], fold["n_test"]) for fold in metrics["folds"]] == [(360, 240)] * 2
    assert metrics["accuracy"] > 0.85
    assert metrics["permutation_test"]["p_value"] < 0.001
    page = (tmp_path / "report.html").read_text()
    shown = page[: page.index("<details")]
    assert all(text in shown for text in [*metrics["protocol"].values(), "kappa", "Against chance"])
    assert metrics["protocol"]["model"].startswith("tangent_course")
    assert json.loads((tmp_path / "models/sub-04/model.json").read_bytes())["adaptation"]["centre"]

    new = data.read_recording(root / "sub-06/sub-06_ses-04-epo.fif")
    found = inference.predict(models.load(tmp_path / "models/sub-04"), new)
    truth = [event.label for event in new.events if event.label in found.classes]
    assert np.mean(np.array(found.labels) == truth) > 0.65


@pytest.mark.parametrize(
    ("experiment", "options", "least"),
    [
        (
            "errp",
            [
                "data.root={}/errp",
                "data.subjects=[2,13,14,17]",
                "~model.stages.features.branches.induced",
            ],
            0.7,
        ),
        ("readiness_real", ["data.root={}/bcicii_iv"], 0.82),
    ],
)
@pytest.mark.usefixtures("run")
def test_real_evoked_potentials_are_decoded(experiment, options, least, recordings, tmp_path):
    given = [f"experiment={experiment}", f"output={tmp_path}", "trainer.progress=false"]
    assert (
        train(compose_config([*given, *(o.format(recordings) for o in options)]))["roc_auc"] > least
    )
