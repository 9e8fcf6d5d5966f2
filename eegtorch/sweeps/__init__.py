"""Hyperparameter search, on Optuna."""

from eegtorch.sweeps._sweep import compose_config, sweep

__all__ = ["compose_config", "sweep"]
