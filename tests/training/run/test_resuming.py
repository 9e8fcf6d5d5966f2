"""The data of a run that goes on is told apart by what it is, and not by its rounding."""

import re
import shutil

import pytest

from eegtorch.data import simulate_motor_imagery
from eegtorch.errors import InputError
from eegtorch.training import compose_config, train
from tests.files import write_edf

SIMULATED = ["data.n_subjects=1", "data.n_runs=2", "data.n_trials=8"]


@pytest.fixture
def unfinished(tmp_path):
    """Starts a run, and returns a function that resumes it."""

    def start(*options):
        options = [*options, "model=csp_lda", "trainer.progress=false", f"output={tmp_path}/out"]
        whole = train(compose_config(options))
        (tmp_path / "out/metrics.json").unlink()
        return whole["roc_auc"], lambda: train(compose_config([*options, "resume=true"]))["roc_auc"]

    return start


@pytest.fixture
def folder(own_folder, tmp_path):
    shutil.copytree(own_folder / "p0", tmp_path / "data/p0")
    return ["data=folder", "data.events=[left,right]", f"data.root={tmp_path}/data"]


def give_a_digest_of_the_last_bits(output):
    text = (output / "config.yaml").read_text("utf-8")
    (output / "config.yaml").write_text(re.sub(r"input-\w+", "0" * 64, text), "utf-8")


@pytest.mark.parametrize("aligned", [False, True])
def test_a_run_goes_on_under_the_other_kernels(aligned, unfinished, folder, monkeypatch):
    area, resume = unfinished(*([*folder, "align=riemann"] if aligned else SIMULATED))
    monkeypatch.setenv("EEGTORCH_KERNELS", "torch")
    assert resume() == pytest.approx(area)


@pytest.mark.parametrize("align", ["null", "euclidean"])
def test_a_changed_recording_is_refused(align, unfinished, folder, tmp_path):
    _, resume = unfinished(*folder, f"align={align}")
    same_cues = simulate_motor_imagery(n_trials=12, effect=0.5, subject=0, seed=1)
    write_edf(tmp_path / "data/p0/day1.edf", same_cues)
    with pytest.raises(InputError, match="the data has changed"):
        resume()


def test_a_digest_of_simulated_samples_is_not_needed(unfinished, tmp_path):
    area, resume = unfinished(*SIMULATED)
    give_a_digest_of_the_last_bits(tmp_path / "out")
    assert resume() == area


def test_a_digest_of_aligned_samples_is_passed_with_a_warning(unfinished, folder, tmp_path):
    area, resume = unfinished(*folder, "align=euclidean")
    give_a_digest_of_the_last_bits(tmp_path / "out")
    with pytest.warns(UserWarning, match="cannot be compared"):
        assert resume() == area
