"""Kappa, intervals, the permutation test, and the paired tests of a grid."""

import json

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn import metrics
from statsmodels.stats.multitest import multipletests

from eegtorch import data, models
from eegtorch.training import Classification, Regression
from eegtorch.training.run import _uncertainty
from eegtorch.training.run._paired import paired_tests
from eegtorch.training.run._uncertainty import intervals, permutation_test
from eegtorch.training.tasks._task import HeldOut

TASK = Classification()


def trials_of(y, subject, run=None, event=None):
    count = len(y)
    return data.Trials(
        x=torch.zeros(count, 1, 2),
        y=y,
        subject=np.asarray(subject).astype(str),
        run=np.zeros(count, str) if run is None else np.asarray(run).astype(str),
        onset=np.arange(count, dtype=float),
        event=np.arange(count) if event is None else event,
        channels=["Cz"],
        sfreq=2,
        classes=["a", "b"],
        windowing=models.Windowing(1),
    )


def held(y, fold, odds):
    p = 1 / (1 + np.exp(-odds))
    return HeldOut(np.arange(len(y)), fold, y, np.stack([1 - p, p], 1))


def test_the_scores_are_scikit_learns():
    rng = np.random.default_rng(0)
    y = rng.choice(3, 200, p=[0.6, 0.3, 0.1])
    counts = rng.integers(1, 4, (200, 3)) + np.eye(3)[y]  # with many ties
    p = counts / counts.sum(1, keepdims=True)
    found = TASK.score(y, p)
    assert found["kappa"] == pytest.approx(metrics.cohen_kappa_score(y, p.argmax(1)))
    assert found["roc_auc"] == pytest.approx(metrics.roc_auc_score(y, p, multi_class="ovr"))
    y, guess = p[:, 0], p[:, 0] + rng.normal(0, 0.1, 200)
    found = Regression().score(y, guess[:, None])
    expected = (
        stats.pearsonr(y, guess)[0],
        metrics.r2_score(y, guess),
        metrics.mean_absolute_error(y, guess),
    )
    assert (found["r"], found["r2"], found["mae"]) == pytest.approx(expected)


def test_the_interval_over_people_is_students():
    rng, people, y = np.random.default_rng(0), np.arange(240) // 40, np.arange(240) % 2
    odds = (2 * y - 1) * (0.2 + people / 6) + rng.normal(size=240)
    each = ((odds > 0) == y).reshape(6, 40).mean(1)
    found = intervals(held(y, people, odds), trials_of(y, people), TASK)
    assert found["over"] == "people"
    assert found["accuracy"] == pytest.approx(
        list(stats.ttest_1samp(each, 0).confidence_interval())
    )


def test_the_interval_covers_the_truth_though_windows_repeat_their_event():
    rng, events, covered = np.random.default_rng(0), np.arange(300) // 5, []
    y = events % 2
    trials = trials_of(y, 0 * y, event=events)
    for _ in range(100):
        odds = y - 0.5 + rng.normal(size=60)[events]
        low, high = intervals(held(y, 0 * y, odds), trials, TASK)["accuracy"]
        covered.append(low < stats.norm.cdf(0.5) < high)
    assert 0.88 <= np.mean(covered) < 1
    perfect = intervals(held(y, 0 * y, y - 0.5), trials, TASK)["accuracy"]
    assert perfect == pytest.approx(list(stats.binomtest(60, 60).proportion_ci()))


@pytest.mark.parametrize("effect", [0.4, 0.8, 1.2])
def test_with_one_test_set_the_permutation_test_is_mann_and_whitneys(effect):
    rng, y = np.random.default_rng(1), np.arange(120) % 3 // 2
    odds = effect * y + rng.normal(size=120)
    tested = HeldOut(*(part[60:] for part in held(y, 0 * y, odds)))
    exact = stats.mannwhitneyu(*(odds[60:][y[60:] == k] for k in (1, 0)), alternative="greater")
    found = permutation_test(tested, trials_of(y, 0 * y), TASK, 0)["p_value"]
    assert found == pytest.approx(exact.pvalue, abs=0.025)


def test_cross_validated_noise_is_rarely_significant(monkeypatch):
    """Each fold's linear model is really fitted on the others, which ties the folds together."""
    monkeypatch.setattr(_uncertainty, "_PERMUTATIONS", 99)
    rng, y, runs = np.random.default_rng(0), np.arange(80) % 2, np.arange(80) // 10
    trials, found = trials_of(y, 0 * y, runs), []
    for seed in range(300):
        x = rng.normal(size=(80, 200))
        odds = (x @ x.T * (runs[:, None] != runs)) @ (y - 0.5) / 100
        found.append(permutation_test(held(y, runs, odds), trials, TASK, seed)["p_value"])
    assert 0.02 < np.mean(np.array(found) <= 0.05) < 0.08


def test_a_persons_windows_count_as_one_when_the_label_is_theirs():
    people = np.arange(600) // 100
    y = people % 2
    found = permutation_test(held(y, people, y - 0.5), trials_of(y, people), TASK, 0)
    assert found["permuted"] == "people"
    assert 0.04 < found["p_value"] < 0.2  # six people can be labelled in 20 ways


def write_job(folder, values, key="people", run="run"):
    folder.mkdir()
    folds = [
        {"subject": "s", "fold": k, "n_test": 10, "n_train": 50, "accuracy": v}
        for k, v in enumerate(values)
    ]
    people = {"people": dict(enumerate(folds))} if key == "people" else {}
    (folder / "metrics.json").write_text(
        json.dumps({"folds": folds, "subjects": {"s": {}}} | people)
    )
    (folder / "held_out.tsv").write_text(f"subject\trun\tonset\ttrue_label\ns\t{run}\t0\ta\n")
    return folder


def test_paired_tests_are_students_with_holms_correction(tmp_path):
    values = np.random.default_rng(0).normal([[0.7], [0.72], [0.8], [0.9]], 0.03, (4, 6))
    jobs = {k: write_job(tmp_path / str(k), v.tolist(), run=k // 3) for k, v in enumerate(values)}
    rows = paired_tests(jobs)  # the last job tested other trials
    peers = [stats.ttest_rel(values[a], values[b]) for a, b in ((0, 1), (0, 2), (1, 2))]
    assert [row["p_value"] for row in rows] == pytest.approx([peer.pvalue for peer in peers])
    assert [rows[0]["low"], rows[0]["high"]] == pytest.approx(list(peers[0].confidence_interval()))
    adjusted = multipletests([peer.pvalue for peer in peers], method="holm")[1]
    assert [row["p_holm"] for row in rows] == pytest.approx(adjusted)

    (row,) = paired_tests(
        {k: write_job(tmp_path / f"f{k}", values[k].tolist(), "") for k in (0, 1)}
    )
    corrected = peers[0].statistic * np.sqrt(1 / 6 / (1 / 6 + 10 / 50))
    assert (row["over"], row["p_value"]) == (
        "folds",
        pytest.approx(2 * stats.t.sf(abs(corrected), 5)),
    )
