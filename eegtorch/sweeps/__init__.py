"""Hyperparameter search, on Optuna.

This is ``eegtorch sweep`` from Python: pass its options to :func:`compose_config`, and the result
to :func:`sweep`. The search scores configs on part of the data, and the best is then scored on the
part that the search never saw. To compare a few fixed settings instead, use
``training.train_grid``; to compare models across data sets, :func:`benchmark`.
"""

from eegtorch.sweeps._benchmark import benchmark, benchmark_config
from eegtorch.sweeps._sweep import compose_config, sweep

__all__ = ["benchmark", "benchmark_config", "compose_config", "sweep"]
