"""What must not change a run's result, and what is aligned when."""

import dataclasses
import json
import signal
import subprocess
import sys
import time

import pytest
import torch

from eegtorch import data, sweeps
from eegtorch._runtime.folders import locked
from eegtorch.cli import main
from eegtorch.training import compose_config, train

SMALL = ["data.n_subjects=1", "data.n_runs=2", "data.n_trials=12", "data.tmax=2"]
QUIET = ["trainer.progress=false", "report.relevance=false"]
WEIGHTS = "models/simulated-1/weights.safetensors"


def run(output, *options):
    return train(compose_config([*QUIET, *options, f"output={output}"]))


def test_a_logger_or_the_compiler_changes_no_weight(tmp_path):
    for name, options in {"plain": [], "other": ["logger=csv", "trainer.compile=true"]}.items():
        assert [fold["epochs"] for fold in run(tmp_path / name, *SMALL, *options)["folds"]] == [
            0,
            0,
        ]
    assert (tmp_path / "plain" / WEIGHTS).read_bytes() == (
        tmp_path / "other" / WEIGHTS
    ).read_bytes()


def test_a_network_that_is_left_untrained_draws_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="leaves them untrained"):
        run(tmp_path, *SMALL, "model=tangent", "+model.stages.last._target_=torch.nn.Linear")


@pytest.mark.usefixtures("braindecode")
@pytest.mark.filterwarnings("ignore:Using padding='same'")
def test_eegnet_is_never_scored_with_its_random_weights(recordings, tmp_path):
    options = ["experiment=motor", f"data.root={recordings}/eegmmidb", "data.subjects=[1]"]
    options += ["model=eegnet", "split.n_folds=3", "trainer.max_epochs=1", "data.sfreq=80"]
    assert [fold["epochs"] for fold in run(tmp_path, *options)["folds"]] == [1, 1, 1]
    assert "closed-form fit kept" not in (tmp_path / "report.html").read_text()


def with_two_blind_electrodes(**options):
    """Fp1 and Fp2 see only a source that the informative channels see too."""
    trials = data.load_simulated(**options)
    noise = torch.randn(
        len(trials), 2, trials.x.shape[-1], generator=torch.Generator().manual_seed(0)
    )
    x, rows = trials.x.clone(), [trials.channels.index(name) for name in ("C3", "C4")]
    x[:, :2] = noise * x[:, rows].std()
    x[:, rows] += x[:, :2]
    return dataclasses.replace(trials, x=x)


def test_electrodes_are_picked_before_they_are_aligned(tmp_path):
    options = ["data.n_subjects=1", "data.n_trials=60", "data.effect=0.95", "model=tangent"]
    options += [f"data._target_={__name__}.with_two_blind_electrodes", "align=euclidean"]
    found = run(tmp_path, *options, "report.electrodes={all:null,blind:[Fp1,Fp2]}")["variants"]
    assert found["as trained"]["all"] > 0.9
    assert found["as trained"]["blind"] < 0.6


def test_a_sweep_aligns_in_each_trials_band_as_train_then_does(tmp_path):
    options = ["data.n_subjects=1", "data.n_trials=30", "data.effect=0.2", "model=tangent", *QUIET]
    options += ["align=euclidean", "adaptation=recording", "band.low=0.5", "band.high=60"]
    search = ["+search.space={band:{low:{choices:[9.0]},high:{choices:[11.0]}}}", "trials=1"]
    scored = sweeps.sweep(sweeps.compose_config([*options, *search, f"output={tmp_path}/sweep"]))
    config = compose_config([f"output={tmp_path}/run"], config_file=tmp_path / "sweep/best.yaml")
    last = train(config)["folds"][-1]
    (tested,) = scored["test"].values()
    assert tested == {name: pytest.approx(last[name], abs=1e-9) for name in tested}


def test_a_killed_run_with_augmentation_ends_with_the_same_weights(tmp_path):
    options = ["train", *SMALL, *QUIET, "model=tangent", "trainer.validation_fraction=0"]
    options += ["trainer.max_epochs=40", "trainer.augment.noise=0.5", "trainer.batch_size=8"]
    command = [sys.executable, "-m", "eegtorch", *options, f"output={tmp_path}/cut"]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not list(tmp_path.glob("cut/.state/*/final/fit.ckpt")):
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)  # or it could finish meanwhile
        try:
            assert main([*options, f"output={tmp_path}/cut", "resume=true"]) == 2  # it is locked
        finally:
            process.send_signal(signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL
    assert main(["train", *QUIET, f"output={tmp_path}/cut", "resume=true"]) == 0
    assert main([*options, f"output={tmp_path}/whole"]) == 0
    assert (tmp_path / "cut" / WEIGHTS).read_bytes() == (tmp_path / "whole" / WEIGHTS).read_bytes()


@pytest.mark.parametrize(
    "command", [["train"], ["train", "overwrite=true"], ["sweep", "search=demo"]]
)
def test_a_second_command_on_a_folder_is_refused(command, tmp_path, capsys):
    with locked(tmp_path):
        assert main([*command, *SMALL, f"output={tmp_path}"]) == 2
    assert "another command is still running" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_several_folders_train_as_one(own_folder, tmp_path):
    roots = f"data.root=[{own_folder}/p0,{own_folder}/p1]"
    metrics = run(tmp_path, "data=folder", roots, "data.events=[left,right]", "model=csp_lda")
    assert list(metrics["subjects"]) == ["p0/p0", "p1/p1"]
    assert metrics["roc_auc"] > 0.9


def test_a_model_that_needs_a_band_says_that_the_experiment_has_none(own_folder, tmp_path, capsys):
    options = ["experiment=errp", "model=tangent_course", "data.events=[left,right]"]
    assert main(["train", *options, f"data.root={own_folder}", f"output={tmp_path}"]) == 2
    assert "band.low=null and band.high=null, but this model needs" in capsys.readouterr().err


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    output = tmp_path_factory.mktemp("begun")
    options = ["experiment=demo", *SMALL, "model=tangent", "band.high=25", "split=stratified"]
    return output, run(output, *options), options


@pytest.mark.parametrize("kept", [0, 1, 5, 8])
def test_resuming_takes_what_is_not_given_from_the_run(kept, begun):
    output, metrics, options = begun
    (output / "metrics.json").unlink()
    assert run(output, *options[:kept], "resume=true") == json.loads(json.dumps(metrics))


@pytest.mark.parametrize(
    ("option", "key"),
    [
        ("band.high=32", "band.high is 32"),  # the shipped value, but typed
        ("model=filter_bank", "model."),  # likewise
        ("split=run", "split."),
        ("experiment=readiness", "began with"),
        ("optimizer=sgd", "trainer.optimizer"),
        ("seed=1", "seed is 1"),
    ],
)
def test_resuming_refuses_what_is_given_and_differs(option, key, begun, capsys):
    assert main(["train", option, "resume=true", f"output={begun[0]}"]) == 2
    assert key in capsys.readouterr().err


def test_a_value_that_is_set_in_python_counts_as_given(begun):
    config = compose_config(["resume=true", f"output={begun[0]}"])
    config.trainer.lr = 0.3
    with pytest.raises(ValueError, match=r"trainer\.lr is 0\.3"):
        train(config)
