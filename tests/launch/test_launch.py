import gc
import os
import pickle
from functools import partial
from pathlib import Path

import pytest
import submitit
import torch

from eegtorch import inference, models, training
from eegtorch._runtime.threads import threads
from eegtorch.errors import InputError
from eegtorch.launch import Launcher, _local, _slurm


def test_sharded_prediction_writes_the_bytes_of_one_worker(seizure_run, corpus, tmp_path):
    model = models.load(seizure_run / "models/all")
    written = []
    for workers in (1, 2):
        with threads(2):
            inference.predict_files(model, corpus, tmp_path / str(workers), workers=workers)
        folder = tmp_path / str(workers)
        files = (path for path in folder.rglob("*") if path.is_file())
        written.append({path.relative_to(folder): path.read_bytes() for path in files})
    # Six files for each recording, four files for all, and the review's EEG.
    assert sum(path.parts[0] != "review" for path in written[0]) == 6 * 6 + 4
    events = written[0][Path("detections.tsv")].count(b"\n") - 1
    assert sum(path.parts[0] == "review" for path in written[0]) == 6 + events
    assert written[0] == written[1]


def test_a_worker_that_dies_is_reported_and_the_others_finish():
    with threads(4):
        (_, error), found = _local.run_local([partial(os._exit, 3), torch.get_num_threads], 2)
    assert "ended with status 3" in str(error)
    assert found == (min(2, os.cpu_count()), None)


@pytest.mark.parametrize(
    ("workers", "shares"), [(2, ["4,6", "5,7"]), (5, ["4", "5", "6", "7", "4"])]
)
def test_workers_divide_the_visible_gpus(monkeypatch, workers, shares):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    assert [_local._share(k, workers)["CUDA_VISIBLE_DEVICES"] for k in range(workers)] == shares


@pytest.mark.filterwarnings("ignore:unclosed file.*DEBUG_")  # submitit leaves its logs open
def test_a_run_goes_through_submitit_with_its_options(tmp_path, monkeypatch):
    executors = []

    def in_this_process(folder, max_requeues):
        executors.append(submitit.AutoExecutor(folder, cluster="debug"))
        return executors[-1]

    def run_now(job):  # that executor keeps its result in memory, where a real job leaves a file
        job.paths.result_pickle.write_bytes(pickle.dumps(("success", job.result())))

    monkeypatch.setattr(_slurm, "_is_queued", run_now)
    monkeypatch.setattr(_slurm, "_executor", in_this_process)
    options = [
        "model=csp_lda",
        "data.n_subjects=1",
        "data.n_runs=2",
        "launcher=slurm",
        f"output={tmp_path}",
    ]
    first = training.train(training.compose_config([*options, "launcher.gpus_per_task=1"]))
    assert executors[0]._executor.parameters["gpus_per_node"] == 1
    with pytest.raises(InputError, match="already holds a run"):
        training.train(training.compose_config(options))
    assert (
        training.train(training.compose_config([*options, "seed=1", "overwrite=true"]))["seed"]
        == first["seed"] + 1
    )
    gc.collect()


def test_slurm_without_sbatch_is_refused(seizure_run, corpus, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="needs sbatch"):
        inference.predict_files(
            models.load(seizure_run / "models/all"), corpus, tmp_path, launcher=Launcher("slurm")
        )
