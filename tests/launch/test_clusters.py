"""Signals, ranks that others start, and Slurm."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import pytest
import submitit
import torch
from submitit.slurm.slurm import SlurmExecutor

from eegtorch.cli import main
from eegtorch.launch import Launcher, _slurm
from eegtorch.launch.internal import launch
from tests.files import read_table
from tests.launch import slurm
from tests.network import isolated

SMALL = ["data.n_subjects=1", "data.n_runs=2", "data.n_trials=8", "trainer.progress=false"]
TUNED = [*SMALL, "model=tangent", "trainer.validation_fraction=0", "trainer.accelerator=cpu"]
COMMAND = [sys.executable, "-m", "eegtorch"]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    return slurm.install(tmp_path / "bin", monkeypatch)


def srun(rank, port=0):
    places = {name: str(rank) for name in ("SLURM_PROCID", "SLURM_LOCALID")}
    job = {
        "SLURM_NTASKS": "2",
        "SLURM_NTASKS_PER_NODE": "2",
        "SLURM_JOB_ID": "7",
        "SLURM_NODEID": "0",
    }
    return places | job | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_an_interrupted_tuning_says_so_and_resumes(number, status, tmp_path):
    options = ["train", *TUNED, "trainer.max_epochs=60"]
    listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's & ignores it
    command = [*COMMAND, *options, f"output={tmp_path}/cut"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=listening) as process:
        while process.poll() is None and not list(tmp_path.glob("cut/.state/*/*/fit.ckpt")):
            time.sleep(0.005)
        process.send_signal(number)
        said = process.stderr.read().decode()
    assert process.returncode == status
    assert "resume=true" in said
    assert "Traceback" not in said
    assert main([*options, f"output={tmp_path}/cut", "resume=true"]) == 0
    assert main([*options, f"output={tmp_path}/whole"]) == 0
    assert read_table(tmp_path / "cut/held_out.tsv") == read_table(tmp_path / "whole/held_out.tsv")


@pytest.mark.parametrize("command", [["train"], ["train", "-m"], ["sweep", "search=demo"]])
@pytest.mark.parametrize("environment", [srun(0), srun(1), {"RANK": "1", "WORLD_SIZE": "2"}])
def test_started_ranks_that_the_config_does_not_expect_are_refused(
    command, environment, tmp_path, monkeypatch, capsys
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert main([*command, *SMALL, f"output={tmp_path}/run"]) == 2
    assert "2 processes were started" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("alone", [{"ENVIRONMENT": "BATCH"}, {"SLURM_JOB_NAME": "interactive"}])
def test_a_batch_script_and_independent_tasks_run_alone(alone, tmp_path, monkeypatch):
    for name, value in (srun(0) | alone).items():
        monkeypatch.setenv(name, value)
    assert main(["train", *SMALL, "model=csp_lda", f"output={tmp_path}"]) == 0


def test_ranks_come_from_srun_and_only_the_first_writes(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options = ["train", *TUNED, "trainer.max_epochs=2", "logger=csv", "callbacks=learning_rate"]
    lines = [
        " ".join(f"{name}={value}" for name, value in srun(rank, port).items())
        + f' "$@" output={tmp_path}/{rank} >{tmp_path}/{rank}.txt'
        for rank in (0, 1)
    ]
    both = f"{lines[1]} & {lines[0]} && wait $!"
    command = ["bash", "-c", both, "-", *COMMAND, *options, "trainer.devices=2"]
    subprocess.run(isolated(command), check=True, env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"})
    assert not list(tmp_path.glob("1/*"))
    assert (tmp_path / "1.txt").read_text() == ""
    assert main([*options, f"output={tmp_path}/alone"]) == 0
    found = [
        [float(r["left"]) for r in read_table(tmp_path / n / "held_out.tsv")]
        for n in ("0", "alone")
    ]
    assert found[0] == pytest.approx(found[1], abs=1e-3)


def test_hydras_slurm_launcher_submits(cluster, tmp_path):
    options = ["hydra/launcher=submitit_slurm", "hydra.launcher.partition=long", "seed=5"]
    command = ["train", "-m", *SMALL, "model=csp_lda", *options, f"output={tmp_path}/grid"]
    assert main(command) == 0
    assert "#SBATCH --partition=long" in (cluster / "100.sbatch").read_text()
    assert json.loads((tmp_path / "grid/0/metrics.json").read_bytes())["seed"] == 5


def test_a_queued_job_is_waited_for_whatever_squeue_shows_its_user(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "short")
    monkeypatch.setattr(_slurm, "_TO_APPEAR", 0.0)
    assert launch(Launcher("slurm"), [partial(abs, -3)], 1, tmp_path) == [(3, None)]


def test_data_beyond_submitits_limit_goes_by_file(cluster, tmp_path, monkeypatch):
    make = SlurmExecutor.__init__

    def with_a_low_limit(self, *arguments, **options):
        make(self, *arguments, **options)
        self.max_pickle_size_gb = 1e-4

    monkeypatch.setattr(SlurmExecutor, "__init__", with_a_low_limit)
    task = partial(torch.sum, torch.ones(10**6))
    assert launch(Launcher("slurm"), [task], 1, tmp_path) == [(10**6, None)]
    assert max(file.stat().st_size for file in (tmp_path / "slurm").iterdir()) < 10**5


@pytest.mark.parametrize("launcher", [["launcher=slurm"], ["-m", "hydra/launcher=submitit_slurm"]])
def test_a_job_that_dies_without_accounting_is_an_error(
    launcher, cluster, tmp_path, monkeypatch, capsys
):
    (cluster / "die").touch()
    monkeypatch.setattr(_slurm, "_TO_APPEAR", 0)
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0)
    assert main(["train", *SMALL, *launcher, f"output={tmp_path}/run"]) == 1
    assert "did not finish" in capsys.readouterr().err
