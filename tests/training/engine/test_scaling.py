import json
from functools import partialmethod

import pytest
from safetensors.torch import load_file

from eegtorch import filters, models, spatial, training
from eegtorch.cli import main
from eegtorch.training.engine import _fit
from tests.compare import assert_near
from tests.files import read_table

SMALL = ["data.n_subjects=1", "data.n_runs=2", "data.n_trials=13", "trainer.batch_size=5"]
TUNED = [*SMALL, "model=tangent", "trainer.max_epochs=2", "trainer.lr=0.05"]


def train(output, *options):
    return training.train(training.compose_config([*options, f"output={output}"]))


def assert_same_run(a, b, tolerance):
    weights = [load_file(folder / "models/simulated-1/weights.safetensors") for folder in (a, b)]
    assert weights[0].keys() == weights[1].keys()
    for name, value in weights[0].items():
        assert_near(value.double(), weights[1][name].double(), tolerance)
    assert_near(
        *([float(row["left"]) for row in read_table(f / "held_out.tsv")] for f in (a, b)), tolerance
    )


def test_a_grid_of_two_process_runs_gives_what_one_process_gives(tmp_path, capsys):
    grid = [
        "trainer.validation_fraction=0,0.2",
        "trainer.devices=2",
        "trainer.accelerator=cpu",
        "workers=2",
    ]
    assert main(["train", "--multirun", *TUNED, *grid, f"output={tmp_path}"]) == 0
    assert "roc_auc" in capsys.readouterr().out
    rows = read_table(tmp_path / "comparison.tsv")
    assert [row["trainer.validation_fraction"] for row in rows] == ["0", "0.2"]
    assert (
        train(tmp_path / "tuned", *TUNED, "trainer.validation_fraction=0")["folds"][0]["epochs"]
        == 2
    )
    assert_same_run(tmp_path / "0", tmp_path / "tuned", 1e-3)
    train(tmp_path / "alone", *TUNED)
    curves = (
        (tmp_path / name / "logs/simulated-1/final/search.csv").read_text().split()[1:]
        for name in ("1", "alone")
    )
    assert_near(
        *([[float(cell) for cell in line.split(",")[1:]] for line in curve] for curve in curves),
        1e-3,
    )


def test_a_failed_job_does_not_stop_a_grid(tmp_path, capsys):
    command = ["train", "-m", *SMALL, "model=csp_lda", "band.high=90,30", f"output={tmp_path}/a, b"]
    assert main(command) == 2
    assert "job 0: stage filter: high=90" in capsys.readouterr().err
    failed, good = read_table(tmp_path / "a, b/comparison.tsv")
    assert failed["roc_auc"] == "n/a"
    assert float(good["roc_auc"]) == pytest.approx(
        json.loads((tmp_path / "a, b/1/metrics.json").read_text())["roc_auc"]
    )
    assert main(command) == 2
    assert "already holds a run" in capsys.readouterr().err


def test_shared_stages_run_once_and_change_nothing(tmp_path, monkeypatch):
    seen, forward = [], spatial.Covariance.forward
    monkeypatch.setattr(
        spatial.Covariance, "forward", lambda self, x: seen.append(len(x)) or forward(self, x)
    )
    counts = []
    for share in ("true", "false"):
        train(tmp_path / share, *TUNED, f"share={share}")
        counts.append(sum(seen))
        seen.clear()
    assert (
        counts[0] < 4 * 26 < 12 * 26 < counts[1]
    )  # besides once for all: the trial fit and the report
    assert_same_run(tmp_path / "true", tmp_path / "false", 1e-3)
    assert len(models.load(tmp_path / "true/models/simulated-1").pipeline) == 4


def test_an_untuned_bank_runs_once_for_all_closed_form_fits(tmp_path, monkeypatch):
    seen, forward = [], filters.Butterworth.forward

    def counting(self, x):
        seen.append(len(x) * (self.bands.offset is not None))
        return forward(self, x)

    monkeypatch.setattr(filters.Butterworth, "forward", counting)
    counted = partialmethod(_counted, _fit.Fitter._closed_form, seen, in_fits := [])
    monkeypatch.setattr(_fit.Fitter, "_closed_form", counted)
    options = [*SMALL, "data.tmax=1.5", "trainer.max_epochs=1"]
    for share in ("true", "false"):
        train(tmp_path / share, *options, f"share={share}")
        assert len(in_fits) == 6
        assert all(in_fits) if share == "false" else not any(in_fits)
        in_fits.clear()
    assert_same_run(tmp_path / "true", tmp_path / "false", 1e-6)


def _counted(fitter, function, seen, counts, trials, *arguments):
    """Keep how many trials each fit of the run filters, leaving out the check of the plan."""
    before, result = sum(seen), function(fitter, trials, *arguments)
    if len(trials) != 16:
        counts.append(sum(seen) - before)
    return result


def test_the_riemannian_mean_starts_only_from_trials_that_it_is_fitted_on(tmp_path, monkeypatch):
    fitted_on, warm, original = {}, [], spatial.TangentSpace._fit_from

    def recording(self, earlier, x, y):
        fitted_on[self] = {matrix.numpy().tobytes() for matrix in x}
        if earlier is not None:
            warm.append(fitted_on[earlier] < fitted_on[self])
        return original(self, earlier, x, y)

    monkeypatch.setattr(spatial.TangentSpace, "_fit_from", recording)
    train(tmp_path, *TUNED)
    assert warm == [True] * 3
