"""Run work in other processes: on this machine, or on Slurm through submitit."""

from eegtorch.launch._launcher import Launcher

__all__ = ["Launcher"]
