"""Several corpora, and an operating point that inner folds choose."""

import dataclasses
import json

import numpy as np
import pytest
import torch
from scipy import special
from sklearn.metrics import roc_auc_score

from eegtorch import data, epilepsy, models, training
from eegtorch._runtime.text import read_table
from eegtorch.cli import main
from eegtorch.data._trials import Timeline
from eegtorch.errors import InputError
from eegtorch.training.engine._fit import Fitter
from eegtorch.training.tasks._operating_point import choose

QUICK = ["trainer.max_epochs=1", "trainer.sample_size=160", "trainer.batch_size=8"]
QUICK += ["experiment=hospitals", "data.montage=[Fp1-F7,F7-T7,Fp2-F8,F8-T8]", "trainer.lr=0.01"]


def options(hospitals, output, *more):
    return [*QUICK, f"data.root=[{','.join(map(str, hospitals))}]", f"output={output}", *more]


@pytest.fixture(scope="module")
def run(hospitals, tmp_path_factory):
    """Its folder, and the subjects of each fit."""
    output, fits, fit = tmp_path_factory.mktemp("hospitals"), [], Fitter.fit

    def noted(self, train, workspace):
        fits.append(frozenset(self.trials.subject[train]))
        return fit(self, train, workspace)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Fitter, "fit", noted)
        assert main(["train", *options(hospitals, output, "split.n_folds=3", "inner_folds=3")]) == 0
    return output, fits


def test_unseen_peoples_seizures_are_found_and_reported(run):
    output, fits = run
    alarms = json.loads((output / "metrics.json").read_text("utf-8"))["alarms"]
    assert (alarms["seizures"], alarms["found"], alarms["asked_per_hour"]) == (4, 4, 2)
    assert alarms["background_hours"] == pytest.approx((6 * 210 + 2 * 7 - 120) / 3600)
    assert (list(alarms["corpora"]), len(alarms["patients"])) == (["calm", "north", "south é"], 6)
    assert sorted(map(len, fits)) == [2, 2, 2, 4, 4, 4, 6]
    assert len(set(fits)) == 7
    page = (output / "report.html").read_text("utf-8")
    assert all(text in page for text in ("By corpus", "By patient", "south é/sub-2"))


def test_a_corpus_without_seizures_is_in_no_roc_auc(run):
    metrics = json.loads((run[0] / "metrics.json").read_text("utf-8"))
    rows = [r for r in read_table(run[0] / "held_out.tsv", "subject") if "calm" not in r["run"]]

    def area(rows):
        return roc_auc_score(
            [r["true_label"] == "sz" for r in rows], [float(r["sz"]) for r in rows]
        )

    assert metrics["alarms"]["roc_auc"] == pytest.approx(area(rows), abs=1e-4)
    own = [row for row in rows if row["subject"] == "north/sub-2"]
    assert metrics["folds"][1]["roc_auc"] == pytest.approx(area(own), abs=1e-4)


def test_the_saved_model_has_its_calibration_rule_and_rates(run):
    model = models.load(run[0] / "models/all")
    assert type(model.pipeline[-1]).__name__ == "Calibration"
    with pytest.warns(UserWarning, match="train on more hours"):  # it has had twenty minutes
        assert model.rule_for(2.0) == model.detection
    assert model.windowing.shortest == 6


def test_a_folds_rule_does_not_depend_on_the_people_that_it_tests(hospitals, tmp_path, monkeypatch):
    def rules(name):
        more = ["split=corpus", "inner_folds=2", "trainer.max_epochs=0", "model=pooled"]
        config = training.compose_config(options(hospitals, tmp_path / name, *more))
        with pytest.warns(UserWarning, match="nothing is tuned"):
            return training.train(config)["alarms"]["rules"]

    def with_calm_as_seizures(self, model, test):
        found = np.array(probabilities(self, model, test))
        found[self.trials.corpus[test] == "calm"] = 1e-4, 1 - 1e-4
        return found.tolist()

    before, probabilities = rules("a"), Fitter.answers
    monkeypatch.setattr(Fitter, "answers", with_calm_as_seizures)
    after = rules("b")
    assert after["all/calm"] == before["all/calm"]
    assert after["all/north"]["threshold"] > before["all/north"]["threshold"]


