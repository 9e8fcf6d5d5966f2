"""Internal: what eegtorch's other packages use of this one. None of it is public."""

from eegtorch.launch._launcher import launch, results, runs_here, watching_slurm
from eegtorch.launch._local import Outcome, run_local, start_worker

__all__ = [
    "Outcome",
    "launch",
    "results",
    "run_local",
    "runs_here",
    "start_worker",
    "watching_slurm",
]
