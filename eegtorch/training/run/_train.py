"""``eegtorch train``, from Python."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from eegtorch._runtime.config import without_variables
from eegtorch._runtime.hydra_loader import compose
from eegtorch.launch.internal import results
from eegtorch.training.run._cross_validation import run
from eegtorch.training.run._jobs import changed, launch_runs, prepare
from eegtorch.training.run._output import resumed
from eegtorch.training.run._settings import Settings, settings_from


def compose_config(
    overrides: Sequence[str],
    *,
    config_dir: str | os.PathLike[str] | None = None,
    config_file: str | os.PathLike[str] | None = None,
) -> DictConfig:
    """The config that ``eegtorch train`` would use for these command-line options.

    Args:
        overrides: The options, such as ``["experiment=demo", "output=runs/demo"]``.
        config_dir: A folder with config groups of your own, to search beside the shipped ones.
        config_file: A sweep's ``best.yaml`` or a run's ``config.yaml``, to start from.

    Returns:
        The Hydra config, which you may change before you pass it to :func:`train`.

    Example:
        >>> from eegtorch import training
        >>> config = training.compose_config(["model=csp_lda", "band.high=30", "output=runs/mine"])
        >>> config.band.low, config.band.high, config.data._target_
        (8.0, 30, 'eegtorch.data.load_simulated')
    """
    return compose("train", overrides, config_dir, config_file)


def train(config: DictConfig) -> dict[str, Any]:
    """Run ``eegtorch train``: cross-validate, refit on all trials, and write the results.

    The models, ``metrics.json`` and ``report.html`` go to the folder that the config's ``output``
    names.

    Args:
        config: A config from :func:`compose_config`, or from a Hydra application of your own.

    Returns:
        The content of ``metrics.json``. Under torchrun or srun, the ranks above 0 return an empty
        dictionary.

    Example:
        Each of a simulated person's two runs is held out in turn.

        >>> from eegtorch import training
        >>> options = ["data.n_subjects=1", "data.n_runs=2", "data.effect=0.7", "model=csp_lda"]
        >>> options += ["report.relevance=false", "trainer.progress=false", "output=result"]
        >>> metrics = training.train(training.compose_config(options))
        >>> metrics["simulated"], metrics["n_folds"], metrics["roc_auc"] > 0.8
        (True, 2, True)
    """
    content = without_variables(config, [Settings])
    if settings_from(content).launcher.name == "local":
        return run(content)
    settings = settings_from(content := resumed(content))
    task = partial(run, changed(content, prepare([content], elsewhere=False, requeued=False)))
    return dict(results(launch_runs([task], settings, Path(settings.output)))[0])