def night(seed):
    """Twenty simulated hours. Margins z are normal about 0 or 3, so the log-odds are 3z - 4.5."""
    onset = 4.0 * np.arange(18_000)
    y = (onset % 2000 < 40).astype(int)
    z = np.random.default_rng(seed).normal(3 * y)
    trials = data.Trials(
        x=torch.zeros(len(y), 1, 1),
        y=torch.from_numpy(y),
        subject=["one"] * len(y),
        run=["night"] * len(y),
        onset=onset,
        event=y,
        channels=["Cz"],
        sfreq=1.0,
        classes=["bckg", "sz"],
        windowing=models.Windowing(4.0),
        timelines={"night": Timeline(72_000, [(t, t + 40) for t in range(0, 72_000, 2000)])},
    )
    return trials, special.expit(np.stack([-z, z], 1))


@pytest.mark.parametrize("rate", [1.0, 5.0])
def test_the_calibration_is_the_true_one_and_the_rate_holds_on_another_night(rate):
    (trials, p), (_, other) = night(0), night(1)
    point = choose(trials, np.arange(len(p)), p, epilepsy.EventRule(min_duration=0), rate)
    assert (point.calibration.scale, point.calibration.shift) == pytest.approx((3, -4.5), rel=0.1)
    events = epilepsy.find_events(point.calibrated(other)[:, 1], trials.onset, 4, point.rule)
    scores = epilepsy.score_events(trials.timelines["night"].seizures, events, 72_000)
    assert scores.false_positives / 20 == pytest.approx(rate, abs=3 * (2 * rate / 20) ** 0.5)
    assert scores.sensitivity == 1


def test_a_second_calibration_is_folded_into_the_first(run):
    model, (trials, p) = models.load(run[0] / "models/all"), night(0)
    point = choose(trials, np.arange(len(p)), p, model.detection, 1.0)
    x = 3e-5 * torch.randn(5, 4, 12 * 96)
    expected = point.calibrated(model(x).double().softmax(-1).detach().numpy())
    point.apply(model)
    assert len(model.pipeline) == 3
    assert model(x).softmax(-1).detach().numpy() == pytest.approx(expected, rel=1e-3)


def test_a_rate_is_refused_where_it_cannot_be_had(hospitals, tmp_path):
    def train(*given):
        training.train(training.compose_config(given))

    with pytest.raises(InputError, match="is for detecting seizures"):
        train("experiment=demo", "alarms_per_hour=1", f"output={tmp_path}")
    few = "data.subjects=[north/1,north/2,calm/1,calm/2]", "split.n_folds=2"
    with pytest.raises(InputError, match=r"too few subjects .* alarms_per_hour=null"):
        train(*options(hospitals, tmp_path, *few))
    assert not list(tmp_path.iterdir())


def test_a_rate_below_what_was_measured_is_warned_of():
    rule, about = epilepsy.EventRule(), {"channels": ["Cz"], "sfreq": 1, "classes": ["a", "b"]}
    model = models.Model(
        torch.nn.Identity(), windowing=models.Windowing(4), detection=rule, **about
    )
    with pytest.raises(InputError, match="does not know its rates"):
        model.rule_for(1)
    model.alarm_rates = [(0, 0.99), (0.5, 0.9), (2, 0.4)]
    assert model.rule_for(1.9) == dataclasses.replace(rule, threshold=0.9)
    assert model.rule_for(2) == dataclasses.replace(rule, threshold=0.4, release=0.4)
    with pytest.warns(UserWarning, match="below the 0.5 that"):
        assert model.rule_for(0.1).threshold == 0.99
