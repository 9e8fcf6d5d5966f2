import csv
import json
import subprocess
import sys
import time

import numpy as np
import optuna
import pytest
import torch

from eegtorch import data, models, sweeps, training
from eegtorch._runtime.config import options, resolved
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.sweeps import _space, _study, _sweep, _testing
from eegtorch.sweeps._evaluation import divide
from eegtorch.sweeps._worker import settings_of

SMALL = [
    "model=csp_lda",
    "data.n_subjects=1",
    "data.n_runs=5",
    "data.n_trials=10",
    "data.effect=0.25",
]
SPACE = "+search.space={band:{low:{low:4.0,high:30.0},high:{choices:[31,40,99]}}}"


def rows(folder):
    with (folder / "trials.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def finished(folder):
    journal = folder / "study.journal"
    lines = journal.read_text().split("\n")[:-1] if journal.exists() else []
    return [log["trial_id"] for log in map(json.loads, lines) if log.get("state") in (1, 2, 3)]


def test_a_killed_sweep_goes_on_to_its_total_and_train_takes_the_best(tmp_path, capsys):
    command = ["sweep", *SMALL, SPACE, "share=false", f"output={tmp_path}"]
    process = subprocess.Popen(
        [sys.executable, "-m", "eegtorch", *command, "trials=999", "workers=2"],
        stderr=subprocess.DEVNULL,
    )
    try:
        while len(finished(tmp_path)) < 3:
            assert process.poll() is None
            time.sleep(0.02)
    finally:
        process.kill()
        process.wait()
    _study.recover_journal(tmp_path)
    before = [t for t in _study.Study(tmp_path).optuna.trials if t.state.is_finished()]
    with (tmp_path / "study.journal").open("a") as stream:
        stream.write('{"op_code":4,"wor')
    total = len(before) + 14
    assert main([*command, f"trials={total}"]) == 0
    assert "on untouched data" in capsys.readouterr().out
    table = rows(tmp_path)
    assert [int(row["number"]) for row in table] == list(range(total))
    assert all(table[t.number]["state"] == t.state.name for t in before)
    assert {row["state"] for row in table} == {"COMPLETE", "PRUNED", "FAIL"}
    assert all(("Nyquist" in row["error"]) == (row["band.high"] == "99") for row in table)
    assert float(table[0]["band.low"]) == 8
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["search_score"] == pytest.approx(
        max(float(r["value"]) for r in table if r["state"] == "COMPLETE")
    )

    best = ["--config", str(tmp_path / "best.yaml"), f"output={tmp_path}/best", "seed=3"]
    assert main(["train", *best]) == 0
    folds = json.loads((tmp_path / "best/metrics.json").read_text())["folds"]
    assert (
        folds[-1]["roc_auc"] == metrics["test_score"]
    )  # the same training runs, and the same test
    assert main([*command, "data.effect=0.3"]) == 2
    assert "the sweep in" in capsys.readouterr().err


def test_the_untouched_data_has_no_say_in_the_search(tmp_path, monkeypatch):
    def run(name):
        options = [*SMALL, SPACE, "trials=4", f"output={tmp_path / name}"]
        return sweeps.sweep(sweeps.compose_config(options)), rows(tmp_path / name)

    def turned(settings):
        trials, task, digest = load(settings)
        trials.y[trials.run == "run-5"] ^= 1
        return trials, task, digest

    first, load = run("a"), _sweep.load_trials
    monkeypatch.setattr(_sweep, "load_trials", turned)
    second = run("b")
    assert second[1] == first[1]
    assert second[0]["test_score"] == pytest.approx(1 - first[0]["test_score"])
    monkeypatch.setattr(_testing, "_answers", None)
    assert run("b")[0] == second[0]


def test_people_kept_for_the_final_score_are_never_searched():
    trials = data.load_simulated(n_subjects=6, n_runs=1, n_trials=4)
    config = training.compose_config(["model=csp_lda", "split=subject", "output=unused"])
    seen, folds, final = divide(trials, training.Classification(), settings_of(config, {}), 0.25)
    assert (trials[seen].subjects, len(folds)) == (trials.subjects[:4], 4)
    assert np.array_equal(final["all"].train, seen)
    assert trials[final["all"].test].subjects == trials.subjects[4:]


def test_a_requeued_worker_takes_its_own_trial_up_again(tmp_path):
    study, space = _study.Study(tmp_path), {"a": optuna.distributions.FloatDistribution(0, 1)}
    first, other = (study.claim(worker, 2, space, 0) for worker in (0, 1))
    assert (first.params != other.params, study.claim(0, 2, space, 0)) == (True, None)
    for _ in range(4):
        study.reclaim(0)
        again = study.claim(0, 2, space, 0)
        assert (again.number, again.params) == (0, first.params)
    study.reclaim(0)
    assert [trial.state.name for trial in study.optuna.trials] == ["FAIL", "RUNNING"]


@pytest.mark.parametrize("name", options("experiment"))
def test_each_shipped_space_fits_its_experiment_at_both_ends(name):
    simulated = name in ("demo", "readiness", "ssmrp")
    config = sweeps.compose_config(
        [f"experiment={name}", "output=unused", *["data.root=unused"] * (not simulated)]
    )
    space = _space.read_space(resolved(config)["search"]["space"], config)
    assert len(space) == len(_space.starting_point(space, config)) > 3
    sfreq, shape = {
        "seizure": (256, (4, 1024)),
        **dict.fromkeys(("hospitals", "hospitals_v2", "full_corpora", "adapt"), (96, (4, 1152))),
        "bonn": (173.61, (1, 4097)),
        "readiness": (128, (8, 192)),
        **dict.fromkeys(("graz", "graz_transfer"), (125, (3, 500))),
    }.get(name, (160, (8, 200)))
    channels = ["C3", "C4", "Cz", "Fz", "Pz", "F3", "F4", "Oz"][: shape[0]]
    for end in (0, -1):
        point = {
            key: (getattr(d, "choices", None) or (d.low, d.high))[end] for key, d in space.items()
        }
        pipeline = models.Pipeline(
            _space.with_parameters(config, point).model.stages, sfreq=sfreq, channels=channels
        )
        x = 1e-5 * torch.randn(12, *shape)
        assert pipeline.fit(x, torch.arange(12) % 2)(x).isfinite().all()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("seed=0", "nothing to search"),
        ("+search.space={data:{effect:{low:0.1,high:0.5}}}", "cannot be searched"),
        ("+search.space={band:{low:{low:9,high:5}}}", "the search gives band.low"),
        ("+search.space={band:{lwo:{low:5,high:9}}}", "none of band.lwo"),
        (f"{SPACE} data.n_runs=2", "of the folds set aside"),
        (f"{SPACE} trials=0", "trials=0"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_writes(option, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweeps.sweep(sweeps.compose_config([*SMALL, *option.split(), f"output={tmp_path}/out"]))
    assert not list(tmp_path.iterdir())


def test_a_search_of_options_without_effect_says_so(tmp_path, capsys):
    space = "+search.space={trainer:{lr:{low:0.001,high:0.1}}}"
    options = ["model=csp_lda", "data.n_subjects=1", "data.n_trials=8", "trials=3", "logger=csv"]
    assert main(["sweep", *options, space, f"output={tmp_path}"]) == 0
    said, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    for text in (said, page):
        assert "nothing that was searched mattered" in text
        assert "The best is" not in text
    assert "test_roc_auc" in (tmp_path / "logs/trial-2/fold-1/metrics.csv").read_text()
