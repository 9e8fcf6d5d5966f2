import json
import warnings

import numpy as np
import pytest
from scipy import stats

from eegtorch import sweeps, training
from eegtorch.cli import main
from eegtorch.errors import InputError
from eegtorch.sweeps._comparison import ALL, compared
from tests.files import read_table

QUICK = ["+common.report.relevance=false", "+common.trainer.progress=false"]


def test_it_averages_seeds_pairs_people_and_goes_on(tmp_path, capsys):
    command = ["benchmark", "experiments=[demo]", "models=[tangent,csp_lda]", "seeds=[0,1]", *QUICK]
    command += ["+each.demo.data={n_subjects:3,n_runs:2,n_trials:10}", f"output={tmp_path}"]
    assert main(command) == 0
    assert "simulated" in capsys.readouterr().out

    def people(model):
        files = sorted((tmp_path / "runs/demo" / model).glob("seed-*/metrics.json"))
        runs = [json.loads(file.read_bytes())["subjects"].values() for file in files]
        return np.mean([[own["roc_auc"] for own in run] for run in runs], 0)

    table, (test,) = (read_table(tmp_path / f"{k}.tsv") for k in ("benchmark", "paired_tests"))
    for row in table:
        scores = people(row["model"])
        assert (row["n_people"], row["n_seeds"]) == ("3", "2")
        assert [float(row["mean"]), float(row["sd"])] == pytest.approx(
            [scores.mean(), scores.std(ddof=1)]
        )
    peer = stats.ttest_rel(people("tangent"), people("csp_lda"))
    assert (float(test["p_value"]), test["n"]) == (pytest.approx(peer.pvalue), "3")
    assert r"csp\_lda" in (tmp_path / "benchmark.tex").read_text()
    assert (tmp_path / "benchmark.pdf").stat().st_size

    done = tmp_path / "runs/demo/tangent/seed-0/metrics.json"
    written = done.stat().st_mtime_ns
    (tmp_path / "benchmark.tsv").unlink()
    assert main(command) == 0
    assert (read_table(tmp_path / "benchmark.tsv"), done.stat().st_mtime_ns) == (table, written)


def test_data_sets_are_combined_by_stouffers_method():
    rng, rows, each = np.random.default_rng(0), [], []
    for name, n, shift in (("x", 5, 0.5), ("y", 12, -0.1)):
        a, b = rng.normal(size=(2, n)) + np.array([[shift], [0]])
        each.append(stats.ttest_rel(a, b, alternative="greater").pvalue)
        rows += [
            {"experiment": name, "model": model, "people": dict(enumerate(scores))}
            for model, scores in (("a", a), ("b", b))
        ]
    p = stats.combine_pvalues(each, "stouffer", np.sqrt([5, 12])).pvalue
    last = compared(rows)[-1]
    assert (last["experiment"], last["p_value"]) == (ALL, pytest.approx(2 * min(p, 1 - p)))


def test_moabbs_data_gets_the_scores_of_its_own_within_session_evaluation(tmp_path, monkeypatch):
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    events, sizes = ["left_hand", "right_hand"], {"n_subjects": 2, "n_sessions": 2, "n_runs": 1}
    options = f"{{event_list:[{','.join(events)}],seed:0,n_subjects:2,n_sessions:2,n_runs:1}}"
    with warnings.catch_warnings(action="ignore"):
        from moabb.datasets.fake import FakeDataset
        from moabb.evaluations import WithinSessionEvaluation
        from moabb.paradigms import LeftRightImagery

        peer = WithinSessionEvaluation(
            paradigm=LeftRightImagery(fmin=None, fmax=None, tmin=0, tmax=3 - 1 / 128),
            datasets=[FakeDataset(event_list=events, seed=0, **sizes)],
            hdf5_path=tmp_path,
            return_epochs=True,
            random_state=42,
        ).process({"ours": training.EEGClassifier("tangent")})
        given = ["experiments=[moabb/FakeDataset]", "models=[tangent]", f"output={tmp_path}/out"]
        given += [*QUICK, f"+each.FakeDataset.data.options={options}"]
        (row,) = sweeps.benchmark(sweeps.benchmark_config(given))
    expected = peer.groupby("subject", observed=True)["score"].mean()
    assert row["people"] == pytest.approx({str(k): v for k, v in expected.items()}, abs=1e-6)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("experiments=[motr]", "motor"),
        ("experiments=[motor]", "motor: .*data.root"),
        ("experiments=[demo] seeds=[0,0]", "each only once"),
        ("experiments=[demo] +each.graz.seed=1", "each"),
    ],
)
def test_a_bad_benchmark_is_refused_before_it_trains(option, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweeps.benchmark(sweeps.benchmark_config([*option.split(), f"output={tmp_path}/out"]))
    assert not list(tmp_path.rglob("*.json"))
