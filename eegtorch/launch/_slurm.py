"""Slurm jobs, through submitit."""

import contextlib
import math
import os
import shutil
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cloudpickle
import submitit
from submitit.slurm.slurm import SlurmInfoWatcher

from eegtorch._runtime.files import atomic, remove
from eegtorch.errors import InputError
from eegtorch.launch._local import Outcome, attempt

_LONGEST_PAUSE = 30.0  # seconds between looks at the queue
_TO_APPEAR = 15.0  # seconds that a result may take to cross a network file system


class _RequeuedJob(submitit.helpers.Checkpointable):
    """After pre-emption or its time limit it is queued again, and its task goes on by itself."""

    def __init__(self, tasks: Path, number: int) -> None:
        self._tasks, self._number = tasks, number

    def __call__(self) -> Outcome:
        return attempt(self._read)

    def _read(self) -> Any:
        with self._tasks.open("rb") as stream:
            task = cloudpickle.load(stream)[self._number]
        return task()


def run_slurm(
    tasks: Sequence[Callable[[], Any]], folder: Path, parameters: dict[str, Any], max_requeues: int
) -> list[Outcome]:
    """Submit the tasks as one array, and wait. An interruption cancels them."""
    executor = _executor(folder, max_requeues)
    executor.update_parameters(**parameters)
    # submitit refuses a job of over 1 GB, and would store what the tasks share once for each.
    file = folder.absolute() / f"tasks-{uuid.uuid4().hex}.pickle"
    with atomic(file) as scratch, scratch.open("wb") as stream:
        cloudpickle.dump(list(tasks), stream)
    jobs = []
    try:
        jobs = executor.submit_array([_RequeuedJob(file, k) for k in range(len(tasks))])
        names = ", ".join(job.job_id for job in jobs)
        print(f"Submitted {names}; logs are in {folder}", file=sys.stderr)
        return [_outcome(job) for job in jobs]
    except submitit.core.utils.FailedJobError as error:
        raise InputError(
            f"Slurm refused the jobs ({str(error).strip()}); check the launcher's options"
        ) from error
    except BaseException:
        for job in jobs:
            job.cancel(check=False)
        raise
    finally:
        remove(file)


def _executor(folder: Path, max_requeues: int) -> Any:
    if shutil.which("sbatch") is None:
        raise InputError(
            "launcher=slurm needs sbatch, which is not found; run on a login node, or use "
            "launcher=local"
        )
    return submitit.AutoExecutor(folder, cluster="slurm", slurm_max_num_timeout=max_requeues)


@contextlib.contextmanager
def dead_jobs_noticed() -> Iterator[None]:
    """For others' use of submitit, which waits for ever on a dead job if accounting is off."""
    before, submitit.SlurmJob.watcher = submitit.SlurmJob.watcher, _QueueWatcher()
    try:
        yield
    except (submitit.core.utils.FailedJobError, submitit.core.utils.UncompletedJobError) as error:
        raise ChildProcessError(f"a Slurm job was refused or did not finish: {error}") from error
    finally:
        submitit.SlurmJob.watcher = before


class _QueueWatcher(SlurmInfoWatcher):
    def __init__(self) -> None:
        super().__init__()
        self._seen_queued: dict[str, float] = {}

    def get_state(self, job_id: str, mode: str = "standard") -> str:
        if time.monotonic() - self._seen_queued.get(job_id, -math.inf) > _LONGEST_PAUSE:
            if not _is_queued(SimpleNamespace(job_id=job_id)):
                return "ENDED"
            self._seen_queued[job_id] = time.monotonic()
        return "RUNNING"


def _is_queued(job: Any) -> bool:
    """By the queue, since accounting may be off, and counts a pre-empted job as ended."""
    # Variables such as SQUEUE_PARTITION would hide the job.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    command = ["squeue", "--noheader", "--jobs", job.job_id]
    answer = subprocess.run(command, capture_output=True, text=True, env=plain)
    unreachable = answer.returncode != 0 and "Invalid job id" not in answer.stderr
    return unreachable or bool(answer.stdout.strip())


def _outcome(job: Any) -> Outcome:
    pause = 1.0
    while _is_queued(job):
        time.sleep(pause := min(1.2 * pause, _LONGEST_PAUSE))
    # Not job.results(), which asks the accounting whether a job without a result has ended.
    result, deadline = job.paths.result_pickle, time.monotonic() + _TO_APPEAR
    while not result.exists() and time.monotonic() < deadline:
        time.sleep(0.5)
    status, outcome = cloudpickle.loads(result.read_bytes()) if result.exists() else (None, None)
    if status == "success":
        return outcome  # type: ignore[return-value]
    return None, ChildProcessError(
        f"Slurm job {job.job_id} did not finish; see {job.paths.stderr}. If it ran out of memory, "
        "raise launcher.mem_gb"
    )
