"""``eegtorch train``, from Python."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from eegtorch._runtime.config import compose, without_variables
from eegtorch.launch.internal import results
from eegtorch.training.run._cross_validation import run
from eegtorch.training.run._jobs import changed, launch_runs, prepare
from eegtorch.training.run._settings import Settings, settings_from


def compose_config(
    overrides: Sequence[str],
    *,
    config_dir: str | os.PathLike[str] | None = None,
    config_file: str | os.PathLike[str] | None = None,
) -> DictConfig:
    """The config that ``eegtorch train`` would use for these command-line options.

    Args:
        overrides: Such as ``["experiment=demo", "output=runs/demo"]``.
        config_dir: A folder of your own config groups.
        config_file: A sweep's ``best.yaml`` or a run's ``config.yaml``, to start from.
    """
    return compose("train", overrides, config_dir, config_file)


def train(config: DictConfig) -> dict[str, Any]:
    """Run what :func:`compose_config` composed, and return the content of ``metrics.json``.

    The config may also come from a Hydra application of your own. Under torchrun or srun, the ranks
    above 0 return an empty dictionary.
    """
    content = without_variables(config, [Settings])
    if (settings := settings_from(content)).launcher.name == "local":
        return run(content)
    task = partial(run, changed(content, prepare([content], elsewhere=False, requeued=False)))
    return dict(results(launch_runs([task], settings, Path(settings.output)))[0])
