"""Slurm jobs, through submitit."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import submitit

from eegtorch.errors import InputError
from eegtorch.launch._local import Outcome, attempt

_LONGEST_PAUSE = 30.0  # seconds between looks at the queue


class _RequeuedJob(submitit.helpers.Checkpointable):
    """After pre-emption or its time limit it is queued again, and its task goes on by itself."""

    def __init__(self, task: Callable[[], Any], n_ranks: int) -> None:
        self._task, self._n_ranks = task, n_ranks

    def __call__(self) -> Outcome:
        if self._n_ranks > 1:
            submitit.helpers.TorchDistributedEnvironment().export(
                set_cuda_visible_devices=False, overwrite=True
            )
        return attempt(self._task)


def run_slurm(
    tasks: Sequence[Callable[[], Any]], folder: Path, parameters: dict[str, Any], max_requeues: int
) -> list[Outcome]:
    """Submit the tasks as one array, and wait. An interruption cancels them."""
    executor = _executor(folder, max_requeues)
    executor.update_parameters(**parameters)
    n_ranks = parameters["nodes"] * parameters["tasks_per_node"]
    try:
        jobs = executor.submit_array([_RequeuedJob(task, n_ranks) for task in tasks])
    except submitit.core.utils.FailedJobError as error:
        raise InputError(
            f"Slurm refused the jobs ({str(error).strip()}); check the launcher's options"
        ) from error
    print(
        f"Submitted {', '.join(job.job_id for job in jobs)}; logs are in {folder}", file=sys.stderr
    )
    try:
        return [_outcome(job) for job in jobs]
    except BaseException:
        for job in jobs:
            job.cancel(check=False)
        raise


def _executor(folder: Path, max_requeues: int) -> Any:
    if shutil.which("sbatch") is None:
        raise InputError(
            "launcher=slurm needs sbatch, which is not found; run on a login node, or use "
            "launcher=local"
        )
    return submitit.AutoExecutor(folder, cluster="slurm", slurm_max_num_timeout=max_requeues)


def _is_queued(job: Any) -> bool:
    """By the queue, since accounting may be off, and counts a pre-empted job as ended."""
    answer = subprocess.run(
        ["squeue", "--noheader", "--jobs", job.job_id], capture_output=True, text=True
    )
    unreachable = answer.returncode != 0 and "Invalid job id" not in answer.stderr
    return unreachable or bool(answer.stdout.strip())


def _outcome(job: Any) -> Outcome:
    pause = 1.0
    while _is_queued(job):
        time.sleep(pause := min(1.2 * pause, _LONGEST_PAUSE))
    try:
        return job.results()[0]
    except (submitit.core.utils.FailedJobError, submitit.core.utils.UncompletedJobError):
        return None, ChildProcessError(
            f"Slurm job {job.job_id} did not finish; see {job.paths.stderr}"
        )
