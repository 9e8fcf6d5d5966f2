import json

import numpy as np
import optuna
import pytest

from eegtorch import sweeps, training
from eegtorch.sweeps._study import Study
from tests.sweeps.test_sweep import rows

SMALL = ["data.n_subjects=1", "data.n_runs=4", "data.n_trials=10", "trainer.progress=false"]
PENALTY = "model:{stages:{classifier:{C:{low:0.01,high:100.0,log:true}}}}"
BOTH = "+search.space={band:{low:{low:4.0,high:25.0}}," + PENALTY + "}"


def sweep(folder, *options):
    return sweeps.sweep(sweeps.compose_config([*SMALL, *options, f"output={folder}"]))


def test_trials_in_groups_share_their_band_and_score_as_they_would_alone(tmp_path):
    options = ["model=tangent", "data.effect=0.2"]
    metrics = sweep(tmp_path / "a", *options, BOTH, "trials=8", "group_size=4")
    table, key = rows(tmp_path / "a"), "model.stages.classifier.C"
    assert len({row["band.low"] for row in table}) == 2
    assert len({row[key] for row in table}) == 8

    def folds(name, *more):
        own = [*SMALL, *options, *more, "share=false", "report.relevance=false"]
        found = training.train(training.compose_config([*own, f"output={tmp_path / name}"]))
        return [fold["roc_auc"] for fold in found["folds"]]

    for row in table[2], table[7]:
        values = f"band.low={row['band.low']}", f"{key}={row[key]}", "data.n_runs=3"
        assert float(row["value"]) == pytest.approx(np.mean(folds(row["number"], *values)))
    assert metrics["start_test_score"] == pytest.approx(folds("start")[-1])
    assert list(metrics["tested"].values()) == [["run-4"]]
    low, high = metrics["test_interval"]
    assert low <= metrics["test_score"] <= high
    assert "run-4" in (tmp_path / "a/report.html").read_text("utf-8")


def test_a_nested_sweep_tests_every_trial_once_and_gives_chance_on_shuffled_labels(tmp_path):
    options = ["model=tangent", BOTH, "data.n_trials=40", "data.effect=0.7", "shuffle_labels=true"]
    metrics = sweep(tmp_path, *options, "outer_folds=4", "trials=12", "group_size=3")
    outer = metrics["outer_folds"]
    assert [run for fold in outer for own in fold["tested"].values() for run in own] == [
        f"run-{k}" for k in (1, 2, 3, 4)
    ]
    assert metrics["test_score"] == pytest.approx(np.mean([fold["test_score"] for fold in outer]))
    assert metrics["test_interval"][0] < 0.5 < metrics["test_interval"][1]
    assert np.mean([fold["search_score"] for fold in outer]) > metrics["test_score"]
    assert (
        sweep(tmp_path, *options, "trials=12")
        == metrics
        == json.loads((tmp_path / "metrics.json").read_text())
    )


def test_whole_models_are_a_choice_and_each_has_its_own_settings(tmp_path):
    (tmp_path / "search").mkdir()
    (tmp_path / "search/mine.yaml").write_text(
        "space:\n  model: {choices: [tangent, csp_lda]}\n"
        "  model.stages.classifier.C: {low: 0.1, high: 10.0}\n"
        "  model.stages.csp.n_components: {choices: [2, 4]}\n"
    )
    options = [*SMALL, "model=tangent", "search=mine", "trials=8", f"output={tmp_path}/out"]
    metrics = sweeps.sweep(sweeps.compose_config(options, config_dir=tmp_path))
    table = rows(tmp_path / "out")
    assert {row["model"] for row in table} == {"tangent", "csp_lda"}
    for row in table:
        assert row["state"] == "COMPLETE"
        assert bool(row["model.stages.classifier.C"]) == (row["model"] == "tangent")
        assert bool(row["model.stages.csp.n_components"]) == (row["model"] == "csp_lda")
    best = training.compose_config([], config_file=tmp_path / "out/best.yaml")
    assert ("csp" in best.model.stages) == (metrics["parameters"]["model"] == "csp_lda")


def test_a_network_that_learns_worse_than_the_others_is_pruned_within_its_first_fold(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/linear.yaml").write_text(
        "stages:\n  band: {_target_: eegtorch.filters.Butterworth, low: 8, high: 30}\n"
        "  power: {_target_: eegtorch.spatial.LogVariance}\n"
        "  scale: {_target_: eegtorch.models.Standardize}\n  out: {_target_: torch.nn.Linear}\n"
    )
    options = [*SMALL, "model=linear", "data.effect=0.8", "trainer.max_epochs=5", "trainer.lr=0.1"]
    options += [
        "data.n_runs=3",
        "data.n_trials=20",
        "trainer.refit=false",
        f"output={tmp_path}/out",
    ]
    options += ["+search.space={trainer:{lr:{low:1e-6,high:0.1,log:true}}}"]
    sweeps.sweep(sweeps.compose_config([*options, "trials=1"], config_dir=tmp_path))
    study = Study(tmp_path / "out").optuna
    for rate in (0.09, 0.08, 0.07, 1e-6):
        study.enqueue_trial({"trainer.lr": rate})
    sweeps.sweep(sweeps.compose_config([*options, "trials=5"], config_dir=tmp_path))
    last = study.trials[4]
    assert last.state == optuna.trial.TrialState.PRUNED
    assert (len(last.user_attrs["curve"]), last.user_attrs.get("folds")) == (3, None)


def test_a_seizure_sweep_can_choose_its_rule_by_events(hospitals, tmp_path):
    roots = json.dumps(list(map(str, hospitals[:2])), ensure_ascii=False)
    options = ["experiment=seizure", f"data.root={roots}", "model=line_length", "trials=4"]
    (tmp_path / "search").mkdir()
    (tmp_path / "search/rule.yaml").write_text(
        "metric: event_f1\nspace:\n  detection.min_duration: {choices: [2.0, 500.0]}\n"
    )
    options += ["search=rule", "detection.min_duration=2.0", f"output={tmp_path}"]
    metrics = sweeps.sweep(sweeps.compose_config(options, config_dir=tmp_path))
    values = {row["detection.min_duration"]: float(row["value"]) for row in rows(tmp_path)}
    assert values["500.0"] == 0 < values["2.0"]
    assert (metrics["parameters"], metrics["test_score"] > 0) == (
        {"detection.min_duration": 2},
        True,
    )


@pytest.mark.parametrize("asked", [[], ["trainer.max_epochs=1"]])
def test_the_learning_rate_is_searched_only_where_there_is_tuning(asked, tmp_path):
    metrics = sweep(tmp_path, "search=motor", "trials=1", "data.n_runs=3", *asked)
    assert ("trainer.lr" in metrics["parameters"]) == bool(asked)
